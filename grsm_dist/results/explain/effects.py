"""What each input does when it alone leaves the answer, and how far it may go before that matters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grsm_dist.results.explain.edges import Failures
from grsm_dist.results.explain.local_fit import LocalFit, estimate_of, middle_and_ends, sure_of
from grsm_dist.results.explain.records import Effect, Estimate, Limit, Move
from grsm_dist.spec.coordinates import Coordinates
from grsm_dist.stats.arrays import Array

_WIDTHS, _STEPS = 4.0, 2.0
"""An input is followed this many widths of the runs or first steps, whichever is more, but not beyond the runs."""
_PLACES = np.union1d(np.geomspace(1e-5, 0.01, 25), np.linspace(0.1, 1, 100) ** 2)
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Line:
    """Allowed points that differ from the answer in one input, the nearest first."""

    values: list[Any]
    changes: Array
    """By draw, output and point."""
    worse: NDArray[np.bool_]
    """By draw, cause and point: the objective beyond the tolerance, then each constraint broken."""
    felt: NDArray[np.bool_]
    """By draw: whether anything is worse, or the objective that much better, anywhere."""


def is_varied(own: Coordinates, points: Array) -> bool:
    """Two values of a number show no curvature, unless it has no third."""
    low, high = own.ends
    enough = 3 if own.given.ordered and (own.given.continuous or own.given.logged or high - low > 1) else 2
    return len(np.unique(points[:, own.places], axis=0)) >= enough


def effects_of(fit: LocalFit, x: dict[str, Any], tolerance: float, failures: Failures) -> dict[str, Effect]:
    """The largest first."""
    effects = {}
    for name, value in x.items():
        own = fit.space.coordinates.get(name)
        if own is None:
            effects[name] = Effect(value, unknown="equality" if name in fit.space.solved else "fixed")
        elif not is_varied(own, fit.points):
            effects[name] = Effect(value, unknown="not_varied")
        elif own.given.ordered:
            effects[name] = _of_number(fit, name, value, tolerance, failures)
        else:
            effects[name] = _of_words(fit, name, value, tolerance)
    return dict(sorted(effects.items(), key=lambda pair: 1 if pair[1].estimate is None else -abs(pair[1].estimate)))


def _of_words(fit: LocalFit, name: str, value: Any, tolerance: float) -> Effect:
    own = fit.space.coordinates[name]
    tried = np.unique(fit.points[:, own.places], axis=0)[:: 1 if own.size == 1 else -1]
    vectors = np.tile(fit.centre, (len(tried), 1))
    vectors[:, own.places] = tried
    line = _line(fit, name, vectors[fit.space.allowed(vectors) & (vectors != fit.centre).any(axis=1)], tolerance)
    matters = sure_of(line.felt)
    # A word that was never tried may be the one that matters.
    matters = matters or (None if len(line.values) + 1 < len(own.given.choices or ()) else matters)
    return _effect(fit, value, [_move(fit, line, place) for place in range(len(line.values))], matters)


def _of_number(fit: LocalFit, name: str, value: Any, tolerance: float, failures: Failures) -> Effect:
    space, place = fit.space, fit.space.coordinates[name].first
    centre, step = fit.centre[place], max(space.step[place], space.spacing(fit.centre)[place])
    moves, limits, felt = [], [], np.zeros(len(fit.coefficients), bool)
    for side, bound in ((-1, space.low[place]), (1, space.high[place])):
        run = max((side * (fit.points[:, place] - centre)).max(), 0.0)
        reach = min(run, abs(bound - centre), max(_WIDTHS * fit.width[place], _STEPS * step))
        vectors = np.tile(fit.centre, (len(_PLACES) + 1, 1))
        vectors[:, place] += side * np.append(reach * _PLACES, min(step, reach))
        vectors = np.unique(space.rounded(vectors), axis=0)[::side]
        vectors = vectors[vectors[:, place] != centre]
        allowed, runnable = space.allowed(vectors), failures.before(vectors)
        end = "bound" if reach >= abs(bound - centre) else "runs"
        last = vectors[-1] if len(vectors) else fit.centre
        if len(vectors) and not (allowed & runnable)[-1]:
            end = "input_constraint" if not allowed[np.flatnonzero(~(allowed & runnable))[0]] else "failures"
        elif end == "runs" and _is_walled(fit, last, place, side):
            end = "input_constraint"
        elif end == "runs" and failures.likely_at(last + side * fit.width * (np.arange(len(last)) == place) / 2):
            end = "failures"
        vectors = vectors[allowed & runnable]
        line = _line(fit, name, vectors, tolerance)
        limits.append(_limit(fit, line, value, side, end, not space.discrete[place]))
        felt |= line.felt
        if len(vectors):
            moves.append(_move(fit, line, int(np.abs(side * (vectors[:, place] - centre) - step).argmin())))
    return _effect(fit, value, moves, sure_of(felt) if moves else None, _slopes(fit, name), *limits)


def _is_walled(fit: LocalFit, vector: Array, place: int, side: int) -> bool:
    """Whether an input constraint forbids the least move on from there."""
    beyond = vector.copy()
    beyond[place] += side * max(fit.space.spacing(vector)[place], 1e-4 * fit.width[place])
    return not fit.space.allowed(fit.space.rounded(beyond[None]))[0]


def _line(fit: LocalFit, name: str, vectors: Array, tolerance: float) -> _Line:
    changes, here = fit.changes(vectors), fit.draws(fit.centre[None])
    rises, least = fit.spec.objective.sign * changes[:, :1], tolerance / fit.units[0]
    # Where the answer itself may miss a constraint, what counts is to miss it by more. A formula with no value is bad.
    met = fit.slacks(here + changes) >= np.minimum(fit.slacks(here), 0) - _ROUNDING
    worse = ~np.concatenate([rises <= least, met], axis=1)
    values = [fit.space.named(point)[name] for point in fit.space.to_points(vectors)] if len(vectors) else []
    return _Line(values, changes, worse, np.asarray(worse.any(axis=(1, 2)) | (rises < -least).any(axis=(1, 2))))


def _move(fit: LocalFit, line: _Line, place: int) -> Move:
    return Move(line.values[place], _by_output(fit, line.changes[..., place]))


def _by_output(fit: LocalFit, draws: Array) -> dict[str, Estimate]:
    named = zip(fit.spec.objective.outputs, (draws * fit.units).T, strict=True)
    return {name: estimate_of(own, exact=name in fit.spec.exact_outputs) for name, own in named}


def _limit(fit: LocalFit, line: _Line, value: float, side: int, end: Any, real: bool) -> Limit:
    """`end` is why the line goes no further."""
    bad = np.column_stack([line.worse.any(axis=1), np.ones(len(line.worse), bool)])
    firsts, values = bad.argmax(axis=1), [value, *line.values]
    middle, near, far = middle_and_ends(firsts)
    # A real input's limit lies somewhere before the first point that is bad.
    beyond = [*values[real:], values[-1]][far]
    if far == len(line.values) and end in ("runs", "failures"):
        beyond = side * math.inf
    low, high = sorted([values[near], beyond])
    if middle == len(line.values):
        return Limit(values[middle], low, high, end)
    stopped = np.flatnonzero(firsts < len(line.values))
    cause = int(line.worse[stopped, :, firsts[stopped]].sum(axis=0).argmax())
    if not cause:
        return Limit(values[middle], low, high, "objective")
    return Limit(values[middle], low, high, "constraint", str(fit.spec.objective.bounds[cause - 1]))


def _slopes(fit: LocalFit, name: str) -> dict[str, Estimate]:
    """Per unit of the input. For one that goes in steps, between its neighbours."""
    space, own = fit.space, fit.space.coordinates[name]
    shift = max(space.spacing(fit.centre)[own.first], 1e-4 * fit.width[own.first])
    vectors = space.rounded(fit.centre + np.outer([-shift, shift], np.arange(len(fit.centre)) == own.first))
    rises = np.diff(fit.draws(vectors))[..., 0] if own.given.continuous else fit.changes(vectors) @ [-1, 1]
    return _by_output(fit, rises / np.diff(own.values(vectors))[0])


def _effect(fit: LocalFit, value: Any, moves: list[Move], matters: bool | None, *more: Any) -> Effect:
    output = fit.spec.objective.output
    if not moves:
        return Effect(value, None, None, None, None, None, moves, *more)
    largest = max(moves, key=lambda move: abs(move.changes[output].estimate))
    change = largest.changes[output]
    return Effect(value, largest.to, change.estimate, change.low, change.high, matters, moves, *more)
