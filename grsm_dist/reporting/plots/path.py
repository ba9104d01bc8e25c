"""One search's path over the contours of a fitted surface, with the constraints' boundaries."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from grsm_dist.formatting import counted
from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import BOUND, FAINT, INK, MOST_DOTS, MOST_OUTPUTS, Panel, Plot
from grsm_dist.results.attempts import failed_attempts
from grsm_dist.results.path import View, path_of, points_in, views_of
from grsm_dist.spec.model import Spec
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.store.reader import Snapshot

_GRID = 45
_NEAR = 0.2
"""To a run, as a share of the panel's side."""
_CONTOUR = "#5f86a8"
_BOUNDARIES = "solid", "dashed", "dashdot", "dotted"
_TITLES = "Whole search", "Close-up"


@dataclass(frozen=True)
class _Scene:
    spec: Spec
    path: Array
    failed: Array
    view: View


def path_plot(study: Snapshot, macroreplicate: int, pair: tuple[int, int] | None = None) -> Plot:
    spec, names = study.spec, list(study.spec.inputs)
    if spec.method["name"] == "none":
        return Plot("This study made no search, so there is no path to draw.")
    if not len(study.runs):
        return Plot("No run has ended yet, so there is no path to draw.")
    path, failed = path_of(study, macroreplicate), points_in(study, failed_attempts(study))
    views = views_of(study, path)
    caption = f"The points that search {macroreplicate} moved through."
    if len(path) > MOST_DOTS:
        caption += f" Of those {len(path):,}, {MOST_DOTS} are drawn, evenly spaced."
        path = path[np.linspace(0, len(path) - 1, MOST_DOTS).round().astype(int)]
    scenes = {title: _Scene(spec, path, failed, view) for title, view in zip(_TITLES, views, strict=False)}
    if len(names) == 1:
        outputs, left_out = drawing.shown_outputs(spec.objective)
        panels = [
            Panel(f"{title}: {name}", partial(_draw_line, scene, column))
            for column, name in enumerate(outputs)
            for title, scene in scenes.items()
        ]
        return Plot(f"{caption} {_describe(spec, views, 'curves')}{left_out}", panels)
    moves = np.ptp(path, axis=0) / [given.half_width for given in spec.inputs.values()]
    pairs = [pair] if pair else drawing.shown_pairs(moves)
    panels = [
        Panel(f"{title}: {spec.objective.output}", partial(_draw_slice, scene, own))
        for own in pairs
        for title, scene in scenes.items()
    ]
    if len(names) > 2:
        caption += " Each panel is a slice, with the other inputs held at the end of the path; the path and the runs"
        caption += " are projected onto it, so only the end lies on these contours."
        caption += " The inputs drawn are those that moved most." * (len(names) > 2 * drawing.MOST_PAIRS)
    if spec.objective.bounds and views[0].fit:
        caption += " Red shading is where a fitted constraint is broken."
        caption += f" Only the first {MOST_OUTPUTS} boundaries have a line." * (
            len(spec.objective.bounds) > MOST_OUTPUTS
        )
    caption += " The surface is faded where no run is near." * bool(views[0].fit)
    return Plot(f"{caption} {_describe(spec, views, 'contours')}", panels)


def _describe(spec: Spec, views: Sequence[View], drawn: str) -> str:
    fits = []
    for title, view in zip(_TITLES, views, strict=False):
        if view.fit:
            shares = zip(spec.objective.outputs[:MOST_OUTPUTS], view.explained.tolist(), strict=False)
            explained = ", ".join(f"{share:.2f} for {name}" for name, share in shares if np.isfinite(share))
            order = "second" if view.fit.order == 2 else "first"
            fits.append(
                f"{title}: {order} order, {counted(len(view.x), 'run')}{f', R² {explained}' * bool(explained)}."
            )
    if not fits:
        return "The runs are too few, or too much alike, to fit a surface to."
    return (
        f"The {drawn} are a sketch made for this plot, not a model that the search used: polynomials fitted by least "
        "squares to the runs of all searches in each panel's range. Trust them only near the grey dots. "
        + " ".join(fits)
    )


