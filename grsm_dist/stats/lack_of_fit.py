"""Tests for lack of fit of several outputs at once (Angün 2004, section 4.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.anova import pure_error
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.largest_root import largest_root_tail
from grsm_dist.stats.regression import Fit

FitTest = Literal["roy", "bonferroni"]


@dataclass(frozen=True)
class LackOfFit:
    test: FitTest
    statistic: float
    """The largest root, or the largest F."""
    p: float


def noisy_outputs(fit: Fit) -> NDArray[np.bool_]:
    """Whether each output's replicates differ by more than rounding."""
    return np.asarray(pure_error(fit)[0].std(axis=0) > 1e-9 * fit.outputs.std(axis=0))


def lack_of_fit(fit: Fit, columns: NDArray[np.bool_], test: FitTest) -> LackOfFit | None:
    """Tests the chosen outputs, which must be noisy. Gives None if there is none, or no degree of freedom.

    Roy's test needs as many degrees of freedom for pure error as there are outputs; with fewer, Bonferroni's is made.
    """
    from scipy.special import fdtrc

    errors, error_freedom = pure_error(fit)
    freedom = fit.freedom - error_freedom
    if not (columns.any() and freedom and error_freedom):
        return None
    lengths = np.linalg.norm(errors[:, columns], axis=0)
    misfit, errors = (fit.residuals - errors)[:, columns] / lengths, errors[:, columns] / lengths
    if test == "roy" and error_freedom >= len(lengths):
        return _roy(misfit, errors, freedom, error_freedom)
    f = float((misfit**2).sum(axis=0).max()) * error_freedom / freedom
    return LackOfFit("bonferroni", f, min(1.0, len(lengths) * float(fdtrc(freedom, error_freedom, f))))


def _roy(misfit: Array, errors: Array, freedom: int, error_freedom: int) -> LackOfFit:
    """The largest eigenvalue of Q₂⁻¹Q₁ (equation 4.7), against its own distribution."""
    _, sizes, axes = np.linalg.svd(errors, full_matrices=False)
    # Outputs can share their noise: the two sides of a range do.
    distinct = sizes > 1e-6
    root = float(np.linalg.norm(misfit @ axes[distinct].T / sizes[distinct], ord=2)) ** 2
    return LackOfFit("roy", root, largest_root_tail(root, int(distinct.sum()), freedom, error_freedom))
