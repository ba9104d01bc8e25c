"""The terms of polynomials: which there are, in what order, and their values and derivatives."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.stats.arrays import Array

_TOP_DEGREE = 4
_MOST_INTERACTIONS = {2: 500, 3: 50, 4: 50}
"""The interactions of a degree are left out if there are more than this. Pure powers are always kept."""


@dataclass(frozen=True)
class Terms:
    """The constant, the inputs, and then families of terms: the pure powers of one degree, or its interactions."""

    factors: NDArray[np.intp]
    """For each term, the inputs that it multiplies, counted from 1 and padded with 0."""
    powers: Array
    """For each term, the power of each input."""
    families: tuple[tuple[int, bool], ...]
    """The degree of each family, and whether it is of pure powers."""
    family: NDArray[np.intp]
    """For each term above the first order, its place in `families`."""
    complete: int
    """The highest degree of which no term is missing."""

    def values(self, points: Array) -> Array:
        """One row of terms for each point."""
        padded = np.vstack([np.ones(len(points)), points.T])
        values = padded[self.factors[:, 0]]
        for column in self.factors.T[1:]:
            values *= padded[column]
        return values.T

    def values_and_slopes(self, point: Array) -> tuple[Array, Array]:
        """The terms at one point, and a row of derivatives for each."""
        count, width = len(self.factors), len(point) + 1
        a, b, c, d = np.concatenate([[1.0], point])[self.factors.T]
        front, back = a * b, c * d
        others = np.concatenate([b * back, a * back, front * d, front * c])
        slopes = np.bincount(self._cells, others, count * width).reshape(count, width)
        return front * back, np.asarray(slopes[:, 1:], dtype=float)

    def hessian(self, coefficients: Array) -> Array:
        """The second derivatives at the origin."""
        inputs = self.powers.shape[1]
        second = self.powers.sum(axis=1) == 2
        half = np.zeros((inputs, inputs))
        half[self.factors[second, 0] - 1, self.factors[second, 1] - 1] = coefficients[second]
        return half + half.T

    @functools.cached_property
    def _cells(self) -> NDArray[np.intp]:
        return np.ravel(self.factors.T + np.arange(len(self.factors)) * (self.powers.shape[1] + 1))


@functools.cache
def terms_for(inputs: int) -> Terms:
    """A full quartic for up to 3 inputs, a full cubic for up to 6, and a full quadratic for up to 32."""
    names = range(1, inputs + 1)
    terms: list[tuple[int, ...]] = [(), *((name,) for name in names)]
    families: list[tuple[int, bool]] = []
    family: list[int] = []
    complete = 1
    for degree in range(2, _TOP_DEGREE + 1):
        groups = {True: [(name,) * degree for name in names]}
        if math.comb(inputs + degree - 1, degree) - inputs <= _MOST_INTERACTIONS[degree]:
            complete = degree
            products = itertools.combinations_with_replacement(names, degree)
            groups[False] = [term for term in products if term[0] != term[-1]]
        for pure, members in groups.items():
            if members:
                family += [len(families)] * len(members)
                families.append((degree, pure))
                terms += members
    factors = np.array([term + (0,) * (_TOP_DEGREE - len(term)) for term in terms], dtype=np.intp)
    powers = (factors[:, :, None] == np.array(names)).sum(axis=1).astype(float)
    return Terms(factors, powers, tuple(families), np.array(family, dtype=np.intp), complete)


def model_terms(points: Array, order: int, block_terms: Array) -> Array:
    """The matrix X of a classic fit: constant, blocks, slopes, interactions (12, 13, ..., 23, ...), squares."""
    columns = [np.ones((len(points), 1)), block_terms, points]
    if order == 2:
        first, second = input_pairs(points.shape[1])
        columns += [points[:, first] * points[:, second], points**2]
    return np.concatenate(columns, axis=1)


@functools.cache
def input_pairs(inputs: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the second input of each interaction."""
    first, second = np.triu_indices(inputs, 1)
    return first, second


def term_count(inputs: int, order: int) -> int:
    """Of a full polynomial, with its constant."""
    return math.comb(inputs + order, order)


def term_names(inputs: Sequence[str], order: int) -> list[str]:
    """Of the columns of `model_terms` that follow the blocks."""
    products = [f"{inputs[first]}:{inputs[second]}" for first, second in zip(*input_pairs(len(inputs)), strict=True)]
    return [*inputs, *products, *(f"{name}^2" for name in inputs)] if order == 2 else list(inputs)
