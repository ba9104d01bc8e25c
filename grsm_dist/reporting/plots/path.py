"""One search's path over the contours of a fitted surface, with the constraints' boundaries."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from grsm_dist.formatting import counted
from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import BOUND, FAINT, INK, MOST_DOTS, MOST_OUTPUTS, Panel, Plot
from grsm_dist.reporting.plots.grid import Side, cover, forbidden_in, grid_through, side_of
from grsm_dist.reporting.plots.scales import drawn_at, levels_of, scale_axis
from grsm_dist.results.attempts import failed_attempts
from grsm_dist.results.path import View, path_of, views_of
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.store.columns import vectors_in
from grsm_dist.store.reader import Snapshot

_NEAR = 0.2
"""To a run, as a share of the panel's side."""
_CONTOUR = "#5f86a8"
_SHADES = LinearSegmentedColormap.from_list("shades", ["#7fa6c9", "#f3f7fb"])
_BOUNDARIES = "solid", "dashed", "dashdot", "dotted"
_TITLES = "Whole search", "Close-up"


@dataclass(frozen=True)
class _Scene:
    spec: Spec
    space: Space
    path: Array
    failed: Array
    view: View


def path_plot(study: Snapshot, macroreplicate: int, pair: Sequence[str] | None = None) -> Plot:
    spec, space = study.spec, Space.of(study.spec)
    names = list(space.coordinates)
    if spec.method["name"] == "none":
        return Plot("This study made no search, so there is no path to draw.")
    if not len(study.runs):
        return Plot("No run has ended yet, so there is no path to draw.")
    path, failed = path_of(study, macroreplicate), vectors_in(failed_attempts(study), space)
    views = views_of(study, path)
    caption = f"The points that search {macroreplicate} moved through."
    if len(path) > MOST_DOTS:
        caption += f" Of those {len(path):,}, {MOST_DOTS} are drawn, evenly spaced."
        path = path[np.linspace(0, len(path) - 1, MOST_DOTS).round().astype(int)]
    scenes = {title: _Scene(spec, space, path, failed, view) for title, view in zip(_TITLES, views, strict=False)}
    if space.solved:
        caption += f" Not drawn, since an equality decides it: {', '.join(space.solved)}."
    caption += " The input constraints forbid any part that is hatched." * bool(space.constraints)
    if len(names) == 1:
        outputs, left_out = drawing.shown_outputs(spec.objective)
        panels = [
            Panel(f"{title}: {name}", partial(_draw_line, scene, column))
            for column, name in enumerate(outputs)
            for title, scene in scenes.items()
        ]
        return Plot(f"{caption} {_describe(spec, views, 'curves')}{left_out}", panels)
    moves = np.array([np.ptp(levels_of(own, path)) / own.given.half_width for own in space.coordinates.values()])
    pairs = [pair] if pair else [(names[first], names[second]) for first, second in drawing.shown_pairs(moves)]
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
    stepped = any(side_of(space, views[0], space.coordinates[name]).stepped for own in pairs for name in own)
    caption += " Where an input goes in steps, each value is a cell, and darker is better." * bool(
        stepped and views[0].fit
    )
    caption += " The surface is faded where no run is near." * bool(views[0].fit)
    return Plot(f"{caption} {_describe(spec, views, 'contours')}", panels)


def _describe(spec: Spec, views: Sequence[View], drawn: str) -> str:
    fits = []
    for title, view in zip(_TITLES, views, strict=False):
        if view.fit:
            shares = zip(spec.objective.outputs[:MOST_OUTPUTS], view.explained.tolist(), strict=False)
            explained = ", ".join(f"{share:.2f} for {name}" for name, share in shares if np.isfinite(share))
            order = "second" if view.order == 2 else "first"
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


def _draw_slice(scene: _Scene, pair: Sequence[str], axes: Axes) -> None:
    view, space = scene.view, scene.space
    across, up = sides = [side_of(space, view, space.coordinates[name]) for name in pair]
    _begin(axes, sides)
    vectors = grid_through(scene.path[-1], sides)
    forbidden = forbidden_in(space, vectors, sides)
    if view.fit:
        fitted = view.predict(vectors).T.reshape(-1, *forbidden.shape)
        if across.stepped or up.stepped:
            _draw_cells(scene.spec, sides, np.where(forbidden, np.nan, fitted), axes)
        else:
            _draw_surface(scene.spec, np.meshgrid(across.places, up.places), fitted, axes)
        _fade_far_from_runs(view, sides, axes)
    cover(axes, across.borders, up.borders, forbidden)
    failed = scene.failed[((scene.failed >= view.low) & (scene.failed <= view.high)).all(axis=1)]
    _draw_dots(_places(sides, view.x), axes, marker=".", color=FAINT, ms=3.5, label="runs")
    _draw_dots(_places(sides, failed), axes, marker="x", color=BOUND, ms=4, label="failed attempts")
    path = _places(sides, scene.path)
    axes.plot(*path.T, "o-", color=INK, ms=3.5, lw=1.4, label="path")
    if _in_view(sides, scene.path[0]):
        axes.plot(*path[0], "s", color=INK, mfc="white", ms=7, clip_on=False, label="start")
    axes.plot(*path[-1], "*", color=INK, mec="white", ms=16, clip_on=False, zorder=5, label="end")
    axes.set(xlim=across.borders[[0, -1]], ylim=up.borders[[0, -1]])
    scale_axis(axes, "x", across.own.given)
    scale_axis(axes, "y", up.own.given)
    drawing.label_axes(axes, *pair)


