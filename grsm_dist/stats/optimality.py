"""Tests that the objective's gradient is a sum of the binding slacks' gradients, with no negative multiplier.

The tests take `Gradients` whose slacks have independent gradients; `independent_slacks` chooses such a set.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array, as_solved
from grsm_dist.stats.chi_bar import chi_bar_tail, chi_bar_weights
from grsm_dist.stats.gradients import Gradients
from grsm_dist.stats.intervals import student_quantile

_DRAWS = 2000
_CLEARLY_POSITIVE = 3.0
"""Standard errors above zero at which a multiplier's sign is no longer in question."""

_SOLVER_PRECISION = 2.2e-9
"""The tolerance of L-BFGS-B on the least value."""


@dataclass(frozen=True)
class Balance:
    """A test's result. The limits of a multiplier are infinite if its slack's gradient cannot be told from noise."""

    p: float
    multipliers: Array
    low: Array
    high: Array


def independent_slacks(gradients: Gradients) -> NDArray[np.intp]:
    """As many slacks as have independent gradients, taking first those that best explain the objective's."""
    normals = _unit(gradients.columns[:, 1:])
    chosen: list[int] = []
    for slack in np.argsort(_cone_multipliers(gradients) == 0, kind="stable").tolist():
        if np.linalg.matrix_rank(normals[:, [*chosen, slack]], tol=1e-7) > len(chosen):
            chosen.append(slack)
    return np.array(sorted(chosen), dtype=np.intp)


def unexplained_limit(gradients: Gradients, alpha: float) -> float:
    """An upper confidence limit for the length of the part of the objective's gradient that the slacks leave."""
    weights = _weights(_cone_multipliers(gradients))
    margin = student_quantile(1 - alpha, gradients.freedom) * np.sqrt(_variance(gradients, weights))
    return float(np.linalg.norm(gradients.columns @ weights) + max(margin, 0.0))


def wald_test(gradients: Gradients, alpha: float, rng: np.random.Generator) -> Balance:
    """Kodde and Palm's form of Wald's test (Angün 2004, equations 4.19 and 4.20), with intervals by the delta method.

    The chi-bar weights are those at zero multipliers, the least favourable case. That would halve the level where a
    multiplier is plainly positive, so such a one is taken as free (Andrews and Soares 2010).
    """
    normals = gradients.columns[:, 1:]
    multipliers = _likeliest_multipliers(gradients, gradients.columns)
    errors = _spreads(gradients) * np.sqrt(_variance(gradients, _weights(multipliers)))
    clear = multipliers > _CLEARLY_POSITIVE * errors
    free = np.linalg.qr(normals[:, clear]).Q
    edges = normals[:, ~clear] - free @ (free.T @ normals[:, ~clear])
    dimensions = len(normals) - int(clear.sum())
    p = chi_bar_tail(wald_statistic(gradients), chi_bar_weights(edges, rng), dimensions, gradients.freedom)
    margins = student_quantile(1 - alpha / 2, gradients.freedom) * errors
    return _balance(gradients, alpha, p, multipliers - margins, multipliers + margins)


def wald_statistic(gradients: Gradients) -> float:
    """The least squared residual in units of its variance, over all multipliers that are not negative.

    The thesis holds the variance at the estimated multipliers. Noise in a slack's gradient pulls those towards zero,
    and the test then rejects too often. Here the variance moves with them, as in Anderson and Rubin's (1949) test.
    """
    from scipy.optimize import minimize

    start = _weights(_cone_multipliers(gradients))
    residual = gradients.columns @ start
    if np.linalg.norm(residual) <= 1e-12 * np.linalg.norm(gradients.columns[:, 0]):
        return 0.0
    at_start = float(residual @ residual / _variance(gradients, start))
    lengths = np.linalg.norm(gradients.columns, axis=0)
    scales = _weights(np.ones(len(start) - 1)) / lengths

    def ratio(shares: Array) -> tuple[float, Array]:
        weights = shares * scales
        residual, variance = gradients.columns @ weights, _variance(gradients, weights)
        value = residual @ residual / variance
        slope = 2 * (gradients.columns.T @ residual - value * gradients.covariance @ weights) / variance
        return value / at_start, slope * scales / at_start

    # A slack whose own gradient is mostly noise can explain anything: that minimum lies at a huge multiplier.
    noisy = np.flatnonzero(gradients.covariance.diagonal()[1:] > 0) + 1
    starts = [np.abs(start) * lengths / lengths[0], *np.eye(len(start))[noisy]] if len(noisy) else []
    limits = [(1e-6, None)] + [(0, None)] * (len(start) - 1)
    ends = [float(minimize(ratio, shares, jac=True, method="L-BFGS-B", bounds=limits).fun) for shares in starts]
    return at_start * float(as_solved(np.array(min([1.0, *ends])), _SOLVER_PRECISION * bool(ends)))


