"""Where a study stands and what it has found. This is what `status` and the end of `run` show."""

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.driver.verification.visits import confidence_of
from grsm_dist.formatting import value_text
from grsm_dist.methods.base import FAILED, INFEASIBLE
from grsm_dist.results.answer import Answer, answer_of
from grsm_dist.results.attempts import own_attempts
from grsm_dist.results.finals import finals_of
from grsm_dist.stats.arrays import Array
from grsm_dist.store.columns import numbers
from grsm_dist.store.manifest import StudyState
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK

WITHOUT_SEARCH = "none", "design"
"""The methods that run given points."""
_SHARES = 0.1, 0.5, 0.9


@dataclass(frozen=True)
class Spread:
    """How the final points differ over the macro-replicates. Each triple is the 10%, 50% and 90% quantile."""

    count: int
    x: dict[str, tuple[float, float, float]]
    """Of the inputs that are numbers. A quantile of whole or listed ones is a value at which a search ended."""
    y: dict[str, tuple[float, float, float]]
    feasible: int
    """How many have means that meet every constraint."""
    fresh: bool
    """Whether `y` comes from post-replicates. If not, it holds the searches' own estimates."""
    failed: int
    """Post-replicates that failed, and are not in those means."""
    choices: dict[str, dict[str, int]]
    """For the inputs that are words or booleans: how many searches ended at each, commonest first."""


@dataclass(frozen=True)
class Summary:
    folder: str
    state: StudyState
    error: str | None
    method: str
    sense: str
    objective: str
    budget: int
    macroreplicates: int
    ended: int
    runs: int
    """Those that have been tried, in and outside the budget. Retries do not count."""
    failed_runs: int
    failed_attempts: dict[str, int]
    stops: dict[str, int]
    troubles: dict[str, int]
    """The commonest reasons why a search failed or found nothing feasible."""
    verdicts: dict[str, int]
    best: Answer | None
    spread: Spread | None
    faults: list[str]
    confidence: float
    """With which the constraints were to hold."""
    reused: int
    """Earlier runs that were copied into the study. They are not among `runs`."""
    design: str | None = None
    """Once a design has been run: its size, and what it left out."""


def summarise(study: Snapshot) -> Summary:
    spec, solutions, own = study.spec, study.solutions, own_attempts(study)
    statuses = _counts(own["status"])
    runs, good = int((numbers(own, "attempt") == 0).sum()), statuses.pop(OK, 0)
    troubled = solutions["reason"].filter(pc.is_in(solutions["stop"], pa.array([FAILED, INFEASIBLE])))
    return Summary(
        folder=study.location,
        state=study.state,
        error=study.manifest.error if study.state != "running" else None,
        method=spec.method["name"],
        sense=spec.objective.sense,
        objective=spec.objective.output,
        budget=spec.study.budget,
        macroreplicates=spec.study.macroreplicates,
        ended=len(solutions),
        runs=runs,
        failed_runs=max(runs - good, 0),
        failed_attempts=statuses,
        stops=_counts(solutions["stop"]),
        troubles=dict(list(_counts(troubled).items())[:3]),
        verdicts=_counts(solutions["verdict"]),
        best=answer_of(study),
        spread=_spread(study),
        faults=study.faults,
        confidence=confidence_of(spec),
        reused=len(study.runs) - len(own),
        design=solutions["reason"][0].as_py() if spec.method["name"] == "design" and len(solutions) else None,
    )


def _counts(column: pa.ChunkedArray) -> dict[str, int]:
    """Commonest first."""
    found = [(entry["values"], entry["counts"]) for entry in pc.value_counts(column.drop_null()).to_pylist()]
    return dict(sorted(found, key=lambda pair: (-pair[1], pair[0])))


def _spread(study: Snapshot) -> Spread | None:
    finals = finals_of(study)
    if (count := int(finals.valued.sum())) < 2:
        return None

    def quantiles(values: Array) -> tuple[float, float, float]:
        low, median, high = np.quantile(values[finals.valued], _SHARES).tolist()
        return low, median, high

    x: dict[str, Any] = {}
    choices = {}
    for name, given in study.spec.inputs.items():
        values: list[Any] = sorted(itertools.compress(finals.x[name], finals.valued))
        if not given.ordered:
            choices[name] = dict(Counter(map(value_text, values)).most_common())
        elif given.continuous:
            x[name] = quantiles(np.array(finals.x[name]))
        else:
            x[name] = tuple(values[round(share * (count - 1))] for share in _SHARES)
    y = {name: quantiles(values) for name, values in finals.y.items()}
    return Spread(count, x, y, int(finals.feasible.sum()), finals.fresh, finals.failed, choices)