def _begin(axes: Axes, sides: Sequence[Side]) -> None:
    axes.set(**{f"{axis}scale": "log" for axis, side in zip("xy", sides, strict=False) if side.own.given.logged})


def _places(sides: Sequence[Side], vectors: Array) -> Array:
    return np.column_stack([drawn_at(side.own.given, levels_of(side.own, vectors)) for side in sides])


def _in_view(sides: Sequence[Side], vector: Array) -> bool:
    return all(side.edges[0] <= levels_of(side.own, vector[None])[0] <= side.edges[-1] for side in sides)


def _draw_cells(spec: Spec, sides: Sequence[Side], fitted: Array, axes: Axes) -> None:
    """Nothing lies between two steps, so no contour may cross from one to the next."""
    objective = spec.objective
    _paint(axes, sides, objective.sign * fitted[0], cmap=_SHADES, zorder=0)
    broken = np.zeros(fitted[0].shape, bool)
    for bound in objective.bounds:
        broken |= bound.slack(fitted[objective.outputs.index(bound.output)]) < 0
    if broken.any():
        _paint(axes, sides, np.where(broken, 1.0, np.nan), cmap=ListedColormap(["#f6dcdd"]), zorder=0.5)
        axes.plot([], [], "s", color="#f6dcdd", label="breaks a constraint")


def _paint(axes: Axes, sides: Sequence[Side], values: Array, **style: Any) -> None:
    # A cell that is NaN stays clear. It is drawn as a picture, since thousands of shapes would swell a page.
    axes.pcolormesh(sides[0].borders, sides[1].borders, values, rasterized=True, **style)


def _draw_surface(spec: Spec, grid: Sequence[Array], fitted: Array, axes: Axes) -> None:
    low, high = fitted[0].min(), fitted[0].max()
    levels = [level for level in MaxNLocator(8).tick_values(low, high) if low < level < high]
    if levels and high - low > 1e-12 * abs(high):
        contours = axes.contour(*grid, fitted[0], levels, colors=_CONTOUR, linewidths=0.8, linestyles="solid", zorder=1)
        axes.clabel(contours, fontsize=8, fmt=lambda level: f"{level:.13g}", zorder=1.7)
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


def _fade_far_from_runs(view: View, sides: Sequence[Side], axes: Axes) -> None:
    """A polynomial bends as it likes where there are no runs, and a boundary drawn there would be believed."""
    width = [np.ptp(side.levels) for side in sides]
    runs = KDTree(np.column_stack([levels_of(side.own, view.x) for side in sides]) / width)
    distances, _ = runs.query(np.stack(np.meshgrid(*(side.levels for side in sides)), axis=-1) / width)
    if distances.max() <= _NEAR:
        return
    if any(side.stepped for side in sides):
        far = np.where(distances > _NEAR, 1.0, np.nan)
        _paint(axes, sides, far, cmap=ListedColormap(["white"]), alpha=0.65, zorder=1.5)
    else:
        places = (side.places for side in sides)
        axes.contourf(*places, distances, levels=[_NEAR, 2], colors="white", alpha=0.65, zorder=1.5)


def _draw_line(scene: _Scene, column: int, axes: Axes) -> None:
    view, objective, ((name, own),) = scene.view, scene.spec.objective, scene.space.coordinates.items()
    (side,) = sides = [side_of(scene.space, view, own)]
    _begin(axes, sides)
    path, vectors = _places(sides, scene.path)[:, 0], grid_through(scene.path[-1], sides)
    forbidden = forbidden_in(scene.space, vectors, sides)
    runs = np.column_stack([_places(sides, view.x), view.y[:, column]])
    _draw_dots(runs, axes, marker=".", color=FAINT, ms=4, label="runs")
    if view.fit:
        fitted = np.where(forbidden, np.nan, view.predict(vectors)[:, column])
        if side.stepped:
            axes.hlines(fitted, side.borders[:-1], side.borders[1:], color=_CONTOUR, label="fitted")
        else:
            axes.plot(side.places, fitted, color=_CONTOUR, label="fitted")
    cover(axes, side.borders, np.array([0.0, 1.0]), forbidden[None], transform=axes.get_xaxis_transform())
    # Along the foot of the plot, since these have a place but no one value.
    foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 4}
    failed = np.column_stack([_places(sides, scene.failed), np.full(len(scene.failed), 0.09)])
    _draw_dots(failed, axes, marker="x", color=BOUND, ms=4, label="failed attempts", **foot)
    axes.plot(path, np.full(len(path), 0.04), "o-", color=INK, ms=3.5, label="path", **foot)
    if _in_view(sides, scene.path[0]):
        axes.plot(path[0], 0.04, "s", color=INK, mfc="white", ms=7, clip_on=False, label="start", **foot)
    axes.plot(path[-1], 0.04, "*", color=INK, mec="white", ms=16, clip_on=False, label="end", **foot)
    axes.axvline(path[-1], color=INK, linewidth=0.6)
    axes.margins(y=0.15)
    drawing.label_axes(axes, name, objective.outputs[column])
    drawing.draw_bounds(axes, objective, objective.outputs[column])
    axes.set_xlim(*side.borders[[0, -1]])
    scale_axis(axes, "x", own.given)


def _draw_dots(points: Array, axes: Axes, **style: Any) -> None:
    distinct = np.unique(points, axis=0)
    if len(distinct):
        axes.plot(*distinct[at_most(MOST_DOTS, len(distinct))].T, linestyle="", **style)
