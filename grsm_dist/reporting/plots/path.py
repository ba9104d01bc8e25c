"""One search's path over the contours of a fitted surface, with the constraints' boundaries."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial import KDTree

from grsm_dist.formatting import counted
from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import BOUND, FAINT, INK, MOST_DOTS, MOST_OUTPUTS, Panel, Plot
from grsm_dist.reporting.plots.grid import Side, cover, forbidden_in, grid_through, side_of
from grsm_dist.reporting.plots.scales import drawn_at, levels_of, scale_axis
from grsm_dist.results.answer import Answer
from grsm_dist.results.attempts import failed_attempts
from grsm_dist.results.path import View, path_of, views_of
from grsm_dist.results.summary import WITHOUT_SEARCH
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
_PRECISE, _CLEAR = 12, 3
"""A boundary is drawn only where its output changes by so many standard errors of the fit across the panel.
Elsewhere a point is shaded only if it is so many beyond the bound."""


@dataclass(frozen=True)
class _Scene:
    spec: Spec
    space: Space
    path: Array
    failed: Array
    view: View
    star: str
    """What the centre is called."""


def path_plot(study: Snapshot, macroreplicate: int, best: Answer | None, pair: Sequence[str] | None = None) -> Plot:
    spec, space = study.spec, Space.of(study.spec)
    names = list(space.coordinates)
    if spec.method["name"] in WITHOUT_SEARCH:
        return Plot("This study made no search, so there is no path to draw.")
    if not len(study.runs):
        return Plot("No run has ended yet, so there is no path to draw.")
    path, failed = path_of(study, macroreplicate), vectors_in(failed_attempts(study), space)
    centre, star = path[-1], "end"
    if best and best.macroreplicate == macroreplicate:
        centre, star = space.to_vectors([tuple(best.x.values())])[0], "answer"
    views = dict(zip((f"Around the {star}", "Whole search"), views_of(study, path, centre), strict=False))
    search = f"search {macroreplicate}" if spec.study.macroreplicates > 1 else "the search"
    caption = f"The points that {search} moved through."
    if len(path) > MOST_DOTS:
        caption += f" Of those {len(path):,}, {MOST_DOTS} are drawn, evenly spaced."
        path = path[np.linspace(0, len(path) - 1, MOST_DOTS).round().astype(int)]
    scenes = {title: _Scene(spec, space, path, failed, view, star) for title, view in views.items()}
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
        for place, (title, scene) in enumerate(scenes.items())
        if not place or _differ(space, [*views.values()], own)
    ]
    if len(names) > 2:
        caption += f" Each panel is a slice, with the other inputs as at the {star}, onto which the path and the runs"
        caption += " are projected." + " The inputs drawn are those that moved most." * (
            len(names) > 2 * drawing.MOST_PAIRS
        )
    supported = np.any([view.supported for view in views.values()], axis=0)
    if any(supported[spec.objective.outputs.index(bound.output)] for bound in spec.objective.bounds):
        caption += " Red is where a constraint is broken, drawn only where runs are near and the fit is precise."
        caption += f" Only the first {MOST_OUTPUTS} boundaries have a line." * (
            len(spec.objective.bounds) > MOST_OUTPUTS
        )
    sides = (side_of(space, view, space.coordinates[name]) for view in views.values() for own in pairs for name in own)
    if supported[0] and any(side.stepped for side in sides):
        caption += " Where an input goes in steps, each value is a cell, and darker is better."
    return Plot(f"{caption} {_describe(spec, views, 'contours')}", panels)


def _differ(space: Space, views: Sequence[View], pair: Sequence[str]) -> bool:
    """Whether the views show different ranges of these inputs."""
    sides = ([side_of(space, view, space.coordinates[name]).levels for view in views] for name in pair)
    return not all(np.array_equal(close, whole) for close, whole in sides)


def _describe(spec: Spec, views: Mapping[str, View], drawn: str) -> str:
    fits = []
    for title, view in views.items():
        if view.fit:
            names = spec.objective.outputs[:MOST_OUTPUTS]
            explained = ", ".join(
                f"{share:.2f} for {name}{'' if supported else ' (too poor a fit to draw)'}"
                for name, share, supported in zip(names, view.explained.tolist(), view.supported, strict=False)
                if np.isfinite(share)
            )
            points = f"{'second' if view.order == 2 else 'first'} order, {counted(len(view.fit.points), 'point')}"
            fits.append(f"{title}: {points}{f', R² {explained}' * bool(explained)}.")
    if not fits:
        return "The runs are too few, or too much alike, to fit a surface to."
    sketch = f"The {drawn} are a sketch, fitted by least squares to the runs in each panel. "
    return sketch * any(view.supported.any() for view in views.values()) + " ".join(fits)


def _draw_slice(scene: _Scene, pair: Sequence[str], axes: Axes) -> None:
    view, space = scene.view, scene.space
    across, up = sides = [side_of(space, view, space.coordinates[name]) for name in pair]
    _begin(axes, sides)
    vectors = grid_through(view.centre, sides)
    forbidden = forbidden_in(space, vectors, sides)
    if view.supported.any():
        fitted, errors = (each(vectors).T.reshape(-1, *forbidden.shape) for each in (view.predict, view.errors))
        fitted[~view.supported] = np.nan
        distances = _distances_to_runs(view, sides)
        slacks = _supported_slacks(scene.spec, fitted, errors, distances <= _NEAR)
        if across.stepped or up.stepped:
            _draw_cells(scene.spec.objective.sign * np.where(forbidden, np.nan, fitted[0]), slacks, sides, axes)
        else:
            _draw_surface(fitted[0], slacks, np.meshgrid(across.places, up.places), axes)
        _fade(distances, sides, axes)
    cover(axes, across.borders, up.borders, forbidden)
    failed = scene.failed[((scene.failed >= view.low) & (scene.failed <= view.high)).all(axis=1)]
    _draw_dots(_places(sides, view.x), axes, marker=".", color=FAINT, ms=3.5, label="runs")
    _draw_dots(_places(sides, failed), axes, marker="x", color=BOUND, ms=4, label="failed attempts")
    path = _places(sides, scene.path)
    axes.plot(*path.T, "o-", color=INK, ms=3.5, lw=1.4, label="path")
    if _in_view(sides, scene.path[0]):
        axes.plot(*path[0], "s", color=INK, mfc="white", ms=7, clip_on=False, label="start")
    (centre,) = _places(sides, view.centre[None])
    axes.plot(*centre, "*", color=INK, mec="white", ms=16, clip_on=False, zorder=5, label=scene.star)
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


def _supported_slacks(spec: Spec, fitted: Array, errors: Array, near: NDArray[np.bool_]) -> dict[str, Array]:
    """By constraint. A slack is NaN wherever a boundary would rest on noise, or on no run at all."""
    slacks = {}
    for bound in spec.objective.bounds if near.any() else ():
        output = spec.objective.outputs.index(bound.output)
        slack = bound.slack(fitted[output])
        known = near & (errors[output] <= np.maximum(np.ptp(slack[near]) / _PRECISE, np.abs(slack) / _CLEAR))
        if known.any():
            slacks[str(bound)] = np.where(known, slack, np.nan)
    return slacks


def _draw_cells(objective: Array, slacks: Mapping[str, Array], sides: Sequence[Side], axes: Axes) -> None:
    """Nothing lies between two steps, so no contour may cross from one to the next."""
    if np.isfinite(objective).any():
        _paint(axes, sides, objective, cmap=_SHADES, zorder=0)
    if (broken := np.any([slack < 0 for slack in slacks.values()], axis=0)).any():
        _paint(axes, sides, np.where(broken, 1.0, np.nan), cmap=ListedColormap(["#f6dcdd"]), zorder=0.5)
        axes.plot([], [], "s", color="#f6dcdd", label="breaks a constraint")


def _paint(axes: Axes, sides: Sequence[Side], values: Array, **style: Any) -> None:
    # A cell that is NaN stays clear. It is drawn as a picture, since thousands of shapes would swell a page.
    axes.pcolormesh(sides[0].borders, sides[1].borders, values, rasterized=True, **style)


def _draw_surface(objective: Array, slacks: Mapping[str, Array], grid: Sequence[Array], axes: Axes) -> None:
    low, high = objective.min(), objective.max()
    if high - low > 1e-12 * abs(high):
        levels = [level for level in MaxNLocator(8).tick_values(low, high) if low < level < high]
        contours = axes.contour(*grid, objective, levels, colors=_CONTOUR, linewidths=0.8, linestyles="solid", zorder=1)
        axes.clabel(contours, fontsize=8, fmt=lambda level: f"{level:.13g}", zorder=1.7)
    for (name, slack), style in zip([*slacks.items()][:MOST_OUTPUTS], itertools.cycle(_BOUNDARIES), strict=False):
        if np.nanmin(slack) < 0 < np.nanmax(slack):
            axes.contour(*grid, slack, levels=[0], colors=BOUND, linewidths=1.4, linestyles=style, zorder=1)
            axes.plot([], [], color=BOUND, linestyle=style, label=drawing.entry(name))
    if broken := [slack / np.nanmax(np.abs(slack)) for slack in slacks.values() if np.nanmin(slack) < 0]:
        axes.contourf(*grid, np.fmin.reduce(broken), levels=[-2, 0], colors=BOUND, alpha=0.08, zorder=0)


def _distances_to_runs(view: View, sides: Sequence[Side]) -> Array:
    """From each point of the grid, as a share of the panel's side."""
    width = [np.ptp(side.levels) for side in sides]
    runs = KDTree(np.column_stack([levels_of(side.own, view.x) for side in sides]) / width)
    return np.asarray(runs.query(np.stack(np.meshgrid(*(side.levels for side in sides)), axis=-1) / width)[0])


