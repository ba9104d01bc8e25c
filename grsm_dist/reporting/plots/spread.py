"""The spread of the final points over the macro-replicates."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from grsm_dist.reporting.plots import drawing
from grsm_dist.reporting.plots.drawing import BOUND, ESTIMATE, FRESH, INK, MOST_DOTS, Panel, Plot
from grsm_dist.reporting.plots.scales import places_of, scale_axis
from grsm_dist.results.answer import Answer
from grsm_dist.results.finals import Finals, finals_of
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.model import Objective
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import AFTER_CHOICE


class _Quantity(NamedTuple):
    name: str
    places: Array
    given: Input | None = None
    """If it is an input."""


def spread_plot(study: Snapshot, best: Answer | None) -> Plot:
    finals, objective = finals_of(study), study.spec.objective
    if study.spec.method["name"] == "none":
        return Plot("This study made no search, so every macro-replicate ends at the start.")
    if (count := int(finals.valued.sum())) < 2:
        return Plot(
            "It takes two ended searches to show how much the final point owes to luck."
            + " Raise study.macroreplicates for more." * (study.spec.study.macroreplicates == 1)
        )
    outputs, left_out = drawing.shown_outputs(objective)
    free = {name: given for name, given in study.spec.inputs.items() if not given.fixed}
    inputs = [_Quantity(name, places_of(given, finals.x[name]), given) for name, given in free.items()]
    value = _Quantity(objective.output, finals.y[objective.output])
    draw = partial(_scatter, objective, finals, best.macroreplicate if best else None)
    pairs = [(inputs[a], inputs[b]) for a, b in drawing.shown_pairs(np.array(list(map(_steps_apart, inputs))))]
    panels = [
        Panel(f"Final {a.name} and {b.name}", partial(draw, a, b, False)) for a, b in pairs or [(inputs[0], value)]
    ]
    panels += [
        Panel(f"Final {name} and {value.name}", partial(draw, _Quantity(name, finals.y[name]), value, True))
        for name in outputs[1:]
    ]
    if len(outputs) == 1:
        panels.append(Panel(f"Final {value.name}", partial(_histogram, objective, finals)))
    caption = "Each mark is the final point of one search."
    if best and best.source in AFTER_CHOICE:
        caption += " The star has the means that it was chosen on. Those in the answer come from later runs."
    if best and best.verification and best.verification.moved_from:
        caption += " Verification stepped back from the star, so the answer lies beside it."
    caption += f" A random {MOST_DOTS} of the {count:,} are drawn." * (count > MOST_DOTS)
    if len(inputs) > 2 * len(pairs) > 0:
        caption += " The inputs drawn are those that differ most, in units of their steps."
    return Plot(caption + left_out, panels)


def _scatter(
    objective: Objective, finals: Finals, chosen: int | None, x: _Quantity, y: _Quantity, bounded: bool, axes: Axes
) -> None:
    rows = np.flatnonzero(finals.valued)
    rows = rows[at_most(MOST_DOTS, len(rows))]
    good, bad = rows[finals.feasible[rows]], rows[~finals.feasible[rows]]
    colour = FRESH if finals.fresh else ESTIMATE
    if len(good):
        label = "feasible" if objective.bounds else "final point"
        axes.plot(
            x.places[good], y.places[good], "o", color=colour, mfc=colour if finals.fresh else "none", ms=5, label=label
        )
    if len(bad):
        axes.plot(x.places[bad], y.places[bad], "x", color=BOUND, ms=5, label="not feasible")
    if (own := finals.macroreplicates == chosen).any():
        axes.plot(x.places[own], y.places[own], "*", color=INK, mec="white", ms=15, label="recommended")
    _scale(axes, "x", x)
    _scale(axes, "y", y)
    drawing.label_axes(axes, x.name, y.name)
    if bounded:
        drawing.draw_bounds(axes, objective, x.name, upright=True)


def _steps_apart(quantity: _Quantity) -> float:
    assert quantity.given
    return (
        float(np.ptp(np.log10(quantity.places) if quantity.given.logged else quantity.places))
        / quantity.given.half_width
    )


def _scale(axes: Axes, side: Literal["x", "y"], quantity: _Quantity) -> None:
    if not (given := quantity.given):
        return
    if given.logged:
        axes.set(**{f"{side}scale": "log"})
    elif not given.continuous:
        low, high = (
            (quantity.places.min(), quantity.places.max()) if given.ordered else (0, len(given.choices or ()) - 1)
        )
        room = max(0.5, (high - low) / 20)
        axes.set(**{f"{side}lim": (low - room, high + room)})
    scale_axis(axes, side, given)


def _histogram(objective: Objective, finals: Finals, axes: Axes) -> None:
    values = finals.y[objective.output][finals.valued]
    low, high = float(values.min()), float(values.max())
    room = max(abs(low) * 1e-3, 1e-9) if high - low <= 1e-12 * abs(low) else 0.0
    edges = np.linspace(low - room, high + room, min(int(2 * len(values) ** 0.5), 40) + 1).tolist()
    colour, label = (FRESH, "fresh runs") if finals.fresh else (ESTIMATE, "own estimate")
    axes.hist(values, bins=edges, color=colour, edgecolor="white", label=label)
    axes.locator_params(axis="y", integer=True)
    drawing.label_axes(axes, objective.output, "searches")
    drawing.draw_bounds(axes, objective, objective.output, upright=True)
