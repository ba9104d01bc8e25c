"""Slot use over time."""

from functools import partial

from matplotlib.axes import Axes

from grsm_dist.formatting import counted, duration, number
from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import ESTIMATE, FRESH, INK, Panel, Plot
from grsm_dist.results.attempts import SlotUse, slot_use
from grsm_dist.store.reader import Snapshot

_UNITS = ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)


def slots_plot(study: Snapshot) -> Plot:
    use = slot_use(study)
    if use is None:
        return Plot("No run has been timed yet, so there is no slot use to draw.")
    elapsed = float(use.edges[-1])
    caption = (
        f"{duration(use.simulated)} of simulation in {duration(elapsed)}, on {counted(use.nodes, 'node')}: "
        f"on average {number(use.simulated / elapsed, 3)} slots were busy. Only time inside the simulator counts."
    )
    caption += " Pauses before the study was resumed are cut out." * bool(use.resumed)
    return Plot(caption, [Panel("Busy slots", partial(_draw, use))])


def _draw(use: SlotUse, axes: Axes) -> None:
    unit, length = next((pair for pair in _UNITS if use.edges[-1] >= 3 * pair[1]), _UNITS[-1])
    edges = use.edges / length
    if use.searching.any():
        axes.stairs(use.searching, edges, fill=True, color=ESTIMATE, alpha=0.6, label="search runs")
    if use.judging.any():
        total = use.searching + use.judging
        axes.stairs(total, edges, baseline=use.searching, fill=True, color=FRESH, alpha=0.6, label="fresh runs")
    if use.resumed:
        moments = [moment / length for moment in use.resumed]
        axes.vlines(moments, 0, 1, INK, "dotted", label="resumed", transform=axes.get_xaxis_transform())
    axes.set(xlim=(0, edges[-1]), ylim=(0, None))
    drawing.label_axes(axes, f"{unit} since the first run", "runs in flight")
