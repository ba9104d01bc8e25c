"""GRSM's Monte Carlo tests on medians of ratios (Angün 2004, equations 3.12 and 3.13)."""

import functools
import math
from statistics import NormalDist

import numpy as np

from grsm_dist.stats.arrays import Array


@functools.cache
def lower_limit_rank(samples: int, alpha: float) -> int:
    """Which order statistic, counted from 1, is the lower 1 - alpha confidence limit of the median."""
    rank = math.ceil(samples / 2 + NormalDist().inv_cdf(alpha) * math.sqrt(samples) / 2)
    return min(max(rank, 1), samples)


def median_lower_limits(numerators: Array, denominators: Array, ranks: list[int]) -> list[float]:
    """For each row, the ratio of that row's rank. 0/0 counts as 0."""
    with np.errstate(divide="ignore", over="ignore"):
        ratios = np.divide(numerators, denominators, out=np.zeros(numerators.shape), where=numerators != 0)
    limits = []
    for row, rank in zip(ratios, ranks, strict=True):
        row.partition(rank - 1)
        limits.append(float(row[rank - 1]))
    return limits
