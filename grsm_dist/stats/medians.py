"""GRSM's Monte Carlo tests on medians of ratios (Angün 2004, equations 3.12 and 3.13)."""

import functools
import math
from statistics import NormalDist

import numpy as np

from grsm_dist.stats.arrays import Array


@functools.cache
def lower_limit_rank(samples: int, alpha: float) -> int:
    """Which order statistic, counted from 1, is the lower 1 - alpha confidence limit of the median."""
    rank = math.ceil(samples / 2 - NormalDist().inv_cdf(1 - alpha) * math.sqrt(samples) / 2)
    return min(max(rank, 1), samples)


def median_lower_limits(numerators: Array, denominators: Array, alpha: float) -> Array:
    """A lower confidence limit for the median of each row's ratios. 0/0 counts as 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.where(numerators == 0, 0.0, numerators / denominators)
    index = lower_limit_rank(ratios.shape[1], alpha) - 1
    ratios.partition(index, axis=1)
    return ratios[:, index]
