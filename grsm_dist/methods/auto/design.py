"""Chooses the runs that will do most for the final answer.

The answer loses in two ways. It misses the optimum along the boundary because the slopes are uncertain, and it stays
inside the boundary because the slacks' levels are. Both losses are weighted sums of variances that the model can
predict for any design, so points are picked one by one to lower their total (L-optimality).
"""

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.rows import Design
from grsm_dist.methods.auto.surrogate import Model
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.designs import centre_inside, plackett_burman, plackett_burman_runs

CENTRE, TWIN = 0, 1
"""Places among the candidates."""


def least_runs(inputs: int) -> int:
    """The size of the first design."""
    return plackett_burman_runs(inputs) + 2


def first_design(space: Space, centre: Array, width: Array, runs: int, rng: np.random.Generator) -> Design:
    """The centre on one seed, then the centre and a two-level design on another. Any further runs are scattered."""
    inputs = len(width)
    corners = plackett_burman(inputs)
    extra = rng.uniform(-1, 1, (max(0, min(runs, _most_points(inputs)) - len(corners) - 2), inputs))
    width = np.minimum(width, space.high / 2 - space.low / 2)
    around = centre_inside(centre, width, space.low, space.high) + np.vstack([corners, extra]) * width
    for group in space.groups:
        around[:, group] += (
            rng.uniform(-0.1, 0.1, around[:, group].shape) * width[group]
            + 0.1 * (1 - 2 * around[:, group]) * width[group]
        )
    around = space.nearest(around, centre)
    # A start on a bound may be a corner too, and the same point on the same seed tells nothing new.
    around[(np.abs(around - centre) <= 1e-9 * width).all(axis=1)] = space.nearest(around.mean(axis=0), centre)
    points = np.vstack([centre, centre, around])
    blocks = np.concatenate([[0], np.ones(len(corners) + 1, np.intp), 2 + np.arange(len(extra)) // (inputs + 1)])
    return _without_doubles(Design(points[:runs], blocks[:runs], twin=runs > 1))


def scouts(axes: Axes, centre: Array, width: Array, count: int, rng: np.random.Generator) -> Array:
    """Points in random directions, from well inside the region to far outside it.

    They show at once what small batches would learn round by round: where the region belongs, and how wide it may be.
    """
    space, directions = axes.problem.space, rng.uniform(-1, 1, (count, len(centre)))
    least, most = np.log(settings.SCOUT_RADII)
    radii = np.exp(rng.uniform(least, most, (count, 1)))
    offsets = radii * width * directions / np.abs(directions).max(axis=1, keepdims=True)
    # As with any other run, a bound is approached in stages.
    room = (settings.APPROACH * (end - centre) / axes.stretch(centre) for end in (space.low, space.high))
    return space.nearest(axes.points(np.clip(offsets, *room), centre), centre)


def _without_doubles(design: Design) -> Design:
    """A point that its block has already goes last, on a seed of its own."""
    firsts = np.sort(np.unique(np.column_stack([design.blocks, design.points]), axis=0, return_index=True)[1])
    return _with(Design(design.points[firsts], design.blocks[firsts], design.twin), np.delete(design.points, firsts, 0))


def _with(design: Design, points: Array) -> Design:
    """With more points, each on a seed of its own."""
    blocks = np.append(design.blocks, design.blocks[-1] + 1 + np.arange(len(points)))
    return Design(np.vstack([design.points, points]), blocks, design.twin)


def next_design(
    model: Model,
    multipliers: Array,
    stride: float,
    runs: int,
    twin: bool,
    again: Array | None,
    rng: np.random.Generator,
) -> Design:
    """A design for `runs` runs that has the centre, perhaps its twin, and perhaps a point to run `again`."""
    inputs = len(model.centre)
    repeats = -(-runs // _most_points(inputs))
    count = runs // repeats
    # Near the end of a way in steps, what is in doubt is the centre itself.
    settled = model.coarse.all() and len(model.surfaces) > 1 and stride <= settings.SETTLED_STRIDE
    at_centre = min(int(settings.CENTRE_SHARE * count), max(count - 3, 0)) if settled else 0
    count -= at_centre
    outputs = [
        int(output)
        for output in np.argsort(-multipliers, kind="stable")[: settings.MOST_OUTPUTS]
        if multipliers[output] > 0
    ]
    directions, contrasts = _slope_contrasts(model, multipliers, stride)
    targets, slope_loss, level_loss = [], 0.0, 0.0
    for output in outputs:
        covariance, level = model.covariances[output], np.zeros(contrasts.shape[1])
        slope_loss += multipliers[output] ** 2 * ((contrasts @ covariance) * contrasts).sum()
        if output:
            # The margin costs about 2 multiplier error, which falls by multiplier / error for each unit of variance.
            error = np.sqrt(covariance[0, 0]) + 1e-150
            level[0] = np.sqrt(multipliers[output] / error)
            level_loss += multipliers[output] * error
        targets.append(np.vstack([multipliers[output] * contrasts, level]))

    # A shared seed sharpens the slopes, but a level is only as good as the number of seeds behind it.
    block_size = max(inputs + 1, 3) if slope_loss > level_loss else 1
    twin = count > 2 and (twin or block_size == 1)
    others = count - twin
    blocks = np.concatenate([[-1][:twin], np.arange(others) * max(1, round(others / block_size)) // others]) + twin
    blocks = blocks.astype(np.intp)
    candidates = draw_candidates(model, directions, count, rng)
    fixed = [TWIN, CENTRE] if twin else [CENTRE]
    # A level that rests on runs at the centre needs no model, and so no check of one.
    chance = settings.RANDOM_SHARE * slope_loss / (slope_loss + level_loss + 1e-300)
    picks = _pick(model, outputs, np.array(targets), candidates, blocks, fixed, repeats, chance, rng)
    points = model.natural(candidates[picks])
    points[int(twin)] = model.centre
    if again is not None and len(points) > len(fixed):
        points[-1] = again
    design = Design(points, blocks, twin)
    return design if model.space.plain else _with(_without_doubles(design), np.tile(model.centre, (at_centre, 1)))


def _most_points(inputs: int) -> int:
    """A larger batch repeats its points."""
    return max(settings.MOST_POINTS, settings.MOST_POINTS_PER_SLOPE * (inputs + 1))


def _slope_contrasts(model: Model, multipliers: Array, stride: float) -> tuple[Array, Array]:
    """The Lagrangian's canonical axes, both ways, and contrasts of terms between the centre and where on each the
    optimum might yet be. A contrast is scaled so that its variance is a loss: slope^2 / (2 curvature)."""
    linear = slice(1, len(model.centre) + 1)
    lagrangian = np.concatenate([multipliers[:1], -multipliers[1:]]) @ model.coefficients
    covariance = np.einsum("o,oij->ij", multipliers**2, model.covariances[:, linear, linear])
    # A direction across a binding constraint or bound is stiff: an error of slope there moves the optimum little.
    normals = model.slopes[1:] * multipliers[1:, None]
    pressed = (
        np.where(model.box[0] > -settings.PRESSED, 1, np.where(model.box[1] < settings.PRESSED, -1, 0))
        * lagrangian[linear]
    )
    stiffness = normals.T @ (normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-150))
    if model.space.constraints:
        rooms, walls = map(np.nan_to_num, model.with_slopes(model.space.margins, np.zeros(len(pressed))))
        sizes = np.linalg.norm(walls, axis=1) + 1e-150
        walls = (walls / sizes[:, None])[rooms / sizes < settings.PRESSED]
        stiffness += walls.T @ (walls * np.maximum(walls @ lagrangian[linear], 0)[:, None])
    stiffness += np.diag(np.maximum(pressed, 0))
    curvatures, axes = np.linalg.eigh(model.terms.hessian(lagrangian) + settings.STIFFNESS * stiffness)
    doubts = np.sqrt(np.abs(((covariance @ axes) * axes).sum(axis=0))) + 1e-150
    pulls = np.abs(lagrangian[linear] @ axes) + doubts
    curvatures = np.maximum(np.abs(curvatures), pulls)
    lengths = np.tile(np.maximum(pulls / curvatures, min(max(stride, settings.LEAST_STRIDE), 1.0)), 2)
    both_ways = np.vstack([axes.T, -axes.T])
    contrasts = model.terms.values(both_ways * lengths[:, None])
    contrasts[:, 0] = 0
    return both_ways, contrasts / (2 * lengths * np.sqrt(np.tile(curvatures, 2)))[:, None]


def _pick(
    model: Model,
    outputs: list[int],
    targets: Array,
    candidates: Array,
    blocks: NDArray[np.intp],
    fixed: list[int],
    repeats: int,
    chance: float,
    rng: np.random.Generator,
) -> list[int]:
    """After the `fixed` ones, each pick lowers the targets' total variance most, given those before it."""
    surfaces, count = [model.surfaces[output] for output in outputs], len(candidates)
    terms = np.concatenate([np.tile(model.terms.values(candidates), (len(outputs), 1, 1)), targets], axis=1)
    # Covariances. Rows are the candidates, the targets and the effect of the block's seed; columns lack the targets.
    joint = np.zeros((len(outputs), terms.shape[1] + 1, count + 1))
    joint[:, :-1, :-1] = terms @ model.covariances[outputs] @ terms[:, :count].transpose(0, 2, 1)
    own = np.einsum("oii->oi", joint[:, :count, :count])
    distances = [candidates**2 @ surface.metric for surface in surfaces]
    errors = np.array([s.misfit(r) + s.scatter(r) / repeats for s, r in zip(surfaces, distances, strict=True)])
    seeds = np.array([surface.seed for surface in surfaces]) / repeats
    # The updates below lose digits, and must not leave a variance that is all rounding error.
    errors += 1e-9 * (np.abs(own).max(axis=1) + seeds)[:, None]
    picks: list[int] = []
    for place, block in enumerate(blocks):
        if place == 0 or block != blocks[place - 1]:
            joint[:, -1], joint[:, :, -1], first = 0, 0, place
            joint[:, -1, -1] = seeds
        variances = np.maximum(own + 2 * joint[:, -1, :-1] + joint[:, -1, -1:], 0) + errors
        if rng.random() < chance:
            scores = rng.random(count)
        else:
            links = joint[:, count:-1, :-1] + joint[:, count:-1, -1:]
            scores = (np.einsum("otc,otc->oc", links, links) / variances).sum(axis=0)
        scores[[TWIN, *picks[first:]]] = -1
        picks.append(fixed[place] if place < len(fixed) else int(np.argmax(scores)))
        column = (joint[:, :, picks[-1]] + joint[:, :, -1]) / np.sqrt(variances[:, picks[-1], None])
        joint -= column[:, :, None] * np.concatenate([column[:, :count], column[:, -1:]], axis=1)[:, None]
    return picks


def draw_candidates(model: Model, axes: Array, count: int, rng: np.random.Generator) -> Array:
    """The centre, its twin, and distinct coded points at many distances that are not likely to fail or stray."""
    inputs = len(model.centre)
    directions = rng.standard_normal(
        (max(settings.CANDIDATES + settings.CANDIDATES_PER_INPUT * inputs, 2 * count), inputs)
    )
    directions[::2] = np.sign(directions[::2]) + settings.CORNER_BLUR * directions[::2]
    directions *= np.sqrt(inputs) / np.linalg.norm(directions, axis=1, keepdims=True)
    directions = np.vstack([directions, axes * min(np.sqrt(inputs), settings.AXIS_RADIUS)])
    radii = np.minimum(1.0, rng.uniform(*settings.ROOT_RADII, len(directions)) ** 2)
    radii[0] = settings.TWIN_RADIUS
    points = directions * radii[:, None]
    # A side that a bound cuts short is squeezed.
    low, high = model.room
    points = np.clip(points * np.minimum(1, np.where(points < 0, -low, high)), low, high)
    for _ in range(settings.HALVINGS):
        unsafe = _unsafe(model, points)
        if not unsafe.any():
            break
        points[unsafe] *= 0.5
    if not model.space.plain:
        return _allowed_candidates(model, points, rng)
    # Bounds make equal points, and two of those on one seed would pass for an output without noise.
    points = np.vstack([np.zeros(inputs), points])
    _, firsts, labels = np.unique(points @ rng.random(inputs), return_index=True, return_inverse=True)
    equal = firsts[labels] != np.arange(len(points))
    equal[TWIN] = False
    points[equal] = rng.uniform(
        np.maximum(low, -settings.REDRAW_RADIUS), np.minimum(high, settings.REDRAW_RADIUS), (equal.sum(), inputs)
    )
    return points


def _allowed_candidates(model: Model, points: Array, rng: np.random.Generator) -> Array:
    """Steps are rounded at random, so that a point between two values goes to each as often as it is near."""
    shifts = rng.uniform(-0.5, 0.5, points.shape) * model.steps
    shifts[0] = 0
    points = model.allowed(points + shifts)
    others = np.unique(points[1:], axis=0)
    return np.vstack([np.zeros(len(model.centre)), points[0], others[others.any(axis=1)]])


def _unsafe(model: Model, points: Array) -> NDArray[np.bool_]:
    """Where runs fail, or further outside a constraint than its noise or half a first step makes worth while."""
    unsafe = np.zeros(len(points), bool)
    if model.failure_model:
        unsafe |= (
            model.failure_model.room(points)
            < min(0.0, float(model.failure_model.room(0 * points[0]))) - settings.FAILURE_TRESPASS
        )
    if len(model.surfaces) > 1:
        slacks = model.terms.values(points) @ model.coefficients[1:].T
        deviations = model.deviations[1:]
        first_step = np.linalg.norm(model.slopes[1:] * np.minimum(model.axes.step / model.width, 1), axis=1)
        unsafe |= (
            slacks < np.minimum(model.coefficients[1:, 0], 0) - settings.SLACK_TRESPASS * deviations - first_step / 2
        ).any(axis=1)
    return unsafe
