"""Intervals for means over macro-replicates. Each is drawn whole, so the noise of its fresh runs comes with it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from grsm_dist.driver.selection import TAIL
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import binary_unit, highest_chance, student_quantile

RESAMPLES = 2000
FEWEST, MOST = 10, 2000
"""With fewer values a bootstrap interval is too short. With more it is Student's, at great cost."""


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float] | None


def mean_of(values: Array) -> Estimate | None:
    """NaN values are left out. None if there are no others."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Estimate(float(values[0]), None) if len(values) else None
    mean = float(values.mean())
    if FEWEST <= len(values) <= MOST:
        return Estimate(mean, _percentiles(_resampled_means(values, seed=0), len(values)))
    return _student(mean, _error(values), len(values) - 1)


def share_of(met: Array) -> Estimate | None:
    """`met` holds ones and zeros."""
    return Estimate(float(met.mean()), binomial_interval(int(met.sum()), len(met))) if len(met) else None


def binomial_interval(ones: int, count: int, failed: int = 0) -> tuple[float, float]:
    """The exact one. `failed` of the `count` runs have no value, and might have had either."""
    return 1 - float(highest_chance(count - ones, count, TAIL)), float(highest_chance(ones + failed, count, TAIL))


def difference_of(values: Array, baseline: Array) -> Estimate | None:
    """Between the means of two independent samples."""
    values, baseline = values[np.isfinite(values)], baseline[np.isfinite(baseline)]
    fewer, more = sorted([len(values), len(baseline)])
    if not fewer:
        return None
    difference = float(values.mean() - baseline.mean())
    if fewer < 2:
        return Estimate(difference, None)
    if fewer >= FEWEST and more <= MOST:
        differences = _resampled_means(values, seed=0) - _resampled_means(baseline, seed=1)
        return Estimate(difference, _percentiles(differences, fewer))
    return _student(difference, math.hypot(_error(values), _error(baseline)), fewer - 1)


def _resampled_means(values: Array, seed: int) -> Array:
    draws = np.random.default_rng(seed).integers(len(values), size=(RESAMPLES, len(values)), dtype=np.int16)
    return np.asarray(values[draws].mean(axis=1))


def _percentiles(means: Array, count: int) -> tuple[float, float]:
    """Plain percentiles are too close in a small sample, so they are moved out as far as Student's t would be."""
    tail = float(ndtr(np.sqrt(count / (count - 1)) * student_quantile(TAIL, count - 1)))
    low, high = np.quantile(means, [tail, 1 - tail]).tolist()
    return low, high


def _error(values: Array) -> float:
    unit = binary_unit(values)
    return float((values / unit).std(ddof=1)) / math.sqrt(len(values)) * unit


def _student(value: float, error: float, freedom: int) -> Estimate:
    reach = float(student_quantile(1 - TAIL, freedom)) * error
    return Estimate(value, (value - reach, value + reach))
