"""Bayesian regression with a random effect for each block, for given variances; and a step towards better ones."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.polynomials import Terms, terms_for


@dataclass(frozen=True)
class Layout:
    """Where the rows are, in units of the region, with the centre at the origin. A block's rows are adjacent."""

    points: Array
    counts: Array
    blocks: NDArray[np.intp]
    """Numbered from 0, without gaps."""

    @classmethod
    def of(cls, points: Array, counts: Array, labels: NDArray[np.intp]) -> "Layout":
        """A new block begins wherever the label changes."""
        return cls(points, counts, np.cumsum(np.diff(labels, prepend=labels[0]) != 0))

    @functools.cached_property
    def terms(self) -> Terms:
        return terms_for(self.points.shape[1])

    @functools.cached_property
    def matrix(self) -> Array:
        return np.ascontiguousarray(self.terms.values(self.points))

    @functools.cached_property
    def starts(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.blocks, prepend=-1))

    @functools.cached_property
    def nearest(self) -> NDArray[np.intp]:
        """The rows in and about the region, or the nearest few if those are fewer."""
        distance = (self.points**2).mean(axis=1)
        return np.argsort(distance, kind="stable")[: max(int((distance < 1.5).sum()), self.points.shape[1] + 3)]

    def without(self, rows: NDArray[np.bool_]) -> "Layout":
        return Layout.of(self.points[~rows], self.counts[~rows], self.blocks[~rows])


@dataclass(frozen=True)
class Solution:
    """The posterior for given variances. `squares` and `freedoms` are of the rows' errors, then the blocks' effects,
    then all terms but the constant: each one's estimate squared over its variance, and what that is expected to be."""

    coefficients: Array
    root: Array
    """The covariance is `root.T @ root`."""
    errors: Array
    squares: Array
    freedoms: Array
    white_matrix: Array
    white_values: Array
    evidence: float
    """The log density of the values, with the coefficients and the blocks' effects integrated out."""


def solve(layout: Layout, values: Array, variances: Array, seed: float, priors: Array) -> Solution:
    """Generalised least squares. Taking part of each block's mean from its rows makes their errors independent."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    matrix, starts, blocks = layout.matrix, layout.starts, layout.blocks
    weights = 1 / variances
    totals = np.add.reduceat(weights, starts)
    shares = weights / totals[blocks]
    mean_terms = np.add.reduceat(matrix * shares[:, None], starts)
    mean_values = np.add.reduceat(values * shares, starts)
    seeds = seed / layout.counts[starts]
    kept = 1 / (1 + seeds * totals)
    taken, roots = 1 - np.sqrt(kept), np.sqrt(weights)
    white_matrix = (matrix - (taken[:, None] * mean_terms)[blocks]) * roots[:, None]
    white_values = (values - (taken * mean_values)[blocks]) * roots

    information = white_matrix.T @ white_matrix
    diagonal = information.diagonal() + 1 / priors
    scale = 1 / np.sqrt(diagonal)
    information *= scale * scale[:, None]
    # With a unit diagonal, this small a ridge keeps the matrix positive definite whatever the design.
    np.fill_diagonal(information, 1 + 1e-12 + 1e-15 * len(values))
    root = dtrtri(dpotrf(information, lower=True)[0], lower=True)[0] * scale
    coefficients = root.T @ (root @ (white_matrix.T @ white_values))

    absorbed = 1 - kept
    effects = absorbed * (mean_values - mean_terms @ coefficients)
    errors = values - matrix @ coefficients - effects[blocks]
    spread, block_spread = matrix @ root.T, mean_terms @ root.T
    spread -= (absorbed[:, None] * block_spread)[blocks]
    row_freedoms = 1 - absorbed[blocks] * shares - weights * np.einsum("ij,ij->i", spread, spread)
    block_freedoms = absorbed * (1 - totals * kept * np.einsum("ij,ij->i", block_spread, block_spread))
    term_freedoms = 1 - np.einsum("ij,ij->j", root, root) / priors
    squares = np.concatenate([errors**2 * weights, effects**2 / seeds, (coefficients**2 / priors)[1:]])
    freedoms = np.clip(np.concatenate([row_freedoms, block_freedoms, term_freedoms[1:]]), 1e-12, 1)
    sizes = np.log(variances).sum() - np.log(kept).sum() + np.log(priors).sum() - 2 * np.log(root.diagonal()).sum()
    evidence = -(sizes + squares.sum() + coefficients[0] ** 2 / priors[0] + len(values) * np.log(2 * np.pi)) / 2
    return Solution(coefficients, root, errors, squares, freedoms, white_matrix, white_values, float(evidence))


def scoring_step(
    solution: Solution,
    slopes: Array,
    precision: Array,
    offset: Array,
    at_low: NDArray[np.bool_],
    at_high: NDArray[np.bool_],
) -> tuple[Array, float]:
    """A step of Fisher scoring, and the gain in log posterior that it promises.

    Each term's information is the logarithmic mean of its square and its expectation. That makes one step enough
    when all are out by the same factor, however large.
    """
    logs = np.log(np.maximum(solution.squares / solution.freedoms, 1e-6))
    logs[np.abs(logs) < 1e-6] = 1e-6
    weights = solution.freedoms * np.expm1(logs) / logs
    gradient = (solution.squares - solution.freedoms) @ slopes / 2 - precision @ offset
    information = (slopes.T * weights) @ slopes / 2 + precision
    held = (at_low & (gradient < 0)) | (at_high & (gradient > 0))
    gradient[held] = 0
    information[held], information[:, held] = 0, 0
    np.fill_diagonal(information, information.diagonal() * (1 + 1e-9) + held)
    step = np.linalg.solve(information, gradient)
    return np.asarray(step, dtype=float), float(step @ gradient) / 2


def check_at_centre(solution: Solution, noise_shares: Array) -> tuple[float, float, float]:
    """What the residuals say of the error at the centre, each counting as much as its row does there.

    Gives its variance over the model's, if larger (a sandwich estimate, against noise that varies by place), its
    skewness, and its degrees of freedom.
    """
    spread = solution.white_matrix @ solution.root.T
    influence = spread @ solution.root[:, 0]
    influence /= np.abs(influence).max() + 1e-300
    free = np.clip(1 - np.einsum("ij,ij->i", spread, spread), 0, 1)
    errors = influence * (solution.white_values - solution.white_matrix @ solution.coefficients)
    # As if three more rows had fitted just as the model says.
    cushion = 3 * (influence**4).sum() / (influence @ influence + 1e-300) + 1e-100
    variance = errors @ errors + cushion
    excess, skewness = variance / (influence**2 @ free + cushion), (errors**3).sum() / variance**1.5
    return max(float(excess), 1.0), float(skewness), max(float(free @ noise_shares), 3.0)
