"""What the search would recommend, were it to end now."""

import numpy as np

from grsm_dist.methods.auto.model import Model
from grsm_dist.methods.auto.rows import Rows
from grsm_dist.methods.base import State
from grsm_dist.stats.arrays import Array

_SURE = 3.0
"""Standard errors that put a difference beyond doubt."""
_LIKELY = 2.0
"""Standard errors by which the answer must beat the start."""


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


def is_worse(model: Model, rows: Rows, new: Estimate, old: Estimate, prices: Array) -> bool:
    """Whether the objective, with a price on the constraints, has risen: beyond doubt by the two estimates, or by a
    standard error where both points were run on one seed."""
    if new.point == old.point:
        return False
    rises = 2 * (np.maximum(-np.array(new.means), 0) - np.maximum(-np.array(old.means), 0))
    rises[0] = new.means[0] - old.means[0]
    if rises @ prices > _SURE * (np.hypot(new.errors, old.errors) @ prices):
        return True
    ours, theirs = rows.at(np.array(new.point)), rows.at(np.array(old.point))
    pairs = np.argwhere(rows.blocks[ours, None] == rows.blocks[theirs])
    if not len(pairs):
        return False
    our, their = ours[pairs[-1, 0]], theirs[pairs[-1, 1]]
    changes, apart = rows.means[our] - rows.means[their], model.coded(np.array(old.point)) ** 2
    errors = np.sqrt([each.noise + each.scatter(apart @ each.metric) for each in model.surfaces] / rows.counts[our])
    return bool(changes[0] - changes[1:] @ prices[1:] > errors * model.units @ prices)


def surely_beats(model: Model, new: Estimate, start: Estimate) -> bool:
    return _gain(model, new, start) > _SURE + 1


def or_start(model: Model, best: Estimate, start: Estimate, confidence: float) -> Estimate:
    """The start, unless `best` is likely to be better, or is feasible where the start may not be."""
    now = estimate(model, np.array(start.point))
    known = now if now.errors[0] < start.errors[0] else start
    safe = known.chance >= min(confidence, best.chance) and min(known.means[1:], default=0) >= 0
    return known if safe and _gain(model, best, start) < _LIKELY else best


def _gain(model: Model, new: Estimate, start: Estimate) -> float:
    """In standard errors: by the model's contrast, or from the first estimate if the start is now out of its sight."""
    apart = (start.means[0] - new.means[0]) / max(float(np.hypot(start.errors[0], new.errors[0])), 1e-300)
    # The first estimate has few runs behind it, so its standard error is itself uncertain.
    return max(apart / 2, model.gain(model.coded(np.array(start.point)), model.coded(np.array(new.point))))
