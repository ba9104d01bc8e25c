"""Where GRSM's local designs lie, and how far it may move from them."""

import numpy as np

from grsm_dist.methods.walls import moved_inside, walls_at
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.designs import centre_inside, resolution_three, resolution_three_runs
from grsm_dist.stats.interior import affine_scaling_direction, longest_step
from grsm_dist.stats.regression import Planes

_REACH = 10
"""Steps to the wall that stands in for a missing bound. In the thesis's example the box is 20 steps wide."""
_ON_WALL = 0.01
"""Steps within which a point lies on an input constraint."""


def design_runs(space: Space) -> int:
    return resolution_three_runs(len(space.start))


def first_design(space: Space) -> Array:
    """Step 0: a design around the start."""
    centre = centre_inside(space.start, space.step, space.low, space.high)
    return moved_inside(space, centre + resolution_three(len(centre)) * space.step, space.start)


def design_through(point: Array, vertex: int, half_width: Array, space: Space) -> Array:
    """Step 4: a design that has `point` as its row `vertex`.

    It is mirrored in each input where it would leave the box and the other side has more room. Where it would break an
    input constraint, all the other rows are moved inside together.
    """
    coded = resolution_three(len(point))
    upward = coded[vertex] < 0
    above, below = space.high - point, point - space.low
    ahead, behind = np.where(upward, above, below), np.where(upward, below, above)
    mirrored = ahead < np.minimum(2 * half_width, behind)
    points = point + (coded - coded[vertex]) * np.where(mirrored, -half_width, half_width)
    points = moved_inside(space, np.clip(points, space.low, space.high), point)
    points[vertex] = point
    return points


def longest_move(point: Array, slacks: Array, planes: Planes, space: Space) -> Array:
    """Step 2: lambda_max·p. It and `planes` are in steps from `point`, so that no input's scale swamps another's."""
    room = np.array([point - space.low, space.high - point]) / space.step
    if np.isinf(room).any():
        reach = np.maximum(_REACH, np.abs(point - space.start) / space.step)
        room = np.where(np.isinf(room), reach, room)
    walls = walls_at(space, point, space.step)
    gaps, slopes = np.maximum(walls.gaps, 1e-9), np.vstack([planes.slopes[1:], walls.normals])
    # The formula cannot leave a wall that the point lies on, so it counts only if the direction would cross it.
    counted = np.append(np.ones(len(slacks), bool), gaps > _ON_WALL)
    while True:
        direction = affine_scaling_direction(planes.slopes[0], slopes[counted], np.append(slacks, gaps)[counted], room)
        if not (crossed := ~counted & (slopes @ direction < 0)).any():
            break
        counted |= crossed
    # A fitted slack can be negative where the observed one is not, and would allow no step at all.
    fitted = np.where(planes.intercepts[1:] > 0, planes.intercepts[1:], slacks)
    return longest_step(direction, slopes, np.append(fitted, gaps), room) * direction
