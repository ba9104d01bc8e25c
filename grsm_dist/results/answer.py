"""The recommended point of a study, with intervals and the standing of each constraint."""

import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.driver.fresh_runs import means_of
from grsm_dist.driver.selection import CONFIDENCE, choose, choose_in_table
from grsm_dist.spec.constraints import Constraint
from grsm_dist.stats.intervals import student_quantile
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import CONFIRMATION, POSTREPLICATE, SolutionRow

Standing = Literal["holds", "likely", "doubtful", "violated"]


@dataclass(frozen=True)
class Answer:
    """The point that a study recommends, as `Study.best` gives it. Names and units are the simulator's own.

    Attributes
    ----------
    x : dict of str to float
        The value of each input.
    y : dict of str to float
        The mean of each output there.
    se : dict of str to float
        The standard error of each mean. It is empty with fewer than two fresh runs.
    intervals : dict of str to (float, float)
        A 95% Student interval for each mean that has a standard error.
    constraints : dict of str to str
        How each constraint stands. It `"holds"` if the whole interval meets it, and is `"violated"` if none of it does.
        Otherwise it is `"likely"` if the mean meets it, and `"doubtful"` if not.
    source : {"confirmation", "postreplicate", "search"}
        Where `y` comes from: fresh runs made after this point was chosen among several searches; fresh runs made when
        its search ended; or the search's own estimate, which tends to flatter. A fresh run has a seed that no search
        used.
    replicates : int
        The number of fresh runs behind `y`.
    macroreplicate : int
        The search that found the point, counted from 0.
    verdict : str or None
        The result of the optimality test, if `kkt` asked for one: `"consistent"`, `"not_optimal"`, `"infeasible"`,
        `"lack_of_fit"` or `"inconclusive"`.
    kkt : dict or None
        That test's reason, multipliers and p-values.

    Examples
    --------
    The method `"none"` makes no search, so this evaluates the start.

    >>> from grsm_dist import minimize
    >>> from grsm_dist.problems import angun
    >>> inputs = {"d1": {"start": 2.5}, "d2": {"start": -1}}
    >>> best = minimize(
    ...     angun, inputs, objective="f0", constraints=["f1 <= 4"], method="none", budget=1, inline=True, progress=False
    ... ).best
    >>> best.x, best.source, best.replicates
    ({'d1': 2.5, 'd2': -1.0}, 'postreplicate', 10)
    >>> best.constraints
    {'f1 <= 4': 'holds'}
    """

    x: dict[str, float]
    y: dict[str, float]
    se: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    constraints: dict[str, Standing]
    source: str
    replicates: int
    macroreplicate: int
    verdict: str | None
    kkt: dict[str, Any] | None


def answer_of(study: Snapshot) -> Answer | None:
    """Until a search has ended, this is the best incumbent. None if there is not even that."""
    solution = choose_in_table(study.spec, study.solutions) or _best_incumbent(study)
    if solution is None:
        return None
    y, se, replicates = solution.y, solution.se, solution.replicates
    source = POSTREPLICATE if replicates else "search"
    confirmed = means_of(_confirmation(study, solution))
    if confirmed[2] >= max(min(replicates, 2), 1):
        (y, se, replicates), source = confirmed, CONFIRMATION
    required = study.spec.objective.outputs
    shown = study.spec.named_outputs if study.spec.outputs else [*required, *sorted(y)]
    y = {name: y[name] for name in shown if name in y}
    reach = float(student_quantile((1 + CONFIDENCE) / 2, replicates - 1)) if se else 0.0
    intervals = {name: (y[name] - reach * se[name], y[name] + reach * se[name]) for name in y if name in se}
    bounds = [bound for bound in study.spec.objective.bounds if bound.output in y]
    return Answer(
        x=dict(zip(study.spec.inputs, solution.x, strict=True)),
        y=y,
        se={name: se[name] for name in intervals},
        intervals=intervals,
        constraints={str(bound): _standing(bound, y[bound.output], intervals.get(bound.output)) for bound in bounds},
        source=source,
        replicates=replicates,
        macroreplicate=solution.macroreplicate,
        verdict=solution.verdict,
        kkt=json.loads(solution.kkt) if solution.kkt else None,
    )


def _standing(bound: Constraint, mean: float, interval: tuple[float, float] | None) -> Standing:
    ends = [bound.slack(end) >= 0 for end in interval or ()]
    if bound.slack(mean) >= 0:
        return "holds" if ends and all(ends) else "likely"
    return "violated" if ends and not any(ends) else "doubtful"


def _confirmation(study: Snapshot, solution: SolutionRow) -> list[Any]:
    own = study.runs.filter(pc.equal(study.runs["macroreplicate"], solution.macroreplicate))
    rows = to_rows("runs", own.filter(pc.equal(own["purpose"], CONFIRMATION)))
    return sorted((row for row in rows if row.x == solution.x), key=lambda row: row.run)


def _best_incumbent(study: Snapshot) -> SolutionRow | None:
    objective, steps = study.spec.objective, study.iterations
    owners = numbers(steps, "macroreplicate")
    order = np.lexsort((numbers(steps, "iteration"), owners))
    latest = steps.take(pa.array(order[np.diff(owners[order], append=-1) != 0]))
    y = {name: numbers(latest, f"y_{name}") for name in objective.outputs}
    se = dict.fromkeys(y, np.full(len(latest), np.nan))
    index = choose(study.spec, y, se, np.zeros(len(latest), dtype=np.int64), numbers(latest, "macroreplicate"))
    if index is None:
        return None
    (row,) = to_rows("iterations", latest.slice(index, 1))
    return SolutionRow(row.macroreplicate, row.x, row.y, {}, 0, row.spent, "", row.reason, None, None, 0, 0)
