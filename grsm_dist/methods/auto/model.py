"""The surfaces of all outputs around one centre."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grsm_dist.methods.auto.fence import Fence, fit_fence
from grsm_dist.methods.auto.rows import Rows
from grsm_dist.methods.base import Problem
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.local_regression import Layout
from grsm_dist.stats.local_surface import Surface, fit_surface
from grsm_dist.stats.local_terms import Terms, terms_for

_APPROACH = 0.75
"""The share of the way to a bound that one move or run may go."""
_NEAR = 0.05
"""First steps from a bound within which it may go all the way."""
_FARTHEST = 1e9
"""Coded coordinates are cut off here, where a run has long since lost all weight, so that no power overflows."""


@dataclass(frozen=True)
class Model:
    """A *coded* point is (point - centre) / width. Coded outputs are in each surface's unit, with slacks still
    zero on the boundary, and the objective measured from its surface's origin."""

    problem: Problem
    centre: Array
    width: Array
    surfaces: tuple[Surface, ...]
    fence: Fence | None
    headroom: Array
    """As in `Rows`, but coded."""

    @property
    def terms(self) -> Terms:
        return terms_for(len(self.centre))

    @functools.cached_property
    def units(self) -> Array:
        return np.array([surface.unit for surface in self.surfaces])

    @functools.cached_property
    def coefficients(self) -> Array:
        coefficients = np.array([surface.coefficients for surface in self.surfaces])
        coefficients[1:, 0] += [surface.origin / surface.unit for surface in self.surfaces[1:]]
        return coefficients

    @functools.cached_property
    def covariances(self) -> Array:
        return np.array([surface.covariance for surface in self.surfaces])

    @property
    def slopes(self) -> Array:
        """Of each coded output at the centre."""
        return self.coefficients[:, 1 : len(self.centre) + 1]

    @functools.cached_property
    def box(self) -> tuple[Array, Array]:
        return self.coded(self.problem.low), self.coded(self.problem.high)

    @functools.cached_property
    def room(self) -> tuple[Array, Array]:
        """The part of the box that runs and moves may use. Simulators often blow up at a bound (a rate or a capacity
        of zero), so one is approached in stages, as in an interior-point method, until it is very near."""
        low, high = (
            np.where(np.abs(end) * self.width < _NEAR * self.problem.step, end, _APPROACH * end) for end in self.box
        )
        return low, high

    def coded(self, points: Array) -> Array:
        return np.clip((points - self.centre) / self.width, -_FARTHEST, _FARTHEST)

    def natural(self, coded: Array) -> Array:
        """A coded point on a bound, to within rounding, is put exactly on it."""
        low, high = self.box
        points = np.clip(self.centre + coded * self.width, self.problem.low, self.problem.high)
        points = np.where((coded <= low + 1e-10) & (low > -_FARTHEST), self.problem.low, points)
        return np.where((coded >= high - 1e-10) & (high < _FARTHEST), self.problem.high, points)

    def predict(self, coded: Array) -> tuple[Array, Array]:
        """Each output's mean at one point and its standard error, in the outputs' own units."""
        (values,) = self.terms.values(coded[None])
        misfits = [surface.misfit(coded**2 @ surface.metric) for surface in self.surfaces]
        means = self.coefficients @ values * self.units
        means[0] += self.surfaces[0].origin
        return means, np.sqrt(np.abs(self.covariances @ values @ values) + misfits) * self.units

    def gain(self, before: Array, after: Array) -> float:
        """By how many standard errors the objective is lower at `after` than at `before`."""
        surface, points = self.surfaces[0], np.array([before, after])
        contrast = -np.diff(self.terms.values(points), axis=0)[0]
        variance = abs(contrast @ surface.covariance @ contrast) + surface.misfit(points**2 @ surface.metric).sum()
        return float(contrast @ surface.coefficients / np.sqrt(variance + 1e-300))


def fit_model(
    problem: Problem, rows: Rows, centre: Array, width: Array, parameters: Sequence[Sequence[float]], rounds: int
) -> Model:
    """Fits every output to the rows that say most about the centre. At least one row must have an output."""
    coded = np.clip((rows.points - centre) / width, -_FARTHEST, _FARTHEST)
    worth = rows.counts / (1 + (coded**2).mean(axis=1) ** 3)
    most = min(max(600, 5 * len(terms_for(len(centre)).factors)), np.count_nonzero(rows.counts))
    kept = np.sort(np.argsort(-worth, kind="stable")[:most])
    blocks = np.cumsum(np.diff(rows.blocks[kept], prepend=rows.blocks[kept[0]]) != 0)
    layout = Layout(coded[kept], rows.counts[kept], blocks)
    starts: list[Array | None] = [np.array(each) for each in parameters] or [None] * len(rows.constant)
    surfaces = tuple(
        fit_surface(layout, means, start, rounds, least, most, slack=output > 0)
        for output, (means, start, (least, most)) in enumerate(
            zip(rows.means[kept].T, starts, rows.noise_limits, strict=True)
        )
    )
    fence = fit_fence(coded, rows.counts, rows.failures)
    return Model(problem, centre, width, surfaces, fence, rows.headroom / [surface.unit for surface in surfaces])
