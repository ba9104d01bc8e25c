"""The points at which a path plot draws its surface, and the marking of those that are forbidden."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from grsm_dist.reporting.plots.scales import drawn_at
from grsm_dist.results.path import View
from grsm_dist.spec.coordinates import Coordinates
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array

_POINTS, _POINTS_NEAR_WALLS = 45, 121
_MOST_STEPS = 60
"""An input with more values than this in view is drawn as if it had all."""
_FORBIDDEN = {"facecolor": "#e4e7ec", "edgecolor": "#a9b1bd", "hatch": "///", "linewidth": 0, "zorder": 1.8}


@dataclass(frozen=True)
class Side:
    """One input's part of a grid. See `scales.levels_of`."""

    own: Coordinates
    levels: Array
    edges: Array
    """Of the cell around each level."""
    stepped: bool

    @property
    def places(self) -> Array:
        return drawn_at(self.own.given, self.levels)

    @property
    def borders(self) -> Array:
        return drawn_at(self.own.given, self.edges)


def side_of(space: Space, view: View, own: Coordinates) -> Side:
    low, high = (0, own.size - 1) if own.size > 1 else (view.low[own.first], view.high[own.first])
    if not own.given.continuous:
        first, last = drawn_at(own.given, np.array([low, high])).round(2)
        if 1 < len(values := range(math.ceil(first), math.floor(last) + 1)) <= _MOST_STEPS:
            levels, edges = np.array(values, dtype=float), np.arange(values.start, values.stop + 1) - 0.5
            if own.given.logged:
                levels, edges = np.log10(levels), np.log10(edges)
            return Side(own, levels, edges.astype(float), True)
    levels = np.linspace(low, high, _POINTS_NEAR_WALLS if space.constraints else _POINTS)
    return Side(own, levels, np.concatenate([[low], levels[:-1] / 2 + levels[1:] / 2, [high]]), False)


def grid_through(point: Array, sides: Sequence[Side]) -> Array:
    """The vectors, with the first side running fastest, and all other inputs as at `point`."""
    levels = [each.ravel() for each in np.meshgrid(*(side.levels for side in sides))]
    vectors = np.tile(point, (len(levels[0]), 1))
    for side, own in zip(sides, levels, strict=True):
        vectors[:, side.own.places] = np.eye(side.own.size)[own.astype(int)] if side.own.size > 1 else own[:, None]
    return vectors


def forbidden_in(space: Space, vectors: Array, sides: Sequence[Side]) -> NDArray[np.bool_]:
    """A row for each level of the second side. Between steps, a cell is forbidden if any part of it may be."""
    shape = [len(side.levels) for side in reversed(sides)]
    forbidden = ~space.allowed(space.rounded(vectors)).reshape(shape)
    for axis, side in enumerate(reversed(sides)):
        if not side.stepped:
            along = np.moveaxis(forbidden, axis, 0)
            before = along.copy()
            along[1:] |= before[:-1]
            along[:-1] |= before[1:]
    return forbidden


def cover(axes: Axes, x: Array, y: Array, forbidden: NDArray[np.bool_], **style: Any) -> None:
    """Hides the forbidden cells, whose borders are `x` and `y`, under one hatched shape."""
    boxes = []
    for bottom, top, row in zip(y, y[1:], forbidden, strict=False):
        for left, right in x[np.flatnonzero(np.diff(row, prepend=False, append=False))].reshape(-1, 2):
            boxes.append([(left, bottom), (right, bottom), (right, top), (left, top)])
    if boxes:
        shape = Path.make_compound_path_from_polys(np.array(boxes))
        axes.add_patch(PathPatch(shape, label="forbidden", snap=False, **_FORBIDDEN, **style))