def bootstrap_test(gradients: Gradients, alpha: float, rng: np.random.Generator) -> Balance:
    """The parametric bootstrap (Kleijnen 2008, equations 24 to 26), with percentile intervals.

    It rejects if an interval for a component of the residual misses zero, or one for a multiplier lies below zero.
    Together these are as many as the inputs, and share alpha by Bonferroni's inequality.
    """
    inputs, slacks = gradients.columns[:, 1:].shape
    deviations = np.sqrt(gradients.covariance.diagonal())
    scales = np.where(deviations > 0, deviations, 1.0)
    variances, axes = np.linalg.eigh(gradients.covariance / np.outer(scales, scales))
    mixing = deviations[:, None] * axes * np.sqrt(variances.clip(0))
    noise = rng.standard_normal((_DRAWS, inputs, slacks + 1)) @ mixing.T
    # The covariance is itself an estimate, which matters with few replicates.
    drawn = gradients.columns + noise * np.sqrt(gradients.freedom / rng.chisquare(gradients.freedom, (_DRAWS, 1, 1)))
    multipliers = _likeliest_multipliers(gradients, drawn)
    open_directions = np.linalg.qr(gradients.columns[:, 1:], mode="complete").Q[:, slacks:]
    residuals = (drawn[..., 0] - np.einsum("dis,ds->di", drawn[..., 1:], multipliers)) @ open_directions
    rounding = 1e-6 * deviations[0]
    tails = [2 * min(_share_above(part, -rounding), _share_above(-part, -rounding)) for part in residuals.T]
    pulls = multipliers * np.linalg.norm(gradients.columns[:, 1:], axis=0)
    tails += [_share_above(pull, -rounding) for pull in pulls.T]
    low, high = np.quantile(multipliers, [alpha / 2, 1 - alpha / 2], axis=0)
    return _balance(gradients, alpha, min(1.0, inputs * min(tails)), low, high)


def _share_above(draws: Array, limit: float) -> float:
    """Beyond the last draw a normal tail takes over, or a small alpha could never be reached."""
    from scipy.special import ndtr

    above = np.count_nonzero(draws > limit)
    share = (above + 1) / (len(draws) + 1)
    return float(share if above else min(share, ndtr(draws.mean() / max(draws.std(), 1e-300))))


def _balance(gradients: Gradients, alpha: float, p: float, low: Array, high: Array) -> Balance:
    """A multiplier is a ratio, and has no finite interval unless its divisor is significant (Fieller 1954)."""
    from scipy.special import fdtri

    multipliers = _likeliest_multipliers(gradients, gradients.columns)
    dimensions = len(gradients.columns) - len(multipliers) + 1
    critical = dimensions * fdtri(dimensions, gradients.freedom, 1 - alpha)
    vague = critical * gradients.covariance.diagonal()[1:] * _spreads(gradients) ** 2 > 1
    return Balance(p, multipliers, np.where(vague, -np.inf, low), np.where(vague, np.inf, high))


def _likeliest_multipliers(gradients: Gradients, columns: Array) -> Array:
    """The multipliers, of either sign, whose residual is least in units of its variance. `columns` may be a stack.

    These are the maximum likelihood estimates. The papers' least squares (equation 4.13) agree where the slacks'
    gradients are sharp. Where they are not, least squares leave a residual that the bootstrap takes for real.
    """
    lengths = np.sqrt((gradients.columns**2).sum(axis=0) + gradients.covariance.diagonal())
    covariance = gradients.covariance / np.outer(lengths, lengths)
    unit = columns / lengths
    squares = unit.swapaxes(-1, -2) @ unit
    # Either matrix can be singular. Setting the first against their sum leaves the eigenvectors as they are.
    total = squares + covariance / covariance.trace() + 1e-14 * np.eye(len(lengths))
    inverse = np.linalg.inv(np.linalg.cholesky(total))
    least = np.linalg.eigh(inverse @ squares @ inverse.swapaxes(-1, -2))[1][..., 0]
    shares = np.einsum("...ij,...i->...j", inverse, least)
    objective = np.where(shares[..., :1] == 0, 1e-16, shares[..., :1])
    return np.asarray(-shares[..., 1:] / objective * lengths[0] / lengths[1:])


def _spreads(gradients: Gradients) -> Array:
    """The multipliers' standard errors, for a residual of variance one."""
    normals = gradients.columns[:, 1:]
    return np.asarray(np.linalg.norm(np.linalg.pinv(_unit(normals)), axis=1) / np.linalg.norm(normals, axis=0))


def _cone_multipliers(gradients: Gradients) -> Array:
    """The multipliers, none negative, that leave the shortest residual."""
    from scipy.optimize import nnls

    unit, lengths = _unit(gradients.columns), np.linalg.norm(gradients.columns, axis=0)
    if len(lengths) == 1:
        return np.zeros(0)
    shares = nnls(unit[:, 1:], unit[:, 0], maxiter=50 * len(lengths))[0]
    return np.asarray(shares * lengths[0] / np.where(lengths[1:] > 0, lengths[1:], 1.0))


def _weights(multipliers: Array) -> Array:
    """Of the gradients in the residual."""
    return np.concatenate([[1.0], -multipliers])


def _variance(gradients: Gradients, weights: Array) -> float:
    """Of a component of the residual. Outputs with the same noise could cancel it, so it has a floor."""
    return float(max(weights @ gradients.covariance @ weights, 1e-12 * weights**2 @ gradients.covariance.diagonal()))


def _unit(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(lengths > 0, lengths, 1.0))
