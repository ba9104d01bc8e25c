"""Means of replicates: Student and exact binomial intervals, and the test for two independent samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def highest_chance(hits: ArrayLike, count: ArrayLike, tail: float) -> Array:
    """The exact upper limit for the chance of an event seen in `hits` of `count` runs (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    misses = np.subtract(count, hits)
    return np.where(misses > 0, betaincinv(np.add(hits, 1), np.maximum(misses, 1), 1 - tail), 1.0)


def ones_among(means: Array, errors: Array, counts: NDArray[Any]) -> Array:
    """For each sample, its number of ones if its mean and standard error are those of zeros and ones; else NaN."""
    with np.errstate(all="ignore"):
        ones = np.round(means * counts)
        share = ones / counts
        binary = np.isclose(means, share, rtol=1e-12, atol=0) & (share >= 0) & (share <= 1)
        binary &= np.isclose(errors**2 * np.subtract(counts, 1), share * (1 - share), rtol=1e-9, atol=0)
    return np.where(binary, ones, np.nan)


def binary_unit(values: Array) -> float:
    """A power of two near the largest finite size. Dividing by it loses no digit, and then no square overflows."""
    return math.ldexp(0.5, math.frexp(float(np.abs(values[np.isfinite(values)]).max(initial=0.0)))[1])


def p_higher(first: Array, second: Array) -> float:
    """The one-sided p-value for `first` having the higher mean, with a pooled variance. Neither may be empty.

    Where the samples show no noise, any difference is taken as certain.
    """
    from scipy.special import stdtr

    unit = binary_unit(np.append(first, second))
    first, second, freedom = first / unit, second / unit, len(first) + len(second) - 2
    difference = float(first.mean() - second.mean())
    squares = float(first.var() * len(first) + second.var() * len(second))
    if difference == 0:
        return 0.5
    if squares == 0:
        return float(difference < 0)
    return float(stdtr(freedom, -difference / math.sqrt(squares / freedom * (1 / len(first) + 1 / len(second)))))
