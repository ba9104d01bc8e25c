"""Each iteration's decision and reason, for as many searches as a page has room for."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.analysis.measures.surface import steps_of
from grsm_dist.analysis.pages.numerals import input_text, output_text
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import IterationRow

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
        logs.append(Log(search, count, [(row, _cells(spec, row, outputs)) for row in to_rows("iterations", steps)]))
    all_columns = len(inputs) == len(spec.inputs) and len(outputs) == len(spec.objective.outputs)
    return Decisions(inputs, outputs, logs, len(searches), all_columns and shown == len(study.iterations))


def _cells(spec: Spec, row: IterationRow, outputs: list[str]) -> list[str]:
    estimates = [output_text(row.y[name]) if name in row.y else "" for name in outputs]
    return [*map(input_text, row.x[:_MOST_INPUTS], spec.inputs.values()), *estimates]
