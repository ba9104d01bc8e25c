"""Safeguards on the surrogate's word: whether a move made things worse, and whether the start is still the best."""

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.rows import Rows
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


def estimate(model: Model, point: Array) -> Estimate:
    from scipy.special import stdtr

    means, errors = model.predict(model.coded(point))
    freedoms = [surface.freedom for surface in model.surfaces[1:]]
    ratios = means[1:] / np.maximum(errors[1:], 1e-300)
    chance = max(0.0, 1 - float(stdtr(freedoms, -ratios).sum()))
    return Estimate(point=point.tolist(), means=means.tolist(), errors=errors.tolist(), chance=chance)


def is_worse(model: Model, rows: Rows, new: Estimate, old: Estimate, multipliers: Array) -> bool:
    """Whether the objective, with a price on the constraints, has risen: beyond doubt by the two estimates, or by a
    standard error where both points were run on one seed."""
    if new.point == old.point:
        return False
    rises = 2 * (np.maximum(-np.array(new.means), 0) - np.maximum(-np.array(old.means), 0))
    rises[0] = new.means[0] - old.means[0]
    if rises @ multipliers > settings.SURE * (np.hypot(new.errors, old.errors) @ multipliers):
        return True
    ours, theirs = rows.at(np.array(new.point)), rows.at(np.array(old.point))
    pairs = np.argwhere(rows.blocks[ours, None] == rows.blocks[theirs])
    if not len(pairs):
        return False
    our, their = ours[pairs[-1, 0]], theirs[pairs[-1, 1]]
    changes, apart = rows.means[our] - rows.means[their], model.coded(np.array(old.point)) ** 2
    errors = np.sqrt([each.noise + each.scatter(apart @ each.metric) for each in model.surfaces] / rows.counts[our])
    return bool(changes[0] - changes[1:] @ multipliers[1:] > errors * model.units @ multipliers)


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
