"""Several studies in one plot."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import INK, PLAIN, Panel, Plot
from grsm_dist.results.bootstrap import Estimate, mean_of, share_of
from grsm_dist.results.comparison import Comparison
from grsm_dist.results.curves import Curves, estimated_curves, fresh_curves
from grsm_dist.results.finals import finals_of, meets_constraints
from grsm_dist.spec.model import Objective
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.store.columns import numbers
from grsm_dist.store.reader import Snapshot

# Blue, orange and red have meanings of their own on these pages.
_COLOURS = "#00866b", "#8a4fbf", "#444c57", "#d1569a", "#8a8400", "#2aa5c9", "#7d4b32"
_MARKERS = "osD^vP"
_MOST_DOTS = 100

Line = tuple[int, str, Curves]
"""A study's place, its name and its curves."""


def compared_finals(studies: Sequence[Snapshot], comparison: Comparison) -> Plot:
    objective, finals = studies[0].spec.objective, [finals_of(study) for study in studies]
    if not any(own.valued.any() for own in finals):
        return Plot("No search has ended with a value, so there are no final points to draw.")
    outputs, left_out = drawing.shown_outputs(objective)
    panels = [
        Panel(
            f"Final {drawing.short(name, 22)}",
            partial(_draw_finals, objective, name, comparison, [own.y[name] for own in finals]),
        )
        for name in outputs
    ]
    caption = "Each small mark is the final point of one search. The black mark is their mean, with its 95% interval."
    caption += f" At most {_MOST_DOTS} of a study are drawn." * any(len(own.spent) > _MOST_DOTS for own in finals)
    caption += " Hollow marks are the searches' own estimates." * (not all(own.fresh for own in finals))
    return Plot(caption + left_out, panels)


def compared_progress(studies: Sequence[Snapshot], comparison: Comparison) -> Plot:
    objective, lines = studies[0].spec.objective, []
    longest = max(int(numbers(study.solutions, "spent").max(initial=0)) for study in studies)
    for place, (study, result) in enumerate(zip(studies, comparison.studies, strict=True)):
        # A search that stopped by itself would have had the same answer at any later point of its budget.
        arguments = study, objective.outputs, min(longest, result.budget) if result.ended else 0
        has_checkpoints = study.spec.study.checkpoints or result.method == "none"
        if curves := (has_checkpoints and fresh_curves(*arguments)) or estimated_curves(*arguments):
            lines.append((place, result.name, curves))
    if not lines:
        return Plot("No search has a value yet, so there is no progress to draw.")
    panels = [Panel(f"Mean {objective.output}", partial(_draw_means, objective, lines))]
    if objective.bounds:
        panels.append(Panel("Share feasible", partial(_draw_shares, objective, lines)))
    caption = "At the best point that each search had reached, with a 95% interval at each number of runs."
    caption += " Solid lines with marks come from fresh runs." * any(curves.fresh for *_, curves in lines)
    if unchecked := [name for _, name, curves in lines if not curves.fresh]:
        caption += (
            f" Dashed lines ({', '.join(unchecked)}) are the searches' own estimates, which flatter some methods more"
            " than others. For a fair comparison, run the studies with study.checkpoints set."
        )
    return Plot(caption, panels)


def _draw_finals(objective: Objective, output: str, comparison: Comparison, values: list[Array], axes: Axes) -> None:
    for place, (result, own) in enumerate(zip(comparison.studies, values, strict=True)):
        dots, colour = own[at_most(_MOST_DOTS, len(own))], _COLOURS[place % len(_COLOURS)]
        heights = place + np.linspace(-0.28, -0.05, len(dots))
        axes.plot(dots, heights, "o", color=colour, mfc=colour if result.fresh else "none", ms=3.5, alpha=0.7)
        if mean := result.y[output]:
            axes.plot(mean.value, place + 0.12, "D", color=INK, mfc=INK if result.fresh else "white", ms=5, zorder=3)
            if mean.interval:
                axes.plot(mean.interval, [place + 0.12] * 2, "|-", color=INK)
    axes.set_yticks(range(len(values)), [drawing.short(result.name, 16) for result in comparison.studies], **PLAIN)
    drawing.label_axes(axes, drawing.short(output))
    drawing.draw_bounds(axes, objective, output, upright=True)
    axes.set_ylim(len(values) - 0.5, -0.6)


def _draw_means(objective: Objective, lines: list[Line], axes: Axes) -> None:
    drawn = [_draw_line(line, line[2].y[objective.output], mean_of, axes) for line in lines]
    drawing.scale_to(axes, np.concatenate(drawn))
    drawing.label_axes(axes, "runs spent by a search", objective.output)


def _draw_shares(objective: Objective, lines: list[Line], axes: Axes) -> None:
    for line in lines:
        _draw_line(line, meets_constraints(objective, line[2].y).astype(float), share_of, axes)
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    drawing.label_axes(axes, "runs spent by a search", "searches at a feasible point")


def _draw_line(line: Line, values: Array, summarise: Callable[[Array], Estimate | None], axes: Axes) -> Array:
    place, name, curves = line
    estimates = [summarise(column) or Estimate(np.nan, None) for column in values.T]
    means, low, high = np.array([(own.value, *(own.interval or (np.nan, np.nan))) for own in estimates]).T
    colour, label = _COLOURS[place % len(_COLOURS)], drawing.entry(name)
    if curves.fresh:
        axes.plot(curves.spent, means, marker=_MARKERS[place % len(_MARKERS)], color=colour, ms=4, label=label)
    else:
        axes.step(curves.spent, means, "--", where="post", color=colour, label=label)
    if len(means) == 1:
        axes.vlines(curves.spent, low, high, color=colour)
    axes.fill_between(curves.spent, low, high, step=None if curves.fresh else "post", color=colour, alpha=0.14, lw=0)
    drawing.count_along_x(axes)
    return np.asarray(means)
