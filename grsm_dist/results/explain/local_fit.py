"""Surfaces around one point, as many draws of what they may be, given the runs.

Each output has the surface of `auto`: a polynomial of up to fourth order with priors that shrink its higher terms,
a seed's effect that runs share, and a remainder that grows with distance, so that far runs and other basins count for
little. Whatever is worked out for each draw gets its interval from the spread over the draws.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto.surface import Surface, fit_surface
from grsm_dist.results.explain.records import Estimate
from grsm_dist.results.good_runs import GoodRuns, first_at_each_point, means_between, width_around
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.local_regression import Layout
from grsm_dist.stats.polynomials import terms_for

TAIL = 0.025
_DRAWS, _FEWEST_DRAWS, _MANY_COORDINATES = 1000, 200, 10
_MOST_ROWS = 2000
_CENTRE_ROWS = 20
"""The runs at the centre stay apart in up to this many rows, since they show the noise by itself."""
_FARTHEST = 1e4
"""In widths. A run out there has lost all weight."""
_ROUNDS, _HUDDLE = 32, 0.05
_PRECISION = 2e-3
"""The share of a figure that it may be out by where noise leaves no doubt about it."""
_WIDENING = 1.15
"""Of every standard error. The variances that fit best are taken as known, though they are estimates too."""
_TESTED_WIDTHS, _NEIGHBOURS, _PATTERN, _TRIFLE = 2.0, 3, 2.5, 0.02
"""For the test of misfit: its reach, each row's neighbours, its limit in standard errors, and the share of the output's
deviation that residuals must exceed."""
_SHARED_NOISE = 0.8
"""Of the correlation between two outputs' residuals, the share that their surfaces' errors are taken to have."""


@dataclass(frozen=True)
class LocalFit:
    """Values are of (output - origin) / unit, with the outputs in the order of `objective.outputs`."""

    spec: Spec
    space: Space
    centre: Array
    width: Array
    """Of the runs around the centre."""
    points: Array
    """Of the rows that were fitted."""
    runs: int
    origins: Array
    units: Array
    surfaces: dict[int, Surface]
    """By output. A formula of the inputs has none, nor has an output that is the same in every run."""
    coefficients: Array
    """By draw, output and term."""
    remainders: Array
    """A standard normal number for each draw and output."""
    misfit: bool
    """Whether a surface misses the runs near the centre in a pattern, as it does at a corner."""

    def coded(self, vectors: Array) -> Array:
        """In widths from the centre."""
        return np.asarray(np.clip((vectors - self.centre) / self.width, -_FARTHEST, _FARTHEST))

    def mean(self, vectors: Array, output: int) -> Array:
        """Of an output that has a surface, in its own units."""
        values = terms_for(len(self.centre)).values(self.coded(vectors)) @ self.surfaces[output].coefficients
        return np.asarray(self.origins[output] + self.units[output] * values)

    def draws(self, vectors: Array) -> Array:
        """The polynomials and the formulas, by draw, output and point."""
        values = self.coefficients @ terms_for(len(self.centre)).values((vectors - self.centre) / self.width).T
        for output, exact in _formulas(self.spec, self.space, vectors).items():
            values[:, output] = (exact - self.origins[output]) / self.units[output]
        return np.asarray(values)

    def changes(self, vectors: Array) -> Array:
        """The same less their values at the centre, and with what the polynomials may miss on the way."""
        values = self.draws(np.vstack([self.centre, vectors]))
        changes, squares = values[..., 1:] - values[..., :1], ((vectors - self.centre) / self.width) ** 2
        for output, surface in self.surfaces.items():
            changes[:, output] += np.outer(
                self.remainders[:, output], np.sqrt(surface.misfit(squares @ surface.metric))
            )
        return np.asarray(changes)

    def slacks(self, values: Array) -> Array:
        """Of draws, by draw, constraint and point, each in its output's unit."""
        objective = self.spec.objective
        places = [objective.outputs.index(bound.output) for bound in objective.bounds]
        signs, bounds = np.reshape([(bound.sign, bound.bound) for bound in objective.bounds], (-1, 2)).T
        # A bound that is very far off must not swamp the digits of the differences.
        offsets = np.clip((self.origins[places] - bounds) / self.units[places], -1e9, 1e9)
        return np.asarray(signs[:, None] * (values[:, places] + offsets[:, None]))

    def level(self, output: int) -> Estimate:
        """An output's mean at the centre."""
        draws = self.draws(self.centre[None])[:, output, 0]
        return Estimate(*middle_and_ends(self.origins[output] + self.units[output] * draws))

    def margin(self, output: int) -> float:
        """Within which 95% of single runs lie from their mean."""
        from scipy.special import stdtrit

        if (surface := self.surfaces.get(output)) is None:
            return 0.0
        deviation = _WIDENING * self.units[output] * math.sqrt(surface.seed + surface.noise)
        return float(stdtrit(surface.freedom, 1 - TAIL) * deviation)


