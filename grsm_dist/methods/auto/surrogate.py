"""The surrogate: the fitted surfaces of all outputs around one centre."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.failure_model import FailureModel, fit_failure_model
from grsm_dist.methods.auto.jumps import RareCost, fit_rare_cost, with_jumps
from grsm_dist.methods.auto.objective import fit_objective
from grsm_dist.methods.auto.rows import Rows, gather
from grsm_dist.methods.auto.surface import Surface, fit_surface
from grsm_dist.methods.auto.survey import is_surveyed
from grsm_dist.methods.base import History, Problem
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.local_regression import Layout
from grsm_dist.stats.polynomials import Terms, terms_for

_LARGEST_LOG = 690.0
_SHIFT = 1e-6
_FARTHEST = 1e9
"""Coded coordinates are cut off here, where a run has long since lost all weight, so that no power overflows."""


@dataclass(frozen=True)
class Model:
    """A *coded* point is its offset from the centre over the width. Coded outputs are in each surface's unit, with
    slacks still zero on the boundary, and the objective measured from its surface's origin."""

    axes: Axes
    centre: Array
    width: Array
    surfaces: tuple[Surface, ...]
    failure_model: FailureModel | None
    rare_cost: RareCost | None
    """What jumps add to the objective's surface."""
    headroom: Array
    """As in `Rows`, but coded."""
    log_sign: int
    """0, or the objective's sign s if its surface is of s log(s objective)."""

    @property
    def space(self) -> Space:
        return self.axes.problem.space

    @functools.cached_property
    def steps(self) -> Array:
        """The coded way to the next value of each input; 0 for a real number."""
        return np.asarray(self.axes.spacing(self.centre) / self.width)

    @property
    def coarse(self) -> NDArray[np.bool_]:
        """The inputs whose steps are not small beside the region."""
        return self.steps > settings.COARSE

    @property
    def terms(self) -> Terms:
        return terms_for(len(self.centre))

    @functools.cached_property
    def units(self) -> Array:
        """What a coded unit of each output is worth at the centre."""
        units = np.array([surface.unit for surface in self.surfaces])
        units[0] *= self._objective(self.surfaces[0].coefficients[0])[1]
        return units

    @functools.cached_property
    def coefficients(self) -> Array:
        coefficients = np.array([surface.coefficients for surface in self.surfaces])
        coefficients[1:, 0] += [surface.origin / surface.unit for surface in self.surfaces[1:]]
        return coefficients

    @functools.cached_property
    def covariances(self) -> Array:
        return np.array([surface.covariance for surface in self.surfaces])

    @property
    def deviations(self) -> Array:
        """Of each coded output in one run at the centre, on a seed of its own."""
        return np.sqrt([surface.noise + surface.seed for surface in self.surfaces])

    @property
    def slopes(self) -> Array:
        """Of each coded output at the centre."""
        return self.coefficients[:, 1 : len(self.centre) + 1]

    @functools.cached_property
    def box(self) -> tuple[Array, Array]:
        return self.coded(self.axes.problem.space.low), self.coded(self.axes.problem.space.high)

    @functools.cached_property
    def room(self) -> tuple[Array, Array]:
        """The part of the box that runs and moves may use. Simulators often blow up at a bound (a rate or a capacity
        of zero), so one is approached in stages, as in an interior-point method, until it is very near."""
        low, high = (np.where(self.is_near(np.abs(end)), end, settings.APPROACH * end) for end in self.box)
        # The last step to a bound cannot be taken in stages.
        return np.minimum(low, np.maximum(self.box[0], -1.5 * self.steps)), np.maximum(
            high, np.minimum(self.box[1], self.steps)
        )

    def is_near(self, to_bound: Array) -> NDArray[np.bool_]:
        """Whether each of these coded distances is as good as none."""
        return to_bound * self.width < settings.NEAR_BOUND * self.axes.step

    def coded(self, points: Array) -> Array:
        return _coded(points, self.axes, self.centre, self.width)

    def natural(self, coded: Array) -> Array:
        """The allowed points that these stand for."""
        return self.space.nearest(self.relaxed(coded), self.centre)

    def allowed(self, coded: Array) -> Array:
        return self.coded(self.natural(coded))

    def relaxed(self, coded: Array) -> Array:
        """Within the bounds, but perhaps between steps. A point on a bound, but for rounding, is put exactly on it."""
        (low, high), problem = self.box, self.axes.problem
        points = self.axes.points(coded * self.width, self.centre)
        points = np.where((coded <= low + 1e-10) & (low > -_FARTHEST), problem.space.low, points)
        return np.where((coded >= high - 1e-10) & (high < _FARTHEST), problem.space.high, points)

    def predict(self, coded: Array) -> tuple[Array, Array]:
        """Each output's mean at one point and its standard error, in the outputs' own units."""
        (values,) = self.terms.values(coded[None])
        misfits = [surface.misfit(coded**2 @ surface.metric) for surface in self.surfaces]
        units = np.array([surface.unit for surface in self.surfaces])
        means = self.coefficients @ values * units
        errors = np.sqrt(np.abs(self.covariances @ values @ values) + misfits) * units
        means[0], stretch = self._objective(self.coefficients[0] @ values)
        errors[0] *= stretch
        if self.rare_cost:
            means[0] += self.rare_cost.mean(coded)
        for output, exactly in self.axes.problem.exact.items():
            means[output], errors[output] = exactly(self.natural(coded)[None])[0], 0.0
        return means, errors

    def forecast(self, points: Array, base: Array) -> tuple[Array, Array]:
        """Coded means and errors, a row for each allowed point: the objective's rise from `base`, then the slacks."""
        points = np.vstack([base, points])
        values = self.terms.values(points)
        means, errors = values @ self.coefficients.T, np.zeros((len(points), len(self.surfaces)))
        if self.rare_cost:
            means[:, 0] += self.rare_cost.mean(points) / self.units[0]
        for output, surface in enumerate(self.surfaces):
            if output in self.axes.problem.exact:
                means[:, output] = self.exactly(output, self.space.rounded(self.relaxed(points)))
            else:
                own = values if output else values - values[0]
                misfits = surface.misfit((points if output else points - base) ** 2 @ surface.metric)
                errors[:, output] = np.sqrt(np.abs((own @ surface.covariance * own).sum(axis=1)) + misfits)
        means[:, 0] -= means[0, 0]
        return means[1:], errors[1:]

    def with_slopes(self, function: Callable[[Array], Array], coded: Array) -> tuple[Array, Array]:
        """A function of the user's points at a coded one, and its slopes by differences, along the last axis."""
        shifts = np.where(coded + _SHIFT > self.box[1], -_SHIFT, _SHIFT)
        values = function(
            self.axes.points((coded + np.eye(len(coded) + 1, len(coded), -1) * shifts) * self.width, self.centre)
        )
        return values[0], (values[1:] - values[0]).T / shifts

    def exactly(self, output: int, points: Array) -> Array:
        """The coded values of an output that is a formula of the inputs. Where it has none, a very bad one."""
        values = self.axes.problem.exact[output](points) / self.units[output]
        return np.where(np.isfinite(values), values, -1e30 if output else 1e30)

    def gain(self, before: Array, after: Array) -> float:
        """By how many standard errors the objective is lower at `after` than at `before`."""
        surface, points = self.surfaces[0], np.array([before, after])
        contrast = -np.diff(self.terms.values(points), axis=0)[0]
        variance = abs(contrast @ surface.covariance @ contrast) + surface.misfit(points**2 @ surface.metric).sum()
        risked = float(np.diff(self.rare_cost.mean(points))[0]) / float(self.units[0]) if self.rare_cost else 0.0
        return (float(contrast @ surface.coefficients) - risked) / math.sqrt(variance + 1e-300)

    def _objective(self, coded: float) -> tuple[float, float]:
        """The objective for a coded value of its surface, and its slope against the surface's own scale."""
        value = self.surfaces[0].origin + self.surfaces[0].unit * coded
        if not self.log_sign:
            return value, 1.0
        size = math.exp(np.clip(self.log_sign * value, -_LARGEST_LOG, _LARGEST_LOG))
        return self.log_sign * size, size


