"""Where GRSM's local designs lie, and how far it may move from them."""

import numpy as np

from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.designs import centre_inside, resolution_three, resolution_three_runs
from grsm_dist.stats.interior import affine_scaling_direction, longest_step
from grsm_dist.stats.regression import Planes

_REACH = 10
"""Steps to the wall that stands in for a missing bound. In the thesis's example the box is 20 steps wide."""


def design_runs(space: Space) -> int:
    return resolution_three_runs(len(space.start))


def first_design(space: Space) -> Array:
    """Step 0: a design around the start."""
    centre = centre_inside(space.start, space.step, space.low, space.high)
    return space.nearest(centre + resolution_three(len(centre)) * space.step)


def design_through(point: Array, vertex: int, half_width: Array, space: Space) -> Array:
    """Step 4: a design that has `point` as its row `vertex`.

    It is mirrored in each input where it would leave the box and the other side has more room.
    """
    coded = resolution_three(len(point))
    upward = coded[vertex] < 0
    above, below = space.high - point, point - space.low
    ahead, behind = np.where(upward, above, below), np.where(upward, below, above)
    mirrored = ahead < np.minimum(2 * half_width, behind)
    return space.nearest(point + (coded - coded[vertex]) * np.where(mirrored, -half_width, half_width))


def longest_move(point: Array, slacks: Array, planes: Planes, space: Space) -> Array:
    """Step 2: lambda_max·p. It and `planes` are in steps from `point`, so that no input's scale swamps another's."""
    room = np.array([point - space.low, space.high - point]) / space.step
    if np.isinf(room).any():
        reach = np.maximum(_REACH, np.abs(point - space.start) / space.step)
        room = np.where(np.isinf(room), reach, room)
    direction = affine_scaling_direction(planes.slopes[0], planes.slopes[1:], slacks, room)
    # A fitted slack can be negative where the observed one is not, and would allow no step at all.
    fitted = np.where(planes.intercepts[1:] > 0, planes.intercepts[1:], slacks)
    return longest_step(direction, planes.slopes[1:], fitted, room) * direction
