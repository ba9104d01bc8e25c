"""The null distribution of Roy's largest root."""

import math

import numpy as np

from grsm_dist.stats.arrays import Array

_NODES = 1000


def largest_root_tail(root: float, outputs: int, freedom: int, error_freedom: int) -> float:
    """The chance that the largest eigenvalue of E⁻¹H exceeds `root`, to about five decimals.

    H and E are independent Wishart matrices of order `outputs`, with `freedom` and `error_freedom` >= `outputs`.
    By de Bruijn's (1955) identity, the chance that all roots lie below a limit is a Pfaffian of double integrals.
    They are taken over the angle whose squared tangent is the root, where the density has no pole, and in an
    orthonormal basis, because the usual powers lose every digit at the degrees of freedom that simulations have.
    """
    roots, total = min(outputs, freedom), freedom + error_freedom
    limit = math.atan(math.sqrt(root))
    # The angles lie between the difference and the sum of these two, give or take less than the root of 1 / total.
    first, second = math.asin(math.sqrt(freedom / total)), math.asin(math.sqrt(outputs / total))
    start = max(abs(first - second) - 8 / math.sqrt(total), 0.0)
    end = min(first + second + 8 / math.sqrt(total), math.pi / 2)
    if not start < limit < end:
        return float(limit <= start)
    widths = np.repeat([(limit - start) / _NODES, (end - limit) / _NODES], _NODES)
    angles = start + np.cumsum(widths) - widths / 2
    log_weight = abs(outputs - freedom) * np.log(np.sin(angles)) + (error_freedom - outputs) * np.log(np.cos(angles))
    weight = np.exp(log_weight - log_weight.max())
    masses = _orthonormal(np.sin(angles) ** 2, weight * np.sqrt(widths), roots) * np.sqrt(widths)[:, None]
    return max(0.0, -math.expm1(_log_pfaffian(masses[:_NODES]) - _log_pfaffian(masses)))


def _orthonormal(nodes: Array, weight: Array, count: int) -> Array:
    """Columns that span `weight` times the polynomials in `nodes` of degree below `count` (Arnoldi's method)."""
    basis = np.zeros((len(nodes), count))
    column = weight
    for degree in range(count):
        column = column - basis @ (basis.T @ column)
        basis[:, degree] = column / np.linalg.norm(column)
        column = nodes * basis[:, degree]
    return basis


def _log_pfaffian(masses: Array) -> float:
    """Of the matrix of sums of sign(y - x) f(x) g(y) over the columns f and g, bordered if their number is odd."""
    ordered = np.cumsum(masses, axis=0).T @ masses
    skew = ordered - ordered.T
    if len(skew) % 2:
        totals = masses.sum(axis=0)[:, None]
        skew = np.block([[skew, totals], [-totals.T, np.zeros((1, 1))]])
    with np.errstate(divide="ignore"):
        return float(np.linalg.slogdet(skew)[1]) / 2
