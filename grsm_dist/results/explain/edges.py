"""Where the surfaces end: at a region in which runs fail, or at a cliff. Both are found as `auto` finds them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto.failure_model import FailureModel, fit_failure_model, fit_odds
from grsm_dist.methods.auto.jumps import with_jumps
from grsm_dist.methods.auto.rows import gather
from grsm_dist.results.explain.local_fit import LocalFit
from grsm_dist.results.good_runs import GoodRuns, first_at_each_point
from grsm_dist.stats.arrays import Array, at_most

_MOST_POINTS, _RUNS_AT_A_POINT = 500, 4
_NEAR = 3.0
"""In widths: failures nearer to the answer than this may be what holds it there."""
_NEIGHBOURS = 5
_PLAIN_GAP = 1.0
"""Between the runs that jumped and the nearest that did not, over the range of those."""
_SHEER = 10.0
"""A ledge's gap over its own spread, and the slope of its edge over that of the ground below."""
_FEWEST_BEYOND = 3
"""Points, for a cliff that no point has shown twice."""


@dataclass(frozen=True)
class Jumps:
    runs: GoodRuns
    """With those beyond a cliff counted as failed."""
    cliff: bool
    rare: bool
    """Whether the objective has jumps that no cliff explains."""


@dataclass(frozen=True)
class _History:
    points: Array
    outputs: Array
    streams: NDArray[np.int64]
    iterations: NDArray[np.int64]
    pending: NDArray[np.bool_]


def jumps_in(runs: GoodRuns, fit: LocalFit) -> Jumps:
    """`fit` goes through all the runs."""
    from scipy.spatial import KDTree

    objective, coded = fit.spec.objective, fit.coded(runs.x)
    starts = np.flatnonzero(first_at_each_point(runs.x))
    counts = np.diff(starts, append=len(coded))
    order = np.argsort(np.abs(coded[starts]).max(axis=1), kind="stable")
    near, far = np.split(order, [_MOST_POINTS // 2])
    points = np.append(near, far[at_most(_MOST_POINTS - len(near), len(far))])
    taken = np.concatenate([starts[point] + at_most(_RUNS_AT_A_POINT, counts[point]) for point in points])
    y, places = runs.y[taken], [objective.outputs.index(bound.output) for bound in objective.bounds]
    slacks = [bound.slack(y[:, place]) for bound, place in zip(objective.bounds, places, strict=True)]
    outputs, apart = np.column_stack([objective.sign * y[:, 0], *slacks]), 2 * np.arange(len(taken))
    rows = with_jumps(
        gather(_History(runs.x[taken], outputs, apart, apart, np.zeros(len(taken), bool))),
        coded[taken],
        lambda at: objective.sign * (y[at, 0] - fit.mean(runs.x[taken[at]], 0)),
        [column for column, place in enumerate([0, *places]) if place not in fit.surfaces],
    )
    jumped = (rows.failures > 0) | (rows.jumps > 0)
    if not jumped.any() and not fit.space.discrete.any():
        jumped = _on_a_ledge(coded[taken], outputs[:, 0])
    if not jumped.any():
        return Jumps(runs, False, bool(rows.jumps.any()))
    beyond = jumped[KDTree(coded[taken]).query(coded)[1]]
    # A jump stands out only near the answer. Runs further off that are as bad are taken to have jumped too.
    ordinary, least = outputs[~jumped, 0][: max(len(taken) // 4, 2)], outputs[jumped, 0].min()
    if least - ordinary.max() > _PLAIN_GAP * np.ptp(ordinary):
        beyond = objective.sign * runs.y[:, 0] > least / 2 + ordinary.max() / 2
    shares = np.add.reduceat(beyond.astype(float), starts) / counts
    if not rows.cliff and not _decided_by_place(coded[starts[points]], shares[points]):
        return Jumps(runs, False, True)
    failed = np.unique(np.vstack([runs.failed, runs.x[starts[shares == 1]]]), axis=0)
    return Jumps(GoodRuns(runs.x[~beyond], runs.y[~beyond], runs.seeds[~beyond], failed), True, False)


def _on_a_ledge(coded: Array, values: Array) -> NDArray[np.bool_]:
    """The rows above the widest gap, if they are level and rise sheer from the rest.

    Among runs on both sides of a cliff, a surface bends to follow it, and then misses too little to give it away.
    """
    from scipy.spatial.distance import cdist

    rising = np.sort(values / 2)
    if rising[0] == rising[-1]:
        return np.zeros(len(values), bool)
    cut = int(np.diff(rising).argmax()) + 1
    above, gap, below = values / 2 >= rising[cut], rising[cut] - rising[cut - 1], rising[cut - 1] - rising[0]
    level = np.median(rising[cut:]) - rising[cut] < gap / _SHEER
    way, extent = cdist(coded[above], coded[~above]).min(), np.linalg.norm(np.ptp(coded[~above], axis=0))
    sheer = gap > _PLAIN_GAP * below and 0 < below / gap * way * _SHEER < extent
    return np.asarray(above & bool(level and sheer and _FEWEST_BEYOND <= above.sum() <= len(values) / 2))


def _decided_by_place(coded: Array, shares: Array) -> bool:
    """`shares` of each point's runs jumped."""
    always, never = shares == 1, shares == 0
    return bool((always | never).all() and always.sum() >= _FEWEST_BEYOND and fit_odds(coded, shares).separated)


@dataclass(frozen=True)
class Failures:
    fit: LocalFit
    points: Array
    model: FailureModel | None
    """None unless the runs near the answer show that failures depend on place."""

    @classmethod
    def around(cls, fit: LocalFit, failed: Array, cliff: bool) -> "Failures":
        if not len(failed):
            return cls(fit, failed, None)
        fails = np.append(np.ones(len(failed)), np.zeros(len(fit.points)))
        return cls(fit, failed, fit_failure_model(fit.coded(np.vstack([failed, fit.points])), 1 - fails, fails, cliff))

    @property
    def near(self) -> bool:
        return bool((np.abs(self.fit.coded(self.points)) <= _NEAR).all(axis=1).any())

    def likely_at(self, vector: Array) -> bool:
        return self.model is not None and bool(self.model.room(self.fit.coded(vector)) < 0)

    def before(self, vectors: Array) -> NDArray[np.bool_]:
        """Of points along a line, those up to the first that failed, or whose nearest runs mostly did."""
        from scipy.spatial.distance import cdist

        if not (count := len(self.points)) or not len(vectors):
            return np.ones(len(vectors), bool)
        distances = cdist(self.fit.coded(vectors), self.fit.coded(np.vstack([self.points, self.fit.points])))
        failing = (np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS] < count).mean(axis=1) > 0.5
        return np.asarray(np.cumsum(failing | (distances[:, :count] == 0).any(axis=1)) == 0)
