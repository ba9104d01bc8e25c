"""The HTML pages of `grsm report` and `grsm compare`. A page is one file, with no script and no request."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grsm_dist.formatting import output_text
from grsm_dist.reporting import explanation as wording
from grsm_dist.reporting import scenarios
from grsm_dist.reporting.comparison import cautions, final_cells, findings
from grsm_dist.reporting.phrases import input_text
from grsm_dist.reporting.plots.comparison import compared_finals, compared_progress
from grsm_dist.reporting.plots.path import path_plot
from grsm_dist.reporting.plots.progress import progress_plot
from grsm_dist.reporting.plots.slot_use import slots_plot
from grsm_dist.reporting.plots.spread import spread_plot
from grsm_dist.reporting.plots.svg import picture_of
from grsm_dist.reporting.rendering import render
from grsm_dist.results import bootstrap
from grsm_dist.results.attempts import commonest_failures
from grsm_dist.results.comparison import Comparison
from grsm_dist.results.explain import explain
from grsm_dist.results.path import steps_of
from grsm_dist.results.scenarios import scenarios_of
from grsm_dist.results.summary import WITHOUT_SEARCH, summarise
from grsm_dist.spec.changes import as_setting, dotted
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import IterationRow

_MOST_FAILURES = 10
_MOST_POINTS = 100


def report_page(study: Snapshot, reload_seconds: int | None = None) -> str:
    """With `reload_seconds`, a browser reads the page again that often."""
    summary = summarise(study)
    chosen, searched = summary.best.macroreplicate if summary.best else 0, summary.method not in WITHOUT_SEARCH
    explanation = explain(study, summary.best)
    compared = scenarios_of(study, summary.best) if summary.method == "design" else None
    return render(
        "report.html",
        name=os.path.basename(os.path.abspath(study.location)),
        reload_seconds=reload_seconds,
        summary=summary,
        searched=searched,
        spec=study.spec,
        manifest=study.manifest,
        gain=wording.gain_sentences(explanation) if searched and summary.best else [],
        explained=wording.parts_of(explanation, study.spec) if summary.best and (searched or explanation.runs) else [],
        caveats=wording.caveats(explanation, without=["unfinished"]),
        points=compared and scenarios.rows(compared, _MOST_POINTS),
        of_points=compared and scenarios.sentences(compared, _MOST_POINTS),
        progress=picture_of(progress_plot(study)),
        spread=picture_of(spread_plot(study, summary.best)),
        path=picture_of(path_plot(study, chosen, summary.best)),
        slots=picture_of(slots_plot(study)),
        decisions=decisions_of(study, chosen),
        failures=commonest_failures(study, _MOST_FAILURES),
        settings=settings_of(study),
    )


def comparison_page(studies: Sequence[Snapshot], comparison: Comparison) -> str:
    return render(
        "comparison.html",
        comparison=comparison,
        cells=final_cells(comparison),
        findings=findings(comparison),
        cautions=cautions(studies, comparison),
        finals=picture_of(compared_finals(studies, comparison)),
        progress=picture_of(compared_progress(studies, comparison)),
        settings=differing_settings(studies),
        inputs=studies[0].spec.inputs,
        manifests=[study.manifest for study in studies],
        bootstrap=bootstrap,
    )


def settings_of(study: Snapshot) -> dict[str, str]:
    """Each key of the study file that has a value, dotted, with that value as text."""
    tables = study.spec.to_tables()
    # A page gets handed on, and the environment is where passwords are put.
    if simulator := tables.get("simulator"):
        simulator["env"] = dict.fromkeys(simulator["env"], "(not shown)")
    return {key: as_setting(value) for key, value in dotted(tables)}


def differing_settings(studies: Sequence[Snapshot]) -> dict[str, list[str]]:
    settings = [settings_of(study) for study in studies]
    keys = dict.fromkeys(key for own in settings for key in own)
    tables = list(type(studies[0].spec).model_fields)
    values = {
        key: [own.get(key, "") for own in settings] for key in sorted(keys, key=lambda k: tables.index(k.split(".")[0]))
    }
    return {key: row for key, row in values.items() if len(set(row)) > 1}


_MOST_SEARCHES, _MOST_ROWS, _MOST_ROWS_OF_ONE = 100, 1500, 400
_MOST_INPUTS, _MOST_OUTPUTS = 6, 4


@dataclass(frozen=True)
class Log:
    macroreplicate: int
    iterations: int
    rows: list[tuple[IterationRow, list[str]]]
    """Each with its inputs and estimates as text. Of a very long search, only the first and the last."""


@dataclass(frozen=True)
class Decisions:
    inputs: list[str]
    outputs: list[str]
    logs: list[Log]
    """The first is the leading search's."""
    searches: int
    whole: bool
    """Whether no search, row or column is left out."""
    stock: dict[str, str]
    """The reason of each decision that has the same one again and again. The rows leave it out."""


def decisions_of(study: Snapshot, leader: int) -> Decisions:
    spec = study.spec
    inputs, outputs = list(spec.inputs)[:_MOST_INPUTS], list(spec.objective.outputs[:_MOST_OUTPUTS])
    searches = np.unique(numbers(study.iterations, "macroreplicate"))
    logs, shown = [], 0
    for search in sorted(searches.tolist(), key=lambda search: search != leader)[:_MOST_SEARCHES]:
        steps = steps_of(study, search)
        count, half = len(steps), _MOST_ROWS_OF_ONE // 2
        if count > _MOST_ROWS_OF_ONE:
            steps = steps.take([*range(half), *range(count - half, count)])
        if shown + len(steps) > _MOST_ROWS:
            break
        shown += len(steps)
        logs.append(
            Log(search, count, [(row, _cells(spec, row, outputs)) for row in to_rows("iterations", steps, spec.inputs)])
        )
    all_columns = len(inputs) == len(spec.inputs) and len(outputs) == len(spec.objective.outputs)
    stock: dict[str, str] = {}
    for (decision, reason), count in Counter(
        (row.decision, row.reason) for log in logs for row, _ in log.rows
    ).most_common():
        if count > 1:
            stock.setdefault(decision, reason)
    return Decisions(inputs, outputs, logs, len(searches), all_columns and shown == len(study.iterations), stock)


def _cells(spec: Spec, row: IterationRow, outputs: list[str]) -> list[str]:
    estimates = [output_text(row.y[name]) if name in row.y else "" for name in outputs]
    return [*map(input_text, row.x[:_MOST_INPUTS], spec.inputs.values()), *estimates]