def middle_and_ends(draws: NDArray[Any]) -> list[Any]:
    """The median and a 95% interval. They are draws as they are, since some may be infinite."""
    cut = int(TAIL * len(draws))
    return list(np.sort(draws)[[len(draws) // 2, cut - 1, -cut]].tolist())


def estimate_of(draws: Array, exact: bool = False) -> Estimate:
    """Of a change or a rate. The allowance for precision takes no end across zero."""
    middle, low, high = middle_and_ends(draws + 0.0)
    slip = 0 if exact else _PRECISION * abs(middle)
    return Estimate(middle, low - min(slip, abs(low)), high + min(slip, abs(high)))


def sure_of(happens: NDArray[np.bool_]) -> bool | None:
    """Whether nearly all draws agree that it does, or that it does not."""
    share = float(happens.mean())
    return True if share >= 1 - TAIL else False if share <= TAIL else None


def fit_around(spec: Spec, runs: GoodRuns, centre: Array) -> LocalFit | None:
    """None if the runs are at too few points, or if they never changed some input without another."""
    space, rng = Space.of(spec), np.random.default_rng(0)
    points = runs.x[first_at_each_point(runs.x)]
    if not _separates_the_inputs(space, points):
        return None
    width = width_around(space, points, centre)
    layout, means, points = _rows(runs, centre, width)
    if not len(means):
        return None
    known = _formulas(spec, space, centre[None])
    origins, units, surfaces = means[0].copy(), np.ones(means.shape[1]), {}
    for output, values in enumerate(means.T):
        if output in known:
            origins[output], units[output] = known[output][0], binary_unit(values[layout.nearest] - known[output])
        elif runs.y[:, output].min() < runs.y[:, output].max():
            least = _least_noise(runs.y[:, output], values[layout.nearest], layout.counts[layout.nearest])
            surface = _surface(layout, values, least)
            surfaces[output], origins[output], units[output] = surface, surface.origin, surface.unit
    count = _DRAWS if len(centre) <= _MANY_COORDINATES else _FEWEST_DRAWS
    coefficients = np.zeros((count, len(origins), layout.matrix.shape[1]))
    with np.errstate(over="ignore"):  # Cut off as in the fit, so that a huge penalty has a square.
        scaled = np.clip((means - origins) / units, -1e30, 1e30)
    if surfaces:
        coefficients[:, list(surfaces)] = _drawn(layout, scaled[:, list(surfaces)], [*surfaces.values()], count, rng)
    remainders = rng.standard_normal((count, len(origins)))
    used = int(layout.counts.sum())
    misfit = any(_misses(layout, scaled[:, j], own) for j, own in surfaces.items())
    return LocalFit(
        spec, space, centre, width, points, used, origins, units, surfaces, coefficients, remainders, misfit
    )


def _formulas(spec: Spec, space: Space, vectors: Array) -> dict[int, Array]:
    """The outputs that are known without a run, by their place."""
    if not (known := spec.exact_outputs):
        return {}
    values = space.values(vectors)
    for name, formula in known.items():
        values[name] = np.broadcast_to(formula.evaluate_arrays(values), len(vectors))
    return {place: values[name] for place, name in enumerate(spec.objective.outputs) if name in known}


def _separates_the_inputs(space: Space, points: Array) -> bool:
    """Whether the points determine a plane in the coordinates that vary, with as many again to check it."""
    if len(points) < 2:
        return False
    varied = np.ptp(points, axis=0) > 0
    free = int(varied.sum()) - sum(bool(varied[group].any()) for group in space.groups)
    offsets = (points - points[0])[at_most(_MOST_ROWS, len(points))][:, varied] / np.ptp(points, axis=0)[varied]
    # Runs at one value of an input that goes in steps are replicates, and there may be no further value to run.
    fewest = free + 1 if space.discrete.all() else 2 * free + 2
    return len(points) >= fewest and int(np.linalg.matrix_rank(offsets, 1e-8)) >= free


def _rows(runs: GoodRuns, centre: Array, width: Array) -> tuple[Layout, Array, Array]:
    """A row for each point, with its means and its vector. Rows that have the same seeds are a block."""
    first, at_centre = first_at_each_point(runs.x), np.flatnonzero((runs.x == centre).all(axis=1))
    first[at_centre[:: math.ceil(len(at_centre) / _CENTRE_ROWS) or 1]] = True
    starts = np.flatnonzero(first)
    counts = np.diff(starts, append=len(first))
    means = means_between(runs.y, starts)
    seeds = np.column_stack([counts, *(join.reduceat(runs.seeds, starts) for join in (np.add, np.minimum))])
    blocks = np.ravel(np.unique(seeds, axis=0, return_inverse=True)[1])
    coded = (runs.x[starts] - centre) / width
    reach = np.abs(coded).max(axis=1)
    near, far = np.split(np.argsort(reach, kind="stable")[: int((reach < _FARTHEST).sum())], [_MOST_ROWS // 4])
    kept = np.append(near, far[at_most(_MOST_ROWS - len(near), len(far))])
    kept = kept[np.argsort(blocks[kept], kind="stable")]
    labels = np.cumsum(np.diff(blocks[kept], prepend=blocks[kept][:1]) != 0)
    return Layout(coded[kept], counts[kept].astype(float), labels), means[kept], runs.x[starts[kept]]


def _surface(layout: Layout, values: Array, least_noise: float) -> Surface:
    """A search without noise ends in a huddle of points, from whose tiny differences a fit can start so badly that it
    takes the slopes for roughness. So it also starts from a fit without them, and the likelier surface is taken."""
    fits = [fit_surface(layout, values, None, _ROUNDS, least_noise)]
    huddled = np.abs(layout.points).max(axis=1) < _HUDDLE
    if huddled[layout.nearest].mean() > 0.5 and not huddled.all():
        huddled[huddled.argmax()] = False
        start = fit_surface(layout.without(huddled), values[~huddled], None, _ROUNDS, least_noise).parameters
        fits.append(fit_surface(layout, values, start, _ROUNDS, least_noise))
    return max(fits, key=lambda surface: surface.evidence)


def _misses(layout: Layout, values: Array, surface: Surface) -> bool:
    """Whether neighbouring rows on different seeds have like residuals, beyond chance and beyond a trifle."""
    from scipy.spatial.distance import cdist

    near = np.flatnonzero(np.abs(layout.points).max(axis=1) < _TESTED_WIDTHS)
    near = near[at_most(_MOST_ROWS // 4, len(near))]
    points, blocks = layout.points[near], layout.blocks[near]
    residuals = values[near] - layout.matrix[near] @ surface.coefficients
    if len(near) <= _NEIGHBOURS or residuals.std() <= _TRIFLE * values[near].std():
        return False
    noise = (surface.seed + surface.scatter(points**2 @ surface.metric)) / layout.counts[near]
    errors, apart = np.clip(residuals / np.sqrt(noise), -3, 3), blocks[:, None] != blocks
    nearest = np.argsort(np.where(apart, cdist(points, points), np.inf), axis=1, kind="stable")[:, :_NEIGHBOURS]
    products = errors[:, None] * errors[nearest] * np.take_along_axis(apart, nearest, axis=1)
    # Two rows are often each other's neighbour, which doubles the variance of the sum.
    return bool(products.sum() > _PATTERN * np.sqrt(2 * (products**2).sum()))


def _least_noise(values: Array, near: Array, counts: Array) -> float:
    """An output with just two values has the variance that its mean decides, however rarely it has shown one."""
    low, high = values.min(), values.max()
    if not ((values == low) | (values == high)).all():
        return 0.0
    share = (counts @ ((near - low) / (high - low)) + 1) / (counts.sum() + 2)
    return float((high - low) * math.sqrt(share * (1 - share)))


def _drawn(layout: Layout, values: Array, surfaces: list[Surface], count: int, rng: np.random.Generator) -> Array:
    """From Student's distribution, since the noise is estimated. Outputs whose noise goes together err together."""
    mixing = np.linalg.cholesky(_correlation(layout, values, surfaces))
    normals = mixing @ rng.standard_normal((count, len(surfaces), layout.matrix.shape[1]))
    drawn = []
    for place, surface in enumerate(surfaces):
        deviations = np.sqrt(surface.covariance.diagonal())
        sizes, axes = np.linalg.eigh(surface.covariance / np.outer(deviations, deviations))
        root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T * deviations
        stretch = _WIDENING * np.sqrt(surface.freedom / rng.chisquare(surface.freedom, (count, 1)))
        drawn.append(surface.coefficients + stretch * normals[:, place] @ root)
    return np.stack(drawn, axis=1)


def _correlation(layout: Layout, values: Array, surfaces: list[Surface]) -> Array:
    """Within blocks, where there are any: a seed's effect has little say in the slopes."""
    errors, sizes = [], np.bincount(layout.blocks)[layout.blocks]
    for column, surface in zip(values.T, surfaces, strict=True):
        distance, residuals = layout.points**2 @ surface.metric, column - layout.matrix @ surface.coefficients
        weights = 1 / (surface.scatter(distance) / layout.counts + surface.misfit(distance))
        shared = np.bincount(layout.blocks, weights * residuals) / np.bincount(layout.blocks, weights)
        within = (residuals - shared[layout.blocks]) if (sizes > 1).mean() > 0.25 else residuals
        errors.append(np.clip(within * np.sqrt(weights), -4, 4))
    products = np.array(errors) @ np.array(errors).T
    lengths = np.sqrt(products.diagonal()) + 1e-100
    correlation = _SHARED_NOISE * products / np.outer(lengths, lengths)
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(correlation)
