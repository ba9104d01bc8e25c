"""Means of replicates: Student intervals, and the test for two independent samples."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from grsm_dist.stats.arrays import Array


def mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    """The mean and its standard error. One value has no standard error, which is given as NaN."""
    count = len(values)
    if count > 1 and min(values) == max(values):
        return values[0], 0.0
    mean = math.fsum(value / count for value in values)
    if count < 2:
        return mean, math.nan
    return mean, math.hypot(*(value - mean for value in values)) / math.sqrt(count * (count - 1))


def student_quantile(probability: float, freedom: ArrayLike) -> Array:
    """The quantile of Student's t; NaN where there is no degree of freedom."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, probability), dtype=float)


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
