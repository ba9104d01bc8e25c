"""Plots, one kind to a module, drawn without pyplot, a back end or a display. This gives them out by name."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from grsm_dist.errors import InputError
from grsm_dist.reporting.plots.comparison import compared_finals, compared_progress
from grsm_dist.reporting.plots.drawing import Plot, figure_of
from grsm_dist.reporting.plots.path import path_plot
from grsm_dist.reporting.plots.progress import progress_plot
from grsm_dist.reporting.plots.slot_use import slots_plot
from grsm_dist.reporting.plots.spread import spread_plot
from grsm_dist.results.answer import answer_of
from grsm_dist.results.comparison import compare
from grsm_dist.spec.space import Space
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.columns import numbers
from grsm_dist.store.reader import Snapshot

_KINDS = "progress", "spread", "path", "slots"
_COMPARED = {"progress": compared_progress, "spread": compared_finals}


def figure_for(
    studies: Sequence[Snapshot], kind: str, macroreplicate: int | None, inputs: Sequence[str] | None
) -> Figure:
    if kind not in _KINDS:
        raise InputError(f"kind: there is no plot {kind!r}. {nearest(str(kind), _KINDS)}")
    if kind != "path" and (macroreplicate is not None or inputs is not None):
        raise InputError('macroreplicate and inputs: only the plot "path" takes these')
    if len(studies) > 1 and kind not in _COMPARED:
        raise InputError('against: only the plots "progress" and "spread" compare studies')
    if len(studies) > 1:
        plot = _COMPARED[kind](studies, compare(studies))
    else:
        plot = _of_one(studies[0], kind, macroreplicate, inputs)
    if not plot.panels:
        raise InputError(f"{studies[0].location}: {plot.caption}")
    figure = figure_of(plot.panels)
    figure.set_label(plot.caption)
    return figure


def _of_one(study: Snapshot, kind: str, macroreplicate: int | None, inputs: Sequence[str] | None) -> Plot:
    if kind in ("progress", "slots"):
        return progress_plot(study) if kind == "progress" else slots_plot(study)
    best = answer_of(study)
    if kind == "spread":
        return spread_plot(study, best)
    if macroreplicate is None:
        macroreplicate = best.macroreplicate if best else 0
    elif macroreplicate not in set(numbers(study.iterations, "macroreplicate").tolist()):
        raise InputError(f"macroreplicate: no iteration of {macroreplicate!r} is stored. They are numbered from 0")
    return path_plot(study, macroreplicate, best, None if inputs is None else _pair(study, inputs))


def _pair(study: Snapshot, inputs: Sequence[str]) -> Sequence[str]:
    names, free = list(study.spec.inputs), Space.of(study.spec).coordinates
    if not isinstance(inputs, list | tuple) or len(inputs) != 2 or inputs[0] == inputs[1]:
        raise InputError(f"inputs: must be the names of two different inputs, not {inputs!r}")
    for name in inputs:
        if name not in names:
            raise InputError(f"inputs: there is no input {name!r}. {nearest(str(name), names)}")
        if name not in free:
            raise InputError(f"inputs: {name} is fixed, or decided by an equality. Choose from: {', '.join(free)}")
    return inputs