def _fade(distances: Array, sides: Sequence[Side], axes: Axes) -> None:
    """A polynomial bends as it likes where there are no runs."""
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
    path, vectors = _places(sides, scene.path)[:, 0], grid_through(view.centre, sides)
    forbidden = forbidden_in(scene.space, vectors, sides)
    runs = np.column_stack([_places(sides, view.x), view.y[:, column]])
    _draw_dots(runs, axes, marker=".", color=FAINT, ms=4, label="runs")
    if view.supported[column]:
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
    centre = _places(sides, view.centre[None])[0, 0]
    axes.plot(centre, 0.04, "*", color=INK, mec="white", ms=16, clip_on=False, label=scene.star, **foot)
    axes.axvline(centre, color=INK, linewidth=0.6)
    axes.margins(y=0.15)
    drawing.label_axes(axes, name, objective.outputs[column])
    drawing.draw_bounds(axes, objective, objective.outputs[column])
    axes.set_xlim(*side.borders[[0, -1]])
    scale_axis(axes, "x", own.given)


def _draw_dots(points: Array, axes: Axes, **style: Any) -> None:
    distinct = np.unique(points, axis=0)
    if len(distinct):
        axes.plot(*distinct[at_most(MOST_DOTS, len(distinct))].T, linestyle="", **style)
