"""Means of replicates, with Student intervals."""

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
