"""The first part of a search among steps or input constraints: a look over the whole space for a place to begin.

Slopes say little there. A start is often in a corner, and a word that is poor at the centre may be the best elsewhere.
One Gaussian process for each output spans the space, and shares between words whatever the runs show that they share.
After an even spread, each run goes where the expected improvement times the chance of feasibility is greatest
(Schonlau, Welch and Jones 1998).
"""

from typing import Any

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import counts_in
from grsm_dist.methods.auto.rows import Design, Rows
from grsm_dist.methods.base import Problem
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.gaussian_process import GaussianProcess, fit_gaussian_process


def is_surveyed(space: Space) -> bool:
    """Whether a search of it begins with a survey, if the budget allows."""
    return bool(space.discrete.any() or space.constraints)


def survey_runs(problem: Problem, budget: int, least_for_the_rest: int, is_global: bool) -> int:
    """How many runs it gets: none in a local search of a box of real numbers, or if the budget is too small."""
    space = problem.space
    if not is_surveyed(space):
        return min(int(settings.GLOBAL_SURVEY_SHARE * budget), settings.MOST_SURVEY_RUNS) * is_global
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


def _far_apart(units: Array, picks: list[int], count: int) -> list[int]:
    from scipy.spatial.distance import cdist

    apart = cdist(units, units[picks], "sqeuclidean").min(axis=1)
    while len(picks) < count:
        picks.append(int(apart.argmax()))
        apart = np.minimum(apart, ((units - units[picks[-1]]) ** 2).sum(axis=1))
    return picks


class Survey:
    def __init__(self, space: Space, rows: Rows, parameters: Any = None) -> None:
        """At least one row has outputs. A run that failed counts as the worst."""
        ended = rows.counts + rows.failures > 0
        self.parameters = ()
        self._space, self._points, self._ran = space, rows.points[ended], rows.counts[ended] > 0
        means = rows.means[ended]
        worst = np.append(means[self._ran, 0].max(), means[self._ran, 1:].min(axis=0))
        self._outputs = np.where(self._ran[:, None], means, worst)
        objective, *slacks = self._outputs.T / 2
        # Logarithms keep huge values far from the optimum, or from a boundary, from hiding what happens near it.
        rise = objective - objective.min()
        scaled = [
            np.log(rise + _typical(rise)),
            *(np.arcsinh(np.clip(each / _typical(each), -1e30, 1e30)) for each in slacks),
        ]
        self._fits = [fit_gaussian_process(_in_cube(space, self._points), each / (each.std() or 1)) for each in scaled]
        means, chances = self._forecast(self._points)
        safe = np.where(self._ran, np.minimum(chances, 0.5), -1)
        self._ranking = np.lexsort([means, -safe])
        self._best = float(means[self._ranking[0]])

    @property
    def best(self) -> tuple[Array, Array]:
        """The best point that was run, and its outputs there."""
        return self._points[self._ranking[0]], self._outputs[self._ranking[0]]

    def design(self, runs: int, rng: np.random.Generator) -> Design:
        from scipy.special import ndtr

        space, count = self._space, settings.SURVEY_CANDIDATES // 2
        far = space.sample(count, rng)
        leaders = self._points[rng.choice(self._ranking[: len(self._ranking) // 4 + 1], count)]
        near = space.nearest(leaders + rng.random(far.shape) ** 2 * (far - leaders))
        points = np.unique(np.vstack([far, near, self.best[0]]), axis=0)
        means, covariance = self._fits[0].predict(_in_cube(space, points))
        chances, picks = self._forecast(points)[1], list[int]()
        any_feasible = self._forecast(self.best[0][None])[1][0] >= 0.5
        for run in range(runs):
            errors = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
            ratios = (self._best - means) / errors
            # Noise makes the expected improvement cling to the best point, so every other run is bolder.
            errors, ratios = (
                (errors, ratios) if run % 2 else (settings.SURVEY_OPTIMISM * errors, ratios / settings.SURVEY_OPTIMISM)
            )
            worths = (
                (chances + 1e-12) * errors * (ratios * ndtr(ratios) + np.exp(-(ratios**2) / 2) / np.sqrt(2 * np.pi))
            )
            # Until some point looks feasible, the only improvement is to find one.
            worths = worths if any_feasible else chances * errors
            picks.append(int(worths.argmax()))
            # The next pick knows how much this run will tell, though not what.
            link = covariance[picks[-1]]
            covariance = covariance - np.outer(link, link) / (link[picks[-1]] + self._fits[0].noise)
        return Design(points[picks], np.arange(runs), twin=False)

    def _forecast(self, points: Array) -> tuple[Array, Array]:
        """The objective's mean on its own scale, and the chance that all constraints hold."""
        units, chances = _in_cube(self._space, points), np.ones(len(points))
        for fit in self._fits[1:]:
            chances *= _chance_above_zero(fit, units)
        return self._fits[0].predict(units)[0], chances


def _chance_above_zero(fit: GaussianProcess, units: Array) -> Array:
    from scipy.special import ndtr

    means, covariance = fit.predict(units)
    return np.asarray(ndtr((means + 1e-3) / np.sqrt(np.maximum(covariance.diagonal(), 1e-12))))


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