def _draw_slice(scene: _Scene, pair: tuple[int, int], axes: Axes) -> None:
    view, columns, names = scene.view, list(pair), list(scene.spec.inputs)
    if view.fit:
        grid = np.meshgrid(*(np.linspace(view.low[column], view.high[column], _GRID) for column in pair))
        points = np.tile(scene.path[-1], (_GRID**2, 1))
        points[:, columns] = np.column_stack([side.ravel() for side in grid])
        _draw_surface(scene.spec, grid, view.predict(points).T.reshape(-1, _GRID, _GRID), axes)
        _fade_far_from_runs(view, columns, grid, axes)
    failed = scene.failed[((scene.failed >= view.low) & (scene.failed <= view.high)).all(axis=1)]
    _draw_dots(view.x[:, columns], axes, marker=".", color=FAINT, ms=3.5, label="runs")
    _draw_dots(failed[:, columns], axes, marker="x", color=BOUND, ms=4, label="failed attempts")
    path = scene.path[:, columns]
    axes.plot(*path.T, "o-", color=INK, ms=3.5, lw=1.4, label="path")
    if ((path[0] >= view.low[columns]) & (path[0] <= view.high[columns])).all():
        axes.plot(*path[0], "s", color=INK, mfc="white", ms=7, clip_on=False, label="start")
    axes.plot(*path[-1], "*", color=INK, mec="white", ms=16, clip_on=False, zorder=5, label="end")
    axes.set(xlim=(view.low[pair[0]], view.high[pair[0]]), ylim=(view.low[pair[1]], view.high[pair[1]]))
    drawing.label_axes(axes, names[pair[0]], names[pair[1]])


def _draw_surface(spec: Spec, grid: Sequence[Array], fitted: Array, axes: Axes) -> None:
    low, high = fitted[0].min(), fitted[0].max()
    levels = [level for level in MaxNLocator(8).tick_values(low, high) if low < level < high]
    if levels and high - low > 1e-12 * abs(high):
        contours = axes.contour(*grid, fitted[0], levels, colors=_CONTOUR, linewidths=0.8, linestyles="solid", zorder=1)
        axes.clabel(contours, fontsize=8, fmt=lambda level: f"{level:.13g}")
    bounds, outputs = spec.objective.bounds, spec.objective.outputs
    slacks = [bound.slack(fitted[outputs.index(bound.output)]) for bound in bounds]
    for bound, slack, style in zip(bounds[:MOST_OUTPUTS], slacks, itertools.cycle(_BOUNDARIES), strict=False):
        if slack.min() < 0 < slack.max():
            axes.contour(*grid, slack, levels=[0], colors=BOUND, linewidths=1.4, linestyles=style, zorder=1)
            axes.plot([], [], color=BOUND, linestyle=style, label=drawing.entry(str(bound)))
    if slacks:
        worst = np.min([slack / (np.abs(slack).max() or 1) for slack in slacks], axis=0)
        if worst.min() < 0:
            axes.contourf(*grid, worst, levels=[-2, 0], colors=BOUND, alpha=0.08, zorder=0)


def _fade_far_from_runs(view: View, columns: list[int], grid: Sequence[Array], axes: Axes) -> None:
    """A polynomial bends as it likes where there are no runs, and a boundary drawn there would be believed."""
    width = (view.high - view.low)[columns]
    distances, _ = KDTree(view.x[:, columns] / width).query(np.stack(grid, axis=-1) / width)
    if distances.max() > _NEAR:
        axes.contourf(*grid, distances, levels=[_NEAR, 2], colors="white", alpha=0.65, zorder=1.5)


def _draw_line(scene: _Scene, column: int, axes: Axes) -> None:
    view, objective, path = scene.view, scene.spec.objective, scene.path[:, 0]
    runs = np.column_stack([view.x[:, 0], view.y[:, column]])
    _draw_dots(runs, axes, marker=".", color=FAINT, ms=4, label="runs")
    if view.fit:
        line = np.linspace(view.low, view.high, _GRID)
        axes.plot(line, view.predict(line)[:, column], color=_CONTOUR, label="fitted")
    # Along the foot of the plot, since these have a place but no one value.
    foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 4}
    failed = np.column_stack([scene.failed[:, 0], np.full(len(scene.failed), 0.09)])
    _draw_dots(failed, axes, marker="x", color=BOUND, ms=4, label="failed attempts", **foot)
    axes.plot(path, np.full(len(path), 0.04), "o-", color=INK, ms=3.5, label="path", **foot)
    if view.low[0] <= path[0] <= view.high[0]:
        axes.plot(path[0], 0.04, "s", color=INK, mfc="white", ms=7, clip_on=False, label="start", **foot)
    axes.plot(path[-1], 0.04, "*", color=INK, mec="white", ms=16, clip_on=False, label="end", **foot)
    axes.axvline(path[-1], color=INK, linewidth=0.6)
    axes.margins(y=0.15)
    drawing.label_axes(axes, next(iter(scene.spec.inputs)), objective.outputs[column])
    drawing.draw_bounds(axes, objective, objective.outputs[column])
    axes.set_xlim(view.low[0], view.high[0])


def _draw_dots(points: Array, axes: Axes, **style: Any) -> None:
    distinct = np.unique(points, axis=0)
    if len(distinct):
        axes.plot(*distinct[at_most(MOST_DOTS, len(distinct))].T, linestyle="", **style)
