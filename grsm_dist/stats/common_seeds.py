"""Inference from runs on common seeds. A table has a row for each seed and a column for each point; NaN is no run.

Runs on one seed are not independent, and nothing is known of how they depend on each other. Whole rows are
independent, so every error here comes from how a quantity differs between the rows.
"""

import math

import numpy as np

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import highest_chance, mean_and_error, student_quantile

_SWEEPS = 200
_ROUNDING = 1e-13
"""Of the largest output. Rows that differ by less show no noise."""


def adjusted_means(table: Array) -> Array:
    """Each point's mean, less the luck of the seeds that it had: least squares for a sum of point and seed effects.

    In a full table they are the plain means. A point with no run gets NaN.
    """
    known = ~np.isnan(table)
    values, counts = np.where(known, table, 0.0), known.sum(axis=0)
    luck = np.zeros((len(table), 1))
    for _ in range(1 if known[:, counts > 0].all() else _SWEEPS):
        means = ((values - luck) * known / np.maximum(counts, 1)).sum(axis=0)
        luck = ((values - means) * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        luck -= luck.sum() / max(known.any(axis=1).sum(), 1)
    return np.where(counts > 0, means, np.nan)


def difference(first: Array, second: Array, tail: float, paired: bool, binary: bool) -> tuple[float, float, float]:
    """The mean of `first` less that of `second`, and an interval whose ends are each wrong with the chance `tail`.

    NaN stands for what too few runs cannot give. Outputs of zeros and ones get exact bounds on two shares, since a
    few equal values would give Student's interval no width.
    """
    if paired:
        gaps = (first - second)[~np.isnan(first - second)]
        samples = [np.maximum(gaps, 0), np.maximum(-gaps, 0)] if binary else [gaps]
    else:
        samples = [sample[~np.isnan(sample)] for sample in (first, second)]
    if not (fewest := min(map(len, samples))):
        return math.nan, math.nan, math.nan
    means, errors = zip(*(mean_and_error(sample.tolist()) for sample in samples), strict=True)
    mean = means[0] - sum(means[1:])
    if binary:
        ones, counts = np.array([(sample.sum(), len(sample)) for sample in samples]).T
        high, low = highest_chance(ones, counts, tail / 2), 1 - highest_chance(counts - ones, counts, tail / 2)
        return mean, float(low[0] - high[1]), float(high[0] - low[1])
    # For two samples these few degrees of freedom keep the level whatever their variances (Hsu 1938).
    margin = float(student_quantile(1 - tail, fewest - 1)) * math.hypot(*errors)
    return mean, mean - margin, mean + margin


def spread(values: Array, size: float) -> Array:
    """Each row less the mean row; zero in a column that differs only by the rounding of numbers of this size."""
    deviations = values - values.mean(axis=0)
    return np.asarray(deviations * (np.abs(deviations).max(axis=0, initial=0) > _ROUNDING * size))


def repeated_measures_test(parts: Array, freedom: int, size: float) -> tuple[float | None, float | None]:
    """F and p for the mean row being zero. Each row is one seed's part of an effect, on orthonormal axes.

    The effect has `freedom` dimensions, and is tested against its own variation between the seeds. Both degrees of
    freedom are cut by the factor of Greenhouse and Geisser (1959), since its dimensions are not independent.
    """
    from scipy.special import fdtrc

    seeds, mean, deviations = len(parts), parts.mean(axis=0), spread(parts, size)
    if not freedom:
        return None, None
    if not deviations.any():
        return None, float(np.abs(mean).max() <= _ROUNDING * size)
    scale = np.abs(deviations).max()
    variances = np.linalg.svd(deviations / scale, compute_uv=False) ** 2
    f = float(seeds * (seeds - 1) * ((mean / scale) ** 2).sum() / variances.sum())
    dimensions = variances.sum() ** 2 / (variances**2).sum()
    return f, float(fdtrc(dimensions, dimensions * (seeds - 1), f))
