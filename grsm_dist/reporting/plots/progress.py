"""Progress against the runs spent."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from grsm_dist.formatting import counted
from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import ESTIMATE, FRESH, Panel, Plot
from grsm_dist.results.curves import Curves, estimated_curves, fresh_curves
from grsm_dist.results.summary import WITHOUT_SEARCH
from grsm_dist.spec.model import Objective
from grsm_dist.store.reader import Snapshot


def progress_plot(study: Snapshot) -> Plot:
    objective = study.spec.objective
    outputs, left_out = drawing.shown_outputs(objective)
    if study.spec.method["name"] in WITHOUT_SEARCH:
        return Plot("This study made no search, so there is no progress to draw.")
    estimated, fresh = estimated_curves(study, outputs), fresh_curves(study, outputs)
    found = [curves for curves in (estimated, fresh) if curves]
    if not found:
        return Plot("No search has a value yet, so there is no progress to draw.")
    caption = "The outputs at the best point that a search had reached, against the runs that it had spent."
    if (searches := max(curves.searches for curves in found)) > 1:
        which = "ended searches" if len(study.solutions) else "searches, none of which has ended"
        caption += f" Lines and dots are medians over {searches:,} {which}; bands and bars span the middle 80% of them."
    if estimated:
        caption += " Dashed orange is the search's own estimate, which tends to flatter."
    if fresh:
        runs = study.spec.study.postreplicates
        bars = ", with 95% intervals" * (fresh.searches == 1 and runs > 1)
        caption += f" Blue dots are means of {counted(runs, 'fresh run')}{bars}."
    if not study.spec.study.checkpoints:
        caption += " For fresh runs along the way, set study.checkpoints in a new study."
    panels = [Panel(f"Progress of {name}", partial(_draw, objective, name, found)) for name in outputs]
    return Plot(caption + left_out, panels)


def _draw(objective: Objective, output: str, found: list[Curves], axes: Axes) -> None:
    drawn = []
    for curves in found:
        spent, many = curves.spent, curves.searches > 1
        low, median, high = np.nanquantile(curves.y[output], [0.1, 0.5, 0.9], axis=0)
        drawn += [low, high]
        if curves.fresh:
            axes.plot(spent, median, "o-" if len(spent) > 1 else "o", color=FRESH, ms=4.5, label="fresh runs", zorder=3)
            if many and len(spent) > 1:
                axes.fill_between(spent, low, high, color=FRESH, alpha=0.18, linewidth=0)
            else:
                below, above = (0 if many else margins[output][0] for margins in (curves.lower_margins, curves.margins))
                axes.vlines(spent, low - below, high + above, color=FRESH)
        else:
            marker = "o" if len(spent) == 1 else ""
            axes.step(
                spent, median, "--", where="post", color=ESTIMATE, marker=marker, mfc="none", label="own estimate"
            )
            if many:
                axes.fill_between(spent, low, high, step="post", color=ESTIMATE, alpha=0.14, linewidth=0)
    axes.update_datalim([(0, drawn[0][0])])
    axes.autoscale()
    drawing.count_along_x(axes)
    drawing.label_axes(axes, "runs spent by a search", output)
    if all(bound.output != output for bound in objective.bounds):
        drawing.scale_to(axes, np.concatenate(drawn))
    drawing.draw_bounds(axes, objective, output)
