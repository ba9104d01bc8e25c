"""The way down from a fitted plane, and the two rules that end a search along it (section 2.2.4)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from grsm_dist.methods.base import Asking, Search
from grsm_dist.methods.rsm.region import Region
from grsm_dist.methods.rsm.settings import Settings
from grsm_dist.methods.rsm.state import objectives, simulate
from grsm_dist.methods.walls import walls_at
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.ascent import adapted_ascent, sized_ascent
from grsm_dist.stats.intervals import p_higher
from grsm_dist.stats.projection import project
from grsm_dist.stats.regression import Fit

_RISES = 3
_TOUCHING = 1e-3
"""A coded distance that counts as none."""


def descent(fit: Fit, settings: Settings, region: Region) -> tuple[Array, Array | None]:
    """The coded direction, and the coded point that its step size leads to if it has a finite one.

    An input whose slope presses it against its bound takes no part.
    """
    (low, high), downhill = region.bounds, -fit.coefficients[1:]
    free = _open(np.zeros(len(low)), downhill, low, high)
    direction = np.where(free, downhill, 0.0)
    if settings.direction == "steepest" or not free.any() or not fit.freedom:
        return direction, None
    technique = adapted_ascent if settings.direction == "adapted" else sized_ascent
    ascent = technique(fit.points[:, free], downhill[free], math.sqrt(fit.variance), settings.step_alpha)
    direction[free] = ascent.direction
    if ascent.point is None:
        return direction, None
    point = np.zeros(len(low))
    point[free] = ascent.point
    return direction, point


def path(direction: Array, region: Region) -> Iterator[Array]:
    """Points one coded unit apart. The path slides along a bound that it meets, and ends where it cannot."""
    if region.space.constraints:
        yield from _path_along_walls(direction, region)
        return
    (low, high), point = region.bounds, np.zeros(len(direction))
    while (free := _open(point, direction, low, high)).any():
        heading = np.where(free, direction, 0.0)
        point = np.clip(point + heading / math.hypot(*heading), low, high)
        yield region.natural(point)


def _path_along_walls(direction: Array, region: Region) -> Iterator[Array]:
    space, point, direction = region.space, region.centre, direction / (math.hypot(*direction) or 1)
    while True:
        walls = walls_at(space, point, region.half_width, bounds=True)
        touching = walls.normals[walls.gaps < _TOUCHING]
        heading = project(direction, touching, np.zeros(len(touching)))
        if heading is None or (length := math.hypot(*heading)) < _TOUCHING:
            return
        if (move := project(heading / length, walls.normals, -walls.gaps)) is None:
            return
        previous, point = point, space.nearest(point + move * region.half_width, point)
        if math.hypot(*((point - previous) / region.half_width)) < _TOUCHING:
            return
        yield point


def _open(point: Array, direction: Array, low: Array, high: Array) -> np.ndarray:
    return ((direction < 0) & (point > low)) | ((direction > 0) & (point < high))


def three_in_a_row(points: Iterator[Array], at_centre: Array, most: int, search: Search) -> Asking[Array | None]:
    """The lowest point before three rises in a row, or None if the centre is lowest. A failed run is a rise."""
    best, lowest = None, float(at_centre.mean())
    previous, rises = lowest, 0
    # The rule cannot end the search before it has seen this many more runs, so they go side by side.
    while batch := list(itertools.islice(points, min(_RISES - rises, most))):
        span = yield from simulate(np.array(batch), "line", search)
        most -= len(batch)
        for point, value in zip(batch, search.history.outputs[slice(*span), 0].tolist(), strict=True):
            rises = 0 if value < previous else rises + 1
            previous = previous if math.isnan(value) else value
            if value < lowest:
                best, lowest = point, value
    return best


def myers_khuri(
    points: Iterator[Array], at_centre: Array, most: int, settings: Settings, search: Search
) -> Asking[Array | None]:
    """The point of lowest mean before one that is significantly higher, or None if the centre's is lowest."""
    best, at_best = None, at_centre
    for point in itertools.islice(points, most // settings.centre_runs):
        span = yield from simulate(np.tile(point, (settings.centre_runs, 1)), "line", search)
        values = objectives(span, search.history)
        # An exact tie is a plateau without noise, where no rise would ever come.
        if not len(values) or values.mean() == at_best.mean() or p_higher(values, at_best) < settings.alpha:
            break
        if values.mean() < at_best.mean():
            best, at_best = point, values
    return best
