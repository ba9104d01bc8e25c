"""Which constraints bind at a point, from replicates there (Kleijnen 2008, equation 23)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import mean_and_error

_ROUNDING = 1e-9
"""A slack without noise may be this far below zero."""


@dataclass(frozen=True)
class Slacks:
    """One entry for each constraint."""

    means: Array
    errors: Array
    p: Array
    """Two-sided, for a mean slack of zero."""
    binding: NDArray[np.bool_]
    violated: NDArray[np.bool_]


def binding_test(slacks: Array, alpha: float) -> Slacks:
    """Student's t test of each column, on at least two rows.

    Bonferroni's inequality shares alpha among the constraints that may bind. One with room to spare takes no share,
    as it cannot be the cause of a false rejection.
    """
    from scipy.special import stdtr

    means, errors = np.array([mean_and_error(column) for column in slacks.T.tolist()]).reshape(-1, 2).T
    without_noise = np.where(np.abs(means) <= _ROUNDING, 0.0, np.inf)
    p = 2 * stdtr(len(slacks) - 1, -np.divide(np.abs(means), errors, out=without_noise, where=errors > 0))
    candidates = int(np.count_nonzero((means < 0) | (p > alpha)))
    rejected = p <= alpha / max(candidates, 1)
    return Slacks(means, errors, p, binding=~rejected, violated=rejected & (means < 0))
