"""What all plots share: panels, colours, and users' text kept as text."""

import io
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from grsm_dist.formatting import printable
from grsm_dist.spec.model import Objective
from grsm_dist.stats.arrays import Array

FRESH, ESTIMATE, BOUND, INK, FAINT = "#0b66b3", "#b86200", "#c0262d", "#1c2430", "#8a94a3"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Without these, Matplotlib would set a name such as `$x$` as a formula, or fail on it."""
MOST_OUTPUTS = 6
MOST_PAIRS = 3
MOST_DOTS = 400
_PANEL_INCHES = 4.7, 3.7
_LEGEND_LETTERS = 64
_MOST_ON_LOG_AXIS = 1e150
"""Matplotlib puts margins and ticks many decades beyond the data, where they would overflow."""


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Axes], None]


@dataclass(frozen=True)
class Plot:
    """A page lays the panels out to suit its width. With no panels, the caption says why."""

    caption: str
    panels: list[Panel] = field(default_factory=list)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def figure_of(panels: Sequence[Panel]) -> Figure:
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = _Figure(figsize=(columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9, color=FAINT)
        axes.locator_params("x", nbins=5)
        axes.locator_params("y", nbins=6)
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 6))
        axes.set_title(short(panel.title, 36), loc="left", fontsize=10.5, fontweight="bold", color=INK, **PLAIN)
        panel.draw(axes)
        _add_legend(axes)
    return figure


def short(text: str, most: int = 28) -> str:
    """One line that fits a plot. The middle goes, since names often differ at their ends."""
    line = " ".join(printable(text).split())
    return line if len(line) <= most else f"{line[: most // 2]}…{line[-(most // 2 - 1) :]}"


def entry(text: str) -> str:
    """A legend's label that begins with a user's text. Matplotlib would drop one that begins with `_`."""
    return f" {short(text)}"


def label_axes(axes: Axes, x: str = "", y: str = "") -> None:
    axes.set_xlabel(short(x, 40), fontsize=9.5, **PLAIN)
    axes.set_ylabel(short(y, 32), fontsize=9.5, **PLAIN)


def count_along_x(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def scale_to(axes: Axes, values: Array) -> None:
    """Goes logarithmic if the last part of a descent would otherwise be a flat line."""
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and 100 * values.min() < values.max() < _MOST_ON_LOG_AXIS:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def draw_bounds(axes: Axes, objective: Objective, output: str, upright: bool = False) -> None:
    """Draws the constraints on `output`, and shades what they rule out. Call it after all that sets the limits."""
    line, span = (axes.axvline, axes.axvspan) if upright else (axes.axhline, axes.axhspan)
    bounds = [bound for bound in objective.bounds if bound.output == output]
    for bound in bounds:
        line(bound.bound, color=BOUND, linewidth=1.2, label=entry(str(bound)))
    if bounds:
        axes.autoscale()
        low, high = axes.set_xlim(axes.get_xlim()) if upright else axes.set_ylim(axes.get_ylim())
        for bound in bounds:
            span(bound.bound, low if bound.sign > 0 else high, color=BOUND, alpha=0.06, linewidth=0, zorder=0)


def shown_outputs(objective: Objective) -> tuple[Sequence[str], str]:
    """The outputs that get a panel, and a sentence for the caption if others do not."""
    count = len(objective.outputs)
    note = f" Only the first {MOST_OUTPUTS} of {count:,} outputs are drawn." * (count > MOST_OUTPUTS)
    return objective.outputs[:MOST_OUTPUTS], note


def shown_pairs(weights: Array) -> list[tuple[int, int]]:
    """The pairs of inputs to draw: all, if they are few, and else the inputs of most weight, two by two."""
    if len(weights) <= 3:
        return list(itertools.combinations(range(len(weights)), 2))
    ranked = np.argsort(-weights, kind="stable").tolist()
    ranked = (ranked + ranked[:1])[: 2 * MOST_PAIRS]
    return [(min(pair), max(pair)) for pair in zip(ranked[::2], ranked[1::2], strict=False)]


def _width(labels: list[str], columns: int) -> int:
    lengths = np.array_split([len(label) for label in labels], min(columns, len(labels)))
    return sum(int(column.max()) + 6 for column in lengths)


def _add_legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    columns = next((count for count in (4, 3, 2) if _width(labels, count) <= _LEGEND_LETTERS), 1)
    # Under the axes, where it hides nothing. The pad is in font sizes, so it clears the label at any height.
    legend = axes.legend(
        handles,
        [""] * len(labels),
        loc="upper center",
        bbox_to_anchor=(0.46, 0),
        borderaxespad=4.2,
        borderpad=0,
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        columnspacing=1.0,
        handlelength=1.8,
        handletextpad=0.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label.strip(), **PLAIN)
