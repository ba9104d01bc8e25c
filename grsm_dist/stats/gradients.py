"""The gradients and the curvature of fitted outputs at a point, with their noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import student_quantile
from grsm_dist.stats.regression import Fit

_LEAST_ERROR = 0.005
"""The standard error of a slope of an output without noise, as a share of how much that output varies."""


@dataclass(frozen=True)
class Gradients:
    """Gradients in coordinates where their noise is the same in every direction."""

    columns: Array
    """The objective's gradient, then those of the slacks. The rows are independent."""
    covariance: Array
    """Of each row. A bound's gradient is known, and has none."""
    freedom: int
    """Of that covariance."""
    stretch: float
    """The most by which a length here is multiplied on the way back to coded units."""

    def of(self, slacks: NDArray[np.intp]) -> "Gradients":
        """The objective's, and those of the slacks with these numbers."""
        kept = np.concatenate([[0], slacks + 1])
        return Gradients(self.columns[:, kept], self.covariance[np.ix_(kept, kept)], self.freedom, self.stretch)


def output_covariance(fit: Fit, noisy: NDArray[np.bool_]) -> Array:
    """The mean squared residuals (Angün 2004, equation 4.4).

    Against an output without noise, any rounding would be significant. It is given the variance at which a slope's
    standard error is the bias that the polynomial's misfit suggests, or a small tolerance if that is more.
    """
    covariance = fit.variance * np.outer(noisy, noisy)
    # A cubic term biases a slope by up to about twice the largest residual that it leaves.
    error = np.maximum(2 * np.abs(fit.residuals).max(axis=0), _LEAST_ERROR * (fit.outputs - fit.outputs[0]).std(axis=0))
    unscaled = fit.unscaled_covariance.diagonal()[fit.groups["linear"]].mean()
    return np.asarray(covariance + np.diag(np.where(noisy, 0.0, error**2 / unscaled)))


def slopes_at(fit: Fit, point: Array) -> tuple[Array, Array]:
    """Each output's gradient as a column, and the covariance of a column for an output of variance one."""
    # Central differences are exact for a polynomial of second order.
    unit = np.eye(len(point))
    contrasts = (fit.terms(point + unit) - fit.terms(point - unit)) / 2
    return contrasts @ fit.coefficients, contrasts @ fit.unscaled_covariance @ contrasts.T


def gradients_at(fit: Fit, covariance: Array, point: Array, known: Array) -> Gradients:
    """The gradients of every output, followed by the columns of `known`, which have no noise."""
    slopes, unscaled = slopes_at(fit, point)
    variances, axes = np.linalg.eigh(unscaled)
    columns = axes / np.sqrt(variances) @ axes.T @ np.column_stack([slopes, known])
    return Gradients(columns, np.pad(covariance, (0, known.shape[1])), fit.freedom, float(np.sqrt(variances[-1])))


def least_mean_curvature(fit: Fit, variance: float, alpha: float) -> float:
    """A lower confidence limit for the objective's second derivative, averaged over the inputs; zero for a plane."""
    mean, error = _curvature(fit, variance, np.eye(fit.points.shape[1]))
    return mean - float(student_quantile(1 - alpha, fit.freedom)) * error


def falling_curvature_p(fit: Fit, variance: float) -> float:
    """The p-value of "the objective curves down in no direction", by Scheffé's bound over all directions."""
    from scipy.special import fdtrc

    lowest, error = _curvature(fit, variance, np.linalg.eigh(fit.surface().curvature)[1][:, :1].T)
    if lowest >= 0:
        return 1.0
    terms = len(fit.coefficients) - fit.groups["linear"].stop
    return float(fdtrc(terms, fit.freedom, (lowest / error) ** 2 / terms))


def _curvature(fit: Fit, variance: float, directions: Array) -> tuple[float, float]:
    """The objective's mean second derivative along the rows of `directions`, and its standard error."""
    contrast = (fit.terms(directions) + fit.terms(-directions) - 2 * fit.terms(0 * directions)).mean(axis=0)
    error = np.sqrt(variance * contrast @ fit.unscaled_covariance @ contrast)
    return float(contrast @ fit.coefficients[:, 0]), float(error)