def fit_model(
    axes: Axes,
    rows: Rows,
    centre: Array,
    width: Array,
    parameters: Sequence[Sequence[float]],
    logged: bool,
    rounds: int = settings.ROUNDS,
) -> Model:
    """Fits every output to the rows that say most about the centre. At least one row must have an output."""
    coded = _coded(rows.points, axes, centre, width)
    worth = rows.counts / (1 + (coded**2).mean(axis=1) ** 3)
    most = min(
        max(settings.MOST_ROWS, settings.MOST_ROWS_PER_TERM * len(terms_for(len(centre)).factors)),
        np.count_nonzero(rows.counts),
    )
    kept = np.sort(np.argsort(-worth, kind="stable")[:most])
    layout, means = Layout.of(coded[kept], rows.counts[kept], rows.blocks[kept]), rows.means[kept].T
    starts: list[Array | None] = [np.array(each) for each in parameters] or [None] * len(rows.constant)
    jumped = (rows.jumps[kept] != 0) | _dwarfing(layout, means[0], axes.problem, rows.scattered)
    smooth = layout.without(jumped) if jumped.any() else layout
    objective, log_sign = fit_objective(
        smooth, means[0][~jumped], starts[0], logged, rounds, rows.noise_limits[0], 0 in axes.problem.exact
    )
    undersmoothing = settings.HASTY_UNDERSMOOTHING if rows.hasty else settings.UNDERSMOOTHING
    slacks = (
        fit_surface(layout, values, start, rounds, least, most, undersmoothing)
        for values, start, (least, most) in zip(means[1:], starts[1:], rows.noise_limits[1:], strict=True)
    )
    surfaces, failure_model = (objective, *slacks), fit_failure_model(coded, rows.counts, rows.failures, rows.cliff)
    return Model(
        axes,
        centre,
        width,
        surfaces,
        failure_model,
        fit_rare_cost(rows, coded),
        rows.headroom / [each.unit for each in surfaces],
        log_sign,
    )


