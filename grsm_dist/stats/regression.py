"""Least-squares fits of polynomials to simulation outputs."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.canonical import Surface
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.polynomials import input_pairs, model_terms

_ALIASED = 1e-10
"""A term is aliased if less than this share of its length is left once the earlier terms are taken out."""


@dataclass(frozen=True)
class Planes:
    """One first-order polynomial for each output (Angün 2004, equations 3.3 and 3.4)."""

    intercepts: Array
    slopes: Array
    """One row for each output."""
    deviations: Array
    """The root of each output's mean squared residual; zero if the runs leave no residual."""


def fit_planes(points: Array, outputs: Array) -> Planes | None:
    """Fits every column of `outputs` on `points`. Gives None if the points do not determine every slope."""
    terms = model_terms(points, 1, block_indicators(None, len(points)))
    if len(terms) < terms.shape[1]:
        return None
    units = np.array([binary_unit(column) for column in outputs.T])
    coefficients, squares, rank, _ = np.linalg.lstsq(terms, outputs / units, rcond=1e-10)
    if rank < terms.shape[1]:
        return None
    freedom = len(terms) - rank
    deviations = np.sqrt(squares / freedom) if freedom else np.zeros(outputs.shape[1])
    coefficients = coefficients * units
    return Planes(coefficients[0], np.asarray(coefficients[1:].T, dtype=float), deviations * units)


@dataclass(frozen=True)
class Fit:
    """A polynomial of first or second order, fitted to one output (a vector) or several (a column each).

    Its terms are those of `model_terms`.
    """

    points: Array
    outputs: Array
    order: int
    block_terms: Array
    """A column of zeros and ones for each block after the first."""
    coefficients: Array
    """One row for each term."""
    effects: Array
    """Their squares are the sequential sums of squares of the terms. The constant's is zero."""
    residuals: Array
    unscaled_covariance: Array
    """The inverse of X'X. Times an output's variance, it is the covariance of that output's coefficients."""

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.coefficients)

    @property
    def groups(self) -> dict[str, slice]:
        """Where the terms of each kind are: `blocks`, `linear`, `interactions`, `squares`. A kind may have none."""
        inputs, linear, end = self.points.shape[1], 1 + self.block_terms.shape[1], len(self.coefficients)
        squares = end - inputs if self.order == 2 else end
        return {
            "blocks": slice(1, linear),
            "linear": slice(linear, linear + inputs),
            "interactions": slice(linear + inputs, squares),
            "squares": slice(squares, end),
        }

    @property
    def variance(self) -> Array:
        """The mean squared residual of one output, or the covariance matrix of several. It needs `freedom`."""
        return np.asarray(self.residuals.T @ self.residuals / self.freedom)

    def terms(self, points: Array) -> Array:
        """The rows of X for these points, in the first block."""
        return model_terms(points, self.order, np.zeros((len(points), self.block_terms.shape[1])))

    def predict(self, points: Array) -> Array:
        """The fitted outputs at each row of `points`, in the first block."""
        return self.terms(points) @ self.coefficients

    def surface(self, output: int = 0) -> Surface:
        """One output's polynomial in the first block."""
        coefficients = self.coefficients.reshape(len(self.coefficients), -1)[:, output]
        inputs, groups = self.points.shape[1], self.groups
        curvature = np.zeros((inputs, inputs))
        if self.order == 2:
            curvature[input_pairs(inputs)] = coefficients[groups["interactions"]] / 2
            curvature += curvature.T + np.diag(coefficients[groups["squares"]])
        return Surface(float(coefficients[0]), coefficients[groups["linear"]], curvature)


def fit_polynomial(points: Array, outputs: Array, order: int, blocks: Sequence[Hashable] | None = None) -> Fit | None:
    """Fits by QR factorisation. Gives None if the points do not determine every term.

    `points` should be in coded units. `blocks` labels each run's block; the first run's is the baseline.
    """
    indicators = block_indicators(blocks, len(points))
    terms = model_terms(points, order, indicators)
    if len(terms) < terms.shape[1]:
        return None
    q, r = np.linalg.qr(terms)
    if _aliased(terms, r).any():
        return None
    # A large level would cost the small differences their digits. An observed one leaves a constant output at zero.
    shifted = outputs - outputs[0]
    effects = q.T @ shifted
    residuals = shifted - q @ effects
    inverse = np.linalg.inv(r)
    coefficients = inverse @ effects
    coefficients[0] += outputs[0]
    effects[0] = 0.0
    return Fit(points, outputs, order, indicators, coefficients, effects, residuals, inverse @ inverse.T)


def block_indicators(blocks: Sequence[Hashable] | None, runs: int) -> Array:
    """A column of zeros and ones for each block after the first, in order of appearance."""
    if blocks is None:
        return np.zeros((runs, 0))
    numbers = group_numbers(blocks)
    return np.asarray(numbers[:, None] == np.arange(1, numbers.max() + 1), dtype=float)


def group_numbers(labels: Sequence[Hashable]) -> NDArray[np.intp]:
    """Numbers the distinct labels from 0, in order of appearance."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(label, len(seen)) for label in labels], dtype=np.intp)


def first_alias(terms: Array) -> tuple[int, list[int]] | None:
    """The first column of X that is a combination of earlier ones, and those. X has no more columns than rows."""
    r = np.linalg.qr(terms).R
    aliased = np.flatnonzero(_aliased(terms, r))
    if not len(aliased):
        return None
    column = int(aliased[0])
    lengths = np.linalg.norm(terms, axis=0)
    shares = np.linalg.solve(r[:column, :column], r[:column, column]) * lengths[:column]
    return column, [int(term) for term in np.flatnonzero(np.abs(shares) > 1e-6 * lengths[column])]


def _aliased(terms: Array, r: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(r.diagonal()) <= _ALIASED * np.linalg.norm(terms, axis=0))
