"""The trade-off between the objective and the bound that a sweep moves."""

import io
import warnings
from functools import partial
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes

from grsm_dist.reporting.plots.drawing import BOUND, ESTIMATE, FRESH, Panel, figure_of, label_axes
from grsm_dist.results.sweep import Sweep, SweepPoint

_STYLES: dict[str, dict[str, Any]] = {
    "fresh runs, 95% interval": {"color": FRESH, "marker": "o"},
    "own estimate": {"color": ESTIMATE, "marker": "o", "mfc": "none"},
    "may miss a constraint": {"color": BOUND, "marker": "x"},
}


def sweep_svg(sweep: Sweep) -> bytes:
    file = io.BytesIO()
    with (
        matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "grsm"}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = figure_of([Panel(f"Best {sweep.objective} at each bound", partial(_draw, sweep))])
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()


def _draw(sweep: Sweep, axes: Axes) -> None:
    line, labelled = [], set()
    for point in sweep.points:
        if not point.best or sweep.objective not in point.best.y:
            continue
        bound, value, kind = point.constraint.bound, point.best.y[sweep.objective], _kind(point)
        axes.plot(
            [bound], [value], linestyle="none", label=None if kind in labelled else kind, zorder=3, **_STYLES[kind]
        )
        labelled.add(kind)
        if interval := point.best.intervals.get(sweep.objective):
            axes.vlines(bound, *interval, color=_STYLES[kind]["color"])
        if not point.in_doubt:
            line.append((bound, value))
    if len(line) > 1:
        axes.plot(*zip(*line, strict=True), color=FRESH, linewidth=1, alpha=0.5)
    moved = sweep.points[0].constraint
    label_axes(axes, f"{moved.output} at {'least' if moved.sign > 0 else 'most'}", sweep.objective)


def _kind(point: SweepPoint) -> str:
    fresh, estimated, doubtful = _STYLES
    return doubtful if point.in_doubt else fresh if point.best and point.best.replicates else estimated