def _dwarfing(layout: Layout, values: Array, problem: Problem, scattered: bool) -> NDArray[np.bool_]:
    """Far rows whose objective dwarfs those near the centre, and would bend its surface. A survey leaves such rows."""
    if not (scattered or is_surveyed(problem.space)) or 0 in problem.exact:
        return np.zeros(len(values), bool)
    low, high = np.quantile(values[layout.nearest] / 2, [0.1, 0.75])
    far = (layout.points**2).mean(axis=1) > 1
    far[layout.nearest] = False
    return np.asarray(far & (high > low) & ((values / 2 - high) / settings.DWARFING > high - low))


def refitted(model: Model, rows: Rows, centre: Array) -> Model:
    """The same region around another centre."""
    parameters = [surface.parameters.tolist() for surface in model.surfaces]
    return fit_model(model.axes, rows, centre, model.width, parameters, bool(model.log_sign))


def awaiting(model: Model, rows: Rows) -> Model:
    """With the covariances that it will have once the pending runs have ended, whatever they show."""
    if not rows.pending.any():
        return model
    coded, counts = model.coded(rows.points[rows.pending > 0]), rows.pending[rows.pending > 0]
    nearest = np.argsort((coded**2).sum(axis=1), kind="stable")[: settings.MOST_ROWS]
    coded, counts, surfaces = coded[nearest], counts[nearest], []
    terms = model.terms.values(coded)
    for surface in model.surfaces:
        distances, links = coded**2 @ surface.metric, terms @ surface.covariance
        joint = links @ terms.T
        errors = surface.misfit(distances) + (surface.scatter(distances) + surface.seed) / counts
        known = links.T @ np.linalg.solve(joint + np.diag(errors + 1e-9 * np.abs(joint.diagonal()) + 1e-300), links)
        surfaces.append(replace(surface, covariance=surface.covariance - (1 - 1e-6) * known))
    return replace(model, surfaces=tuple(surfaces))


def rows_of(
    history: History,
    axes: Axes,
    centre: Array,
    width: Array,
    parameters: Sequence[Sequence[float]],
    logged: bool,
    scattered: bool = False,
    horizon: Array | None = None,
) -> Rows:
    """The search's runs, with their jumps as seen from this region. Any beyond the `horizon` count for nothing."""
    rows = replace(gather(history), scattered=scattered)
    if horizon is not None:
        reach = np.maximum(horizon, settings.REACH * width * axes.stretch(centre))
        distances = np.hypot.reduce((rows.points / 2 - centre / 2) / (reach / 2), axis=1, initial=0)
        nearest = np.sort(distances[rows.counts > 0])[: settings.LEAST_ROWS_PER_SLOPE * (len(centre) + 1)]
        rows = replace(rows, counts=rows.counts * (within := distances <= nearest.max(initial=1)))
        rows = replace(rows, failures=rows.failures * within)
    through_all = functools.cache(lambda: fit_model(axes, rows, centre, width, parameters, logged, rounds=0))
    coded = _coded(rows.points, axes, centre, width)

    def misses(places: NDArray[np.intp]) -> Array:
        return np.asarray(rows.means[places, 0] - [through_all().predict(point)[0][0] for point in coded[places]])

    return with_jumps(rows, coded, misses, axes.problem.exact.keys()) if rows.counts.any() else rows


def _coded(points: Array, axes: Axes, centre: Array, width: Array) -> Array:
    return np.clip(axes.offsets(points, centre) / width, -_FARTHEST, _FARTHEST)
