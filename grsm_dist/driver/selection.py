"""Which final point to recommend.

A search tends to end where its own noise flattered the constraints. So points whose constraints hold with confidence
on fresh runs come first, by their objective. Failing any, the point most likely to be feasible is taken.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grsm_dist.spec.model import Objective, Spec
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import student_quantile
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.rows import SolutionRow

CONFIDENCE = 0.95


def _scores(objective: Objective, y: Mapping[str, Array], se: Mapping[str, Array]) -> Array:
    """Each constraint's slack in standard errors: one row for each. Without an error it is infinite, with its sign."""
    rows = []
    for bound in objective.bounds:
        slack, error = bound.slack(y[bound.output]), se[bound.output]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rows.append(np.where(error > 0, slack / error, np.where(slack >= 0, np.inf, -np.inf)))
    return np.array(rows).reshape(len(rows), len(y[objective.output]))


def choose(
    spec: Spec,
    y: Mapping[str, Array],
    se: Mapping[str, Array],
    replicates: NDArray[np.int64],
    macroreplicates: NDArray[np.int64],
) -> int | None:
    """The index of the best solution; None if none has a value. The order of the solutions has no effect."""
    objective = spec.objective
    value = objective.sign * y[objective.output]
    if np.isnan(value).all():
        return None
    worst = _scores(objective, y, se).min(axis=0, initial=np.inf)
    # Among many points near a boundary, some look safe by luck. Bonferroni's inequality allows for that.
    comparisons = max(len(objective.bounds), 1) * spec.study.macroreplicates
    counts, places = np.unique(np.maximum(replicates, 2), return_inverse=True)
    needed = student_quantile(1 - (1 - CONFIDENCE) / comparisons, counts - 1)[places]
    holds = worst >= needed
    violation = np.zeros(len(value))
    for bound in objective.bounds:
        violation += np.maximum(-bound.slack(y[bound.output]), 0) / (abs(bound.bound) or 1)
    doubt = np.where(holds, -np.inf, -worst)
    # The last key decides first. A point with too few fresh runs for an interval yields to one that has enough.
    keys = macroreplicates, value, violation, doubt, -np.minimum(replicates, 2), np.isnan(value)
    return int(np.lexsort(keys)[0])


def choose_row(spec: Spec, solutions: Sequence[SolutionRow]) -> SolutionRow | None:
    y = {name: np.array([row.y.get(name, np.nan) for row in solutions]) for name in spec.objective.outputs}
    se = {name: np.array([row.se.get(name, np.nan) for row in solutions]) for name in spec.objective.outputs}
    replicates, macroreplicates = np.array([(row.replicates, row.macroreplicate) for row in solutions]).T
    index = choose(spec, y, se, replicates, macroreplicates)
    return None if index is None else solutions[index]


def choose_in_table(spec: Spec, solutions: pa.Table) -> SolutionRow | None:
    y = {name: numbers(solutions, f"y_{name}") for name in spec.objective.outputs}
    se = {name: numbers(solutions, f"se_{name}") for name in spec.objective.outputs}
    index = choose(spec, y, se, numbers(solutions, "replicates"), numbers(solutions, "macroreplicate"))
    return None if index is None else to_rows("solutions", solutions.slice(index, 1))[0]
