"""The chi-bar-squared distribution: that of the squared distance from a standard normal vector to a cone."""

import numpy as np

from grsm_dist.stats.arrays import Array

_DRAWS = 2000


def chi_bar_weights(edges: Array, rng: np.random.Generator) -> Array:
    """Entry t is the chance that such a vector, projected on the cone, uses t of its edges.

    `edges` are independent columns. The weights are exact for up to two, and else estimated (Shapiro 1988).
    """
    from scipy.optimize import nnls

    count = edges.shape[1]
    if count < 2:
        return np.full(count + 1, 1 / (count + 1))
    edges = np.linalg.qr(edges / np.linalg.norm(edges, axis=0)).R
    if count == 2:
        inside = float(np.arccos(np.clip(edges[:, 0] @ edges[:, 1], -1, 1))) / (2 * np.pi)
        return np.array([0.5 - inside, 0.5, inside])
    used = [np.count_nonzero(nnls(edges, z, maxiter=50 * count)[0]) for z in rng.standard_normal((_DRAWS, count))]
    return np.bincount(used, minlength=count + 1) / _DRAWS


def chi_bar_tail(statistic: float, weights: Array, dimensions: int, error_freedom: int) -> float:
    """The chance of a squared distance above `statistic`. The variance is estimated, so each chi-square is an F."""
    from scipy.special import fdtrc

    if statistic <= 0:
        return 1.0
    freedoms = dimensions - np.arange(min(len(weights), dimensions))
    return float(weights[: len(freedoms)] @ fdtrc(freedoms, error_freedom, statistic / freedoms))
