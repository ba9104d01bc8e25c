"""An input along an axis: decades on a log axis, whole numbers at whole ticks, and choices by their labels."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from grsm_dist.formatting import value_text
from grsm_dist.reporting.plots.drawing import PLAIN, short
from grsm_dist.spec.coordinates import Coordinates
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.stats.arrays import Array

_MOST_LABELS = 12
_MOST_LETTERS = 40
"""That fit side by side under a panel."""


def places_of(given: Input, values: Sequence[Value]) -> Array:
    """Where values are drawn. A choice is at its place in the list."""
    return np.array([given.choices.index(value) for value in values] if given.choices else values, dtype=float)


def levels_of(own: Coordinates, vectors: Array) -> Array:
    """One number for each vector, even along the axis: its coordinate, or its word's place in the list."""
    return np.asarray(vectors[:, own.places].argmax(axis=1) if own.size > 1 else vectors[:, own.first], dtype=float)


def drawn_at(given: Input, levels: Array) -> Array:
    return np.asarray(10**levels) if given.logged else levels


def scale_axis(axes: Axes, side: Literal["x", "y"], given: Input) -> None:
    """Call it once the limits are known."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if given.choices:
        places = range(max(math.ceil(low), 0), min(math.floor(high) + 1, len(given.choices)))
        places = places[:: math.ceil(len(places) / _MOST_LABELS) or 1]
        labels = [short(value_text(given.choices[place]), 16) for place in places]
        slanted = side == "x" and max(map(len, labels), default=0) * len(labels) > _MOST_LETTERS
        axis.set_ticks(places, labels, **(PLAIN | {"rotation": 20, "ha": "right"} if slanted else PLAIN))
    elif given.logged:
        # Within one decade there may be no power of ten to label.
        decades = math.log10(high / low)
        subs = (1.0, 2.0, 5.0) if decades < 2 else (1.0,)
        whole = given.type == "int"
        axis.set_major_locator(MaxNLocator(4, integer=whole) if decades < 1 else LogLocator(subs=subs, numticks=6))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))
        axis.set_minor_formatter(NullFormatter())
    elif given.type == "int":
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
