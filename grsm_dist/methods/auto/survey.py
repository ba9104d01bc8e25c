"""The first part of a search among steps or input constraints: a look over the whole space for a place to begin.

Slopes say little there. A start is often in a corner, and a word that is poor at the centre may be the best elsewhere.
One Gaussian process for each output spans the space, and shares between words whatever the runs show that they share.
After an even spread, each run goes where the expected improvement times the chance of feasibility is greatest
(Schonlau, Welch and Jones 1998).
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import counts_in
from grsm_dist.methods.auto.failure_model import fit_odds
from grsm_dist.methods.auto.rows import Design, Rows, are_allowed
from grsm_dist.methods.base import Problem
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.gaussian_process import fit_gaussian_process
from grsm_dist.stats.improvement import expected_improvement

Mask = NDArray[np.bool_]
_ON_THE_WAY = np.linspace(0, 1, 12)[:, None, None]


def is_surveyed(space: Space) -> bool:
    """Whether a search of it begins with a survey, if the budget allows."""
    return bool(space.discrete.any() or space.constraints)


def survey_runs(problem: Problem, budget: int, least_for_the_rest: int, is_global: bool) -> int:
    """How many runs it gets: none in a local search of a box of real numbers, or if the budget is too small."""
    space = problem.space
    if not is_surveyed(space):
        least, most = (int(share * budget) for share in settings.GLOBAL_SURVEY_SHARES)
        runs = max(least, min(settings.GLOBAL_RUNS_PER_SLOPE * (len(space.start) + 1), most))
        return min(runs, settings.MOST_SURVEY_RUNS) * is_global
    words = any(isinstance(own.given.start, str) for own in space.coordinates.values())
    most = int(settings.SURVEY_SHARE_WITH_WORDS * budget)
    runs = (
        most if words else max(int(settings.SURVEY_SHARE * budget), settings.SURVEY_RUNS_PER_INPUT * len(space.start))
    )
    runs = min(runs, most, budget - 2 * least_for_the_rest, settings.MOST_SURVEY_RUNS)
    return runs if runs > len(space.start) else 0


def spread(space: Space, runs: int, rng: np.random.Generator, going: Array | None) -> Design:
    """The start, unless runs are `going`, and then each time the farthest from those before of some random points."""
    first = space.start[None] if going is None else going
    pool = np.vstack([first, space.sample(settings.SURVEY_CHOICES * runs, rng)])
    picks = _far_apart(_in_cube(space, pool), list(range(len(first))), runs + len(first) * (going is not None))
    return Design.apart(pool[picks[-runs:]])


def latin_spread(space: Space, runs: int, rng: np.random.Generator) -> Design:
    """The start and a Latin hypercube. In many inputs, points that are far apart would all lie near the corners."""
    from scipy.stats import qmc

    units = qmc.LatinHypercube(len(space.start), seed=rng).random(runs - 1)
    return Design.apart(np.vstack([space.start, space.nearest(space.low * (1 - units) + space.high * units)]))


def _far_apart(units: Array, picks: list[int], count: int) -> list[int]:
    from scipy.spatial.distance import cdist

    apart = cdist(units, units[picks], "sqeuclidean").min(axis=1)
    while len(picks) < count:
        picks.append(int(apart.argmax()))
        apart = np.minimum(apart, ((units - units[picks[-1]]) ** 2).sum(axis=1))
    return picks


class Survey:
    """A Gaussian process for each output. The objective's is on a scale of its own, on which its values spread by 1."""

    def __init__(self, space: Space, rows: Rows, parameters: Sequence[Sequence[float]] | None = None) -> None:
        """At least one row has outputs. A run that failed counts as the worst, unless runs seem to fail by chance.

        A global search gives the `parameters` of its last survey, or none of them at first.
        """
        ended = rows.counts + rows.failures * _fail_by_place(space, rows) > 0
        self._space, self._going, self._thorough = space, rows.points[rows.pending > 0], parameters is not None
        self._wariness = settings.WARINESS if self._thorough else 1.0
        points, means, ran = rows.points[ended], rows.means[ended], rows.counts[ended] > 0
        outputs = np.where(ran[:, None], means, np.append(means[ran, 0].max(), means[ran, 1:].min(axis=0)))
        self.points, self._outputs, self._ran, counts = _thinned(space, points, outputs, ran, self._thorough)
        # Logarithms keep huge values far from the optimum, or from a boundary, from hiding what happens near it.
        self._origins = np.append(self._outputs[:, 0].min() / 2, np.zeros(outputs.shape[1] - 1))
        offsets = self._outputs / 2 - self._origins
        self._typicals = np.array([_typical(each) for each in offsets.T])
        scaled = np.arcsinh(np.clip(offsets / self._typicals, -1e30, 1e30))
        scaled[:, 0] = np.log(offsets[:, 0] + self._typicals[0])
        self._spreads = np.array([each.std() or 1 for each in scaled.T])
        starts = [np.array(each) for each in parameters] if parameters else [None] * len(self._spreads)
        self._fits = [
            fit_gaussian_process(_in_cube(space, self.points), values, counts, start, self._thorough)
            for values, start in zip((scaled / self._spreads).T, starts, strict=True)
        ]
        # A reused run that lies outside is worth only as much as the allowed point nearest to it.
        allowed, places = are_allowed(space, self.points), self.points.copy()
        if not allowed.all():
            places[~allowed] = space.nearest(places[~allowed])
        self.means, self.errors, chances = self.forecast(places)
        self.safety = np.where(self._ran, np.minimum(chances, 0.5), -1)
        """For each row, its chance of being feasible up to a half; -1 if it failed."""
        if self._thorough and allowed.any():
            self.safety[~allowed] = -1
        self.ranking = np.lexsort([self.means, -self.safety])

    @property
    def parameters(self) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(fit.parameters.tolist()) for fit in self._fits)

    @property
    def best(self) -> tuple[Array, Array]:
        """The best point that was run, or the nearest allowed one if that was reused; and that run's outputs."""
        return self._space.nearest(self.points[self.ranking[0]]), self._outputs[self.ranking[0]]

    @property
    def unit(self) -> float:
        """What 1 on the objective's scale is worth near its lowest values."""
        return float(2 * self._typicals[0] * self._spreads[0])

    def design(
        self,
        runs: int,
        rng: np.random.Generator,
        avoid: Callable[[Array], Mask] | None = None,
        least: float = -1.0,
    ) -> Design:
        """Up to `runs` points, none among those to `avoid`, and each with an expected improvement over `least`."""
        points = self._candidates(runs, rng, avoid)
        going = self._going[-settings.SURVEY_CANDIDATES :]
        means, covariance = self._fits[0].predict(_in_cube(self._space, np.vstack([points, going])))
        chances, picks = self.forecast(points, self._wariness)[2], list[int]()
        gains = self.means[self.ranking[0]] - means[: len(points)]
        for run in range(-len(going), runs if len(points) else 0):
            if run >= 0:
                errors = np.sqrt(np.maximum(covariance.diagonal()[: len(points)], 1e-12))
                if self._worths(gains, self._wariness * errors, chances).max() <= least:
                    break
                # Noise makes the expected improvement cling to the best point, so every other run is bolder.
                boldness = 1 if run % 2 else settings.GLOBAL_OPTIMISM if self._thorough else settings.SURVEY_OPTIMISM
                worths = self._worths(gains, boldness * errors, chances)
                worths[picks if self._thorough else []] = -1
                picks.append(int(worths.argmax()))
            # The next pick knows how much this run will tell, though not what.
            link = covariance[place := picks[-1] if run >= 0 else run]
            covariance = covariance - np.outer(link, link) / (link[place] + self._fits[0].noise)
        return Design.apart(points[picks])

    def forecast(self, points: Array, wariness: float = 1.0) -> tuple[Array, Array, Array]:
        """The objective's mean and standard error on its own scale, and the chance that all constraints hold."""
        from scipy.special import ndtr

        (means, errors), *slacks = (fit.predict_each(_in_cube(self._space, points)) for fit in self._fits)
        chances = (ndtr((slack + 1e-3) / error / wariness) for slack, error in slacks)
        return means, errors, np.prod([np.ones(len(points)), *chances], axis=0)

    def are_apart(self, some: Array, others: Array) -> Mask:
        """For each pair, whether a ridge or an infeasible stretch lies between (Ursem's hill-valley test, 1999)."""
        ways = some + _ON_THE_WAY * (others - some)
        means, errors, chances = (each.reshape(len(ways), -1) for each in self.forecast(np.vstack(list(ways))))
        ridge = (means - errors).max(axis=0) > means[[0, -1]].max(axis=0)
        return np.asarray(ridge | (chances.min(axis=0) < settings.GULF * chances[[0, -1]].min(axis=0)))

    def other_basins(self, point: Array) -> Array:
        """The best row of each, best first: feasible, and apart from `point` and from the nearest rows that are better.

        That is nearest-better clustering (Preuss 2010).
        """
        from scipy.spatial.distance import cdist

        ranking = self.ranking[self.safety[self.ranking] >= 0.5]
        points = np.vstack([point, self.points[ranking]])
        distances = cdist(*[_in_cube(self._space, points) / self._fits[0].lengths] * 2)
        distances[np.triu_indices(len(points))] = np.inf
        # A place that is no better row has an infinite distance, and stands for `point`.
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : settings.NEAREST_BETTER]
        nearest[np.isinf(np.take_along_axis(distances, nearest, axis=1))] = 0
        heads = np.arange(1, len(points))
        for better in (*nearest.T, 0 * nearest[:, 0]):
            heads = heads[self.are_apart(points[heads], points[better[heads]])] if len(heads) else heads
        return points[heads]

    def estimate(self, point: Array) -> tuple[Array, Array]:
        """Each output's mean at a point and its standard error, in the outputs' own units."""
        found = np.array([fit.predict_each(_in_cube(self._space, point[None])) for fit in self._fits])
        levels, errors = np.clip(found[:, :, 0].T * self._spreads, -700, 700)
        offsets, slopes = self._typicals * np.sinh(levels), self._typicals * np.cosh(levels)
        offsets[0], slopes[0] = np.exp(levels[0]) - self._typicals[0], np.exp(levels[0])
        return 2 * (offsets + self._origins), 2 * slopes * errors

    def _worths(self, gains: Array, errors: Array, chances: Array) -> Array:
        # Until some point looks feasible, the only improvement is to find one.
        any_feasible = self.safety[self.ranking[0]] >= 0.5
        return (chances + 1e-12) * expected_improvement(gains, errors) if any_feasible else chances * errors

    def _candidates(self, runs: int, rng: np.random.Generator, avoid: Callable[[Array], Mask] | None) -> Array:
        space, count = self._space, settings.SURVEY_CANDIDATES // 2
        far = space.sample(count, rng)
        leaders = self.points[rng.choice(self.ranking[: len(self.ranking) // 4 + 1], count)]
        near = space.nearest(leaders + rng.random(far.shape) ** 2 * (far - leaders))
        points = np.unique(np.vstack([far, near, self.best[0]]), axis=0)
        for left in range(settings.REFINEMENTS * self._thorough, -1, -1):
            points = points[~avoid(points)] if avoid else points
            if not left or not len(points):
                break
            # As in TuRBO, a new candidate differs from a good one in only some inputs.
            means, errors, chances = self.forecast(points, self._wariness)
            worths = self._worths(self.means[self.ranking[0]] - means, errors, chances)
            points = points[np.argsort(-worths, kind="stable")[: max(count // 2, 2 * runs)]]
            parents = np.vstack([points[: settings.PARENTS], self.points[self.ranking[: settings.PARENTS // 4]]])
            parents = parents[rng.integers(len(parents), size=count)]
            changed = rng.random(far.shape) < 1 / far.shape[1]
            changed[np.arange(count), rng.integers(far.shape[1], size=count)] = True
            reaches = np.where(rng.random((count, 1)) < 0.3, 1, rng.random((count, 1)) ** 2)
            children = parents + changed * reaches * (rng.permuted(far, axis=0) - parents)
            points = np.unique(np.vstack([points, space.nearest(children)]), axis=0)
        return points


def _fail_by_place(space: Space, rows: Rows) -> bool:
    """By the likelihood ratio alone: among a survey's few runs, some surface nearly always separates the failures."""
    from scipy.special import chdtri

    ended = rows.counts + rows.failures > 0
    shares = rows.failures[ended] / (rows.counts + rows.failures)[ended]
    if rows.cliff or len(shares) < settings.FEWEST_TO_TEST or not 0 < shares.mean() <= settings.MOST_CHANCE_FAILURES:
        return True
    odds = fit_odds(4 * _in_cube(space, rows.points[ended]), shares)
    least = chdtri(len(odds.coefficients) - 1, settings.SURVEY_FAILURE_LEVEL)
    return bool(odds.deviances[0] - odds.deviances[1] >= least)


def _thinned(
    space: Space, points: Array, outputs: Array, ran: Mask, thorough: bool
) -> tuple[Array, Array, Mask, Array]:
    """Where rows crowd, each of a few stands for those around it, with their mean. Also gives how many those are."""
    from scipy.spatial.distance import cdist

    if len(points) <= (most := settings.MOST_GLOBAL_ROWS if thorough else settings.MOST_SURVEY_RUNS):
        return points, outputs, ran, np.ones(len(points))
    units = _in_cube(space, points)
    kept = np.unique(_far_apart(units, [int(ran.argmax())], most))
    owners = cdist(units, units[kept], "sqeuclidean").argmin(axis=1)
    allowed = are_allowed(space, points)
    counted = (ran == ran[kept][owners]) & (allowed == allowed[kept][owners])
    counts = np.bincount(owners[counted], minlength=len(kept))
    columns = [
        np.bincount(owners[counted], each / counts[owners[counted]], len(kept))
        for each in np.hstack([outputs, points])[counted].T
    ]
    means, middles = np.split(np.array(columns, float).T, [outputs.shape[1]], axis=1)
    middles = np.where(allowed[kept, None], space.nearest(middles), middles) if space.plain else points[kept]
    return middles, means, ran[kept], counts.astype(float)


def _typical(values: Array) -> float:
    return float(np.median(np.abs(values)) or np.abs(values).max() or 1)


def _in_cube(space: Space, points: Array) -> Array:
    """Counts lie half way to their logarithms, since a change of one matters more to a small count."""
    ranges = space.high / 2 - space.low / 2
    units = (
        (points - space.start) / 2 / np.where(np.isfinite(ranges), ranges, 10 * np.maximum(space.step, space.discrete))
    )
    counts = counts_in(space)
    logs = np.log1p(points[:, counts]) / (np.log1p(space.high[counts]) - np.log1p(space.low[counts]))
    units[:, counts] = (units[:, counts] + logs) / 2
    return np.asarray(units)
