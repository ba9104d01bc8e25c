"""Expected improvement (Jones, Schonlau and Welch 1998)."""

import numpy as np

from grsm_dist.stats.arrays import Array


def expected_improvement(gains: Array, errors: Array) -> Array:
    """The mean of the positive part of normal variables with these means and deviations."""
    from scipy.special import ndtr

    ratios = gains / np.maximum(errors, 1e-12)
    return np.asarray(gains * ndtr(ratios) + errors * np.exp(-np.minimum(ratios**2, 1e3) / 2) / np.sqrt(2 * np.pi))
