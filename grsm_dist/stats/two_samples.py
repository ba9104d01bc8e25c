"""Student's test for two independent samples."""

import math

from grsm_dist.stats.arrays import Array


def p_higher(first: Array, second: Array) -> float:
    """The one-sided p-value for `first` having the higher mean, with a pooled variance. Neither may be empty.

    Where the samples show no noise, any difference is taken as certain.
    """
    from scipy.special import stdtr

    freedom = len(first) + len(second) - 2
    difference = float(first.mean() - second.mean())
    squares = float(first.var() * len(first) + second.var() * len(second))
    if difference == 0:
        return 0.5
    if squares == 0:
        return float(difference < 0)
    return float(stdtr(freedom, -difference / math.sqrt(squares / freedom * (1 / len(first) + 1 / len(second)))))
