"""Safeguards on the surrogate's word: whether a move made things worse, and whether the start is still the best."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.rows import Rows, are_allowed
from grsm_dist.methods.auto.surrogate import Model, refitted
from grsm_dist.methods.base import State
from grsm_dist.stats.arrays import Array


class Estimate(State):
    """The objective and the slacks at a point, in their own units."""

    point: tuple[float, ...]
    means: tuple[float, ...]
    errors: tuple[float, ...]
    chance: float
    """A lower bound, Bonferroni's, on the probability that all constraints hold."""
    rare_cost: float
    """The part of the objective that comes from jumps."""


def _rare_cost(model: Model, point: Array) -> float:
    return float(model.rare_cost.mean(model.coded(point))) if model.rare_cost else 0.0


def estimate(model: Model, point: Array) -> Estimate:
    from scipy.special import stdtr

    means, errors = model.predict(model.coded(point))
    freedoms = [surface.freedom for surface in model.surfaces[1:]]
    ratios = _ratios(means[1:], errors[1:])
    chance = max(0.0, 1 - float(stdtr(freedoms, -ratios).sum()))
    return Estimate(
        point=point.tolist(),
        means=means.tolist(),
        errors=errors.tolist(),
        chance=chance,
        rare_cost=_rare_cost(model, point),
    )


def _ratios(slacks: Array, errors: Array) -> Array:
    """A slack that is known exactly holds if it is zero."""
    with np.errstate(over="ignore"):
        return np.where((errors == 0) & (slacks >= 0), np.inf, slacks / np.maximum(errors, 1e-300))


def is_worse(model: Model, new: Estimate, old: Estimate, multipliers: Array) -> bool:
    """Whether the objective, with a price on the constraints, has risen beyond doubt."""
    rises = 2 * (np.maximum(-np.array(new.means), 0) - np.maximum(-np.array(old.means), 0))
    # What is known of a rare cost changes by leaps, so both points get it from today's model.
    rises[0] = new.means[0] - (old.means[0] - old.rare_cost + _rare_cost(model, np.array(old.point)))
    doubt = settings.SURE * (np.hypot(new.errors, old.errors) @ multipliers)
    return new.point != old.point and bool(rises @ multipliers > doubt)


def is_unseen(model: Model, rows: Rows, best: Estimate) -> bool:
    """Whether a point runs a risk that the surfaces do not show: a failure, a jump, or a slack that never moved."""
    coded = model.coded(np.array(best.point))
    nearest = np.argsort(((model.coded(rows.points) - coded) ** 2).sum(axis=1), kind="stable")[: len(coded) + 2]
    at_edge = model.failure_model and model.failure_model.room(coded) < settings.FAILURE_CLEARANCE
    by_jump = (rows.jumps[nearest] > 0).any() or (rows.cliff and rows.failures[nearest].any())
    return bool(at_edge or by_jump or any(_surprises(model, rows, row) for row in nearest) or rows.constant[1:].any())


def _surprises(model: Model, rows: Rows, row: int | np.integer[Any]) -> bool:
    """Whether a row's objective lies far above the surface."""
    surface, coded = model.surfaces[0], model.coded(rows.points[row])
    means, errors = model.predict(coded)
    scatter = np.sqrt(surface.seed + surface.scatter(coded**2 @ surface.metric)) * model.units[0]
    return bool(rows.counts[row] and rows.means[row, 0] - means[0] > settings.SURPRISE * np.hypot(errors[0], scatter))


def best_of_those_run(model: Model, rows: Rows, near: Estimate, confidence: float) -> Estimate:
    """Of the points near this one that were run without mishap, the best that is safe, or else the safest."""
    good = np.flatnonzero((rows.counts > 0) & (rows.jumps == 0) & are_allowed(model.space, rows.points))
    if not len(good):
        return near
    coded = model.coded(rows.points[good])
    if model.failure_model and not (rows.cliff or model.failure_model.odds.separated):
        # A run that got through where most fail was lucky.
        room = model.failure_model.room(coded)
        good, coded = good[room >= min(0, room.max())], coded[room >= min(0, room.max())]
    order = np.argsort(((coded - model.coded(np.array(near.point))) ** 2).sum(axis=1), kind="stable")
    good = good[order[: settings.ROWS_TO_ANSWER]]
    ordinary = [row for row in good if not _surprises(model, rows, row)] or good
    return _best((estimate(model, point) for point in np.unique(rows.points[ordinary], axis=0)), confidence)


def best_on_its_own(model: Model, rows: Rows, points: list[tuple[float, ...]], confidence: float) -> Estimate:
    """The best of a few points, each judged by surfaces around itself: others may miss what one step does."""
    estimates = []
    for point in map(np.array, dict.fromkeys(points)):
        same = (point == model.centre)[model.coarse].all() and np.abs(model.coded(point)).max() <= settings.REACH
        estimates.append(estimate(model if same else refitted(model, rows, point), point))
    return _best(estimates, confidence - 1e-3)


def _best(estimates: Iterable[Estimate], confidence: float) -> Estimate:
    """The best that is safe, or else the safest."""
    return min(
        estimates,
        key=lambda each: (max(confidence - each.chance, 0), each.means[0] + settings.CAUTION * each.errors[0]),
    )


def or_start(model: Model, rows: Rows, here: Estimate, best: Estimate, confidence: float) -> tuple[Estimate, bool]:
    """The start, unless `best` is likely to be better, or is feasible where the start may not be.

    Also tells whether the start is still worth asking about: not once the centre, `here`, is surely better.
    """
    from scipy.special import ndtri, stdtr

    point = model.axes.problem.space.start
    # The centre's surfaces may have lost sight of the start, so it gets surfaces of its own.
    own = model if (model.centre == point).all() else refitted(model, rows, point)
    start = estimate(own, point)

    def gain(new: Estimate) -> float:
        apart = (start.means[0] - new.means[0]) / max(float(np.hypot(start.errors[0], new.errors[0])), 1e-300)
        as_normal = -float(ndtri(stdtr(own.surfaces[0].freedom, -apart)))
        return max(as_normal, model.gain(model.coded(point), model.coded(np.array(new.point))))

    if gain(here) > settings.SURE + 1:
        return best, False
    safe = start.chance >= min(confidence, best.chance) and min(start.means[1:], default=0) >= 0
    return start if safe and gain(best) < settings.LIKELY else best, True
