"""The region of interest: its designs, and the lowest point of a surface within it and the bounds."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from grsm_dist.methods.walls import Walls, moved_inside, walls_at
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.canonical import Surface, canonical_analysis, ridge_point
from grsm_dist.stats.designs import axial_points, fractional_factorial, full_factorial, one_at_a_time

_MANY_INPUTS = 10
"""Above this the first phase uses a resolution-III design (section 2.2.2)."""
_MOST_FACES = 200
"""The sets of walls along which a lowest point is sought."""


@dataclass(frozen=True)
class Region:
    """Coded units are half widths from the centre."""

    centre: Array
    half_width: Array
    space: Space

    def coded(self, points: Array) -> Array:
        return (points - self.centre) / self.half_width

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.coded(self.space.low), self.coded(self.space.high)

    def natural(self, coded: Array) -> Array:
        """The nearest allowed points."""
        return self.space.nearest(self._in_box(coded), self.centre)

    def design(self, coded: Array) -> Array:
        """One that would break an input constraint is moved inside as a whole, and so keeps its rank."""
        return moved_inside(self.space, self._in_box(coded), self.centre)

    def lowest_point(self, surface: Surface) -> tuple[Array, bool]:
        """As `lowest_point`, and within the input constraints."""
        if not self.space.constraints:
            return lowest_point(surface, *self.bounds)
        return _lowest_between(surface, walls_at(self.space, self.centre, self.half_width, bounds=True))

    def _in_box(self, coded: Array) -> Array:
        """What would lie outside the box is put exactly on its bound, so the centre itself may lie on one."""
        low, high = self.bounds
        points = np.clip(self.centre + coded * self.half_width, self.space.low, self.space.high)
        return np.where(coded <= low, self.space.low, np.where(coded >= high, self.space.high, points))


def radius(inputs: int) -> float:
    """The distance of the corners. One input takes that of two, or its axial points would repeat the corners."""
    return math.sqrt(max(inputs, 2))


def corners(inputs: int, order: int, design: str) -> Array:
    if order == 1 and not shares_corners(inputs, design):
        return one_at_a_time(inputs) if design == "one_at_a_time" else fractional_factorial(inputs, 3)
    return full_factorial(inputs) if design == "full" and inputs <= _MANY_INPUTS else fractional_factorial(inputs, 5)


def shares_corners(inputs: int, design: str) -> bool:
    """Whether the second phase can build on the first one's design."""
    return inputs <= _MANY_INPUTS and design != "one_at_a_time"


def star(inputs: int) -> Array:
    return axial_points(inputs, radius(inputs))


def replicated(design: Array, replication: float, rng: np.random.Generator) -> Array:
    """`replication` times as many runs, spread evenly; those left over go to points drawn at random."""
    copies, extra = divmod(math.ceil(replication * len(design)), len(design))
    return np.concatenate([design] * copies + [design[rng.permutation(len(design))[:extra]]])


def lowest_point(surface: Surface, low: Array, high: Array) -> tuple[Array, bool]:
    """The coded point that section 2.2.7 moves to, and whether it is a minimum inside the region.

    If it is not, it comes from ridge analysis. An input that would leave the box is held at its bound, and the
    analysis is repeated for the others.
    """
    point, free = np.zeros(len(low)), np.ones(len(low), dtype=bool)
    while free.any():
        point[free] = 0
        rest = Surface(0.0, surface.gradient(point)[free], surface.curvature[np.ix_(free, free)])
        reach = math.sqrt(max(radius(len(point)) ** 2 - float(point @ point), 0))
        minimum = _minimum_within(rest, reach)
        point[free] = ridge_point(rest, reach) if minimum is None else minimum
        outside = (point < low) | (point > high)
        if not outside.any():
            return point, minimum is not None
        point, free = np.clip(point, low, high), free & ~outside
    return point, True


def _lowest_between(surface: Surface, walls: Walls) -> tuple[Array, bool]:
    """Each wall that the lowest point lies beyond is held in turn, and the analysis repeated along it."""
    size = len(surface.slopes)
    found, sets = [(np.zeros(size), False)], [frozenset[int]()]
    for held in itertools.islice(sets, _MOST_FACES):
        point: Array = np.zeros(size)
        along: Array = np.eye(size)
        if rows := sorted(held):
            point = np.asarray(np.linalg.lstsq(walls.normals[rows], -walls.gaps[rows], rcond=None)[0], dtype=float)
            along = np.linalg.svd(walls.normals[rows])[2][np.linalg.matrix_rank(walls.normals[rows]) :].T
        if (room := radius(size) ** 2 - float(point @ point)) <= 0:
            continue
        minimum: Array | None = np.zeros(0)
        if along.size:
            rest = Surface(0.0, surface.gradient(point) @ along, along.T @ surface.curvature @ along)
            minimum = _minimum_within(rest, math.sqrt(room))
            point = point + along @ (ridge_point(rest, math.sqrt(room)) if minimum is None else minimum)
        beyond = np.flatnonzero(walls.gaps + walls.normals @ point < -1e-9).tolist()
        sets += [held | {wall} for wall in beyond if held | {wall} not in sets]
        if not beyond:
            found.append((point, minimum is not None))
    return min(reversed(found), key=lambda each: surface.value(each[0]))


def _minimum_within(surface: Surface, reach: float) -> Array | None:
    canonical = canonical_analysis(surface)
    if canonical.eigenvalues[-1] < 0 or np.linalg.norm(canonical.point) > reach:
        return None
    # The floor of a level valley is a minimum too; a valley that falls along its length has none.
    falling = np.abs(surface.gradient(canonical.point)).max() > 1e-6 * np.abs(surface.slopes).max()
    return None if canonical.nature == "ridge" and falling else canonical.point
