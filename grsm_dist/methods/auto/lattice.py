"""The subproblem where inputs go in steps, and the choice of which of the best few points to run next.

The optimum of the relaxed problem only says where to look. Allowed points around it are compared by the surrogate, and
the best is improved by moves in up to three inputs. Real inputs are solved for again at each setting of the others.
"""

import itertools

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.safeguards import Estimate
from grsm_dist.methods.auto.subproblem import Optimum, relaxed_optimum
from grsm_dist.methods.auto.surrogate import Model
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.improvement import expected_improvement
from grsm_dist.stats.intervals import student_quantile


def best_point(model: Model, reach: float, risk: float, doubt: float, guess: Array | None = None) -> Optimum:
    """The best allowed point within `reach` of the centre, or within one step. See `relaxed_optimum` for the rest."""
    space, steps = model.space, model.steps
    low, high = (
        sign * np.minimum(sign * end, np.maximum(reach, steps)) for sign, end in zip((-1, 1), model.room, strict=True)
    )
    # A blend of words means nothing, so they change only by moves.
    held = model.axes.words
    relaxed = relaxed_optimum(model, low * ~held, high * ~held, risk, doubt, guess)
    if space.plain:
        return relaxed
    rng, known = np.random.default_rng(0), [0 * low, *([] if guess is None else [guess])]
    shifts = rng.uniform(-0.5, 0.5, (settings.ROUNDINGS, len(low)))
    shifts[:3] = np.array([0, -0.499, 0.499])[:, None]
    points = model.allowed(relaxed.coded + shifts[: len(shifts) if steps.any() else 1] * steps * ~held)
    if steps.any() and not space.discrete.all():
        points = np.array(
            [_with_best_reals(model, each, low, high, risk, doubt) for each in _settings(model, points, relaxed)]
        )
    points = np.vstack([points, *known])
    best = points[_best_among(model, points, risk, doubt)]
    for _ in range(settings.MOVES if steps.any() else 0):
        points = _neighbours(model, best, rng)
        points = np.vstack(
            [best, points[((points >= low - 0.501 * steps) & (points <= high + 0.501 * steps)).all(axis=1)]]
        )
        if not (place := _best_among(model, points, risk, doubt)):
            break
        best = points[place]
    return Optimum(best, relaxed.multipliers)


def contender(model: Model, best: Estimate, multipliers: Array, risk: float, runs: int) -> Array | None:
    """The coded point, a move or two from the answer, that `runs` more runs are most likely to show to be better.

    It is that with the greatest expected improvement. None if no point is worth it.
    """
    from scipy.special import ndtr

    answer = model.coded(np.array(best.point))
    points = np.vstack([answer, _neighbours(model, answer, np.random.default_rng(0))])
    means, errors = model.forecast(points, answer)
    gains, spreads, chances, least = -means[:, 0], errors[:, 0], np.ones(len(points)), 0.0
    if model.coarse.all():
        deviations = model.deviations[1:]
        needed = -student_quantile(risk, np.full(len(deviations), runs + 2)) * deviations / np.sqrt(runs)
        chances = ndtr((means[:, 1:] - needed) / (errors[:, 1:] + 1e-300)).prod(axis=1)
    else:
        # The other inputs will take up any slack, at its price. Runs at the answer would refine them.
        gains = gains + (means[:, 1:] - means[0, 1:]) @ multipliers[1:]
        spreads = np.sqrt(errors**2 @ multipliers**2)
        least = settings.WORTH_A_VISIT * float(multipliers @ (best.errors / model.units))
    worths = chances * expected_improvement(gains, spreads)
    worths[~((points - answer)[:, model.coarse] != 0).any(axis=1)] = 0
    return points[worths.argmax()] if worths.max() > max(least, settings.LEAST_WORTH) else None


def _settings(model: Model, points: Array, relaxed: Optimum) -> Array:
    """The centre, and the few nearest to the relaxed optimum. No two are alike in the inputs whose steps matter."""
    points = points[
        np.argsort(
            (((points - relaxed.coded) / (model.steps + 1e-300))[:, model.coarse] ** 2).sum(axis=1), kind="stable"
        )
    ]
    points = np.vstack([points[:1], 0 * points[:1], points])
    _, firsts = np.unique(points[:, model.coarse], axis=0, return_index=True) if model.coarse.any() else (None, [0])
    return np.asarray(points[np.sort(firsts)[: settings.SETTINGS]])


def _with_best_reals(model: Model, point: Array, low: Array, high: Array, risk: float, doubt: float) -> Array:
    low, high = (np.where(model.space.discrete, point, end) for end in (low, high))
    return np.asarray(model.allowed(relaxed_optimum(model, low, high, risk, doubt, point).coded[None])[0])


def _neighbours(model: Model, coded: Array, rng: np.random.Generator) -> Array:
    """Allowed points that are one, two or three moves from this one. A move is a step, or another word."""
    space, point = model.space, model.natural(coded)
    steps = np.diag(space.spacing(point) * ~model.axes.words)[space.discrete & ~model.axes.words]
    moves = [*steps, *-steps]
    for group in space.groups:
        for place in range(group.start, group.stop):
            moves.append(np.zeros(len(point)))
            moves[-1][place] = 2.0
    single = np.array(moves)
    several = [_some_of(len(single), count, rng) for count in (2, 3)]
    points = space.rounded(point + np.vstack([single, *(single[each].sum(axis=1) for each in several)]))
    return model.coded(np.unique(points[space.allowed(points)], axis=0))


def _some_of(items: int, count: int, rng: np.random.Generator) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    """Every way to take `count` of some items, or a sample if they are too many."""
    ways = list(itertools.islice(itertools.combinations_with_replacement(range(items), count), settings.MOST_MOVES + 1))
    return (
        np.array(ways) if len(ways) <= settings.MOST_MOVES else rng.integers(items, size=(settings.MOST_MOVES, count))
    )


def _best_among(model: Model, points: Array, risk: float, doubt: float) -> int:
    """The place of the coded point with the best objective of those that have their margins, or else lack least."""
    from scipy.special import stdtr

    means, errors = model.forecast(points, 0 * points[0])
    freedoms = np.array([surface.freedom for surface in model.surfaces[1:]])
    lacks = np.zeros(len(points))
    if len(freedoms):
        slacks, margins = means[:, 1:], doubt * errors[:, 1:]
        risks = np.where(margins > 0, stdtr(freedoms, -slacks / (margins + 1e-150)), slacks < 0).sum(axis=1)
        short = np.maximum(-student_quantile(risk / len(freedoms), freedoms) * margins - slacks, 0)
        sizes = np.linalg.norm(model.coefficients[1:, 1:], axis=1) + 1e-12
        lacks = (risks > risk * (1 + 1e-3)) * (short @ (1 / sizes))
    if model.failure_model:
        lacks += np.maximum(-model.failure_model.room(points) - 1e-6, 0)
    return int(np.lexsort([means[:, 0] + settings.CAUTION * errors[:, 0], lacks])[0])
