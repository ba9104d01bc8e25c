"""Which final point to recommend.

A search tends to end where its own noise flattered the constraints. So points whose constraints hold with confidence
on fresh runs come first, by their objective. Failing any, the point most likely to be feasible is taken.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.spec.constraints import Constraint
from grsm_dist.spec.model import Spec
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import ones_among, student_quantile
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.rows import CONFIRMATION, SolutionRow

CONFIDENCE = 0.95
TAIL = 0.025
"""The chance that one given end of an interval is wrong."""


def _judge(
    bound: Constraint, means: Array, errors: Array, good: NDArray[np.int64], failed: NDArray[np.int64], tail: float
) -> tuple[Array, NDArray[np.bool_]]:
    """For each solution: its slack in standard errors, and whether that shows the constraint to hold."""
    slack = bound.slack(means)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scores = np.where(errors > 0, slack / errors, np.where(slack >= 0, np.inf, -np.inf))
    counts, places = np.unique(np.maximum(good, 2), return_inverse=True)
    holds = (scores >= student_quantile(1 - tail, counts - 1)[places]) & (failed == 0)
    ones = ones_among(means, errors, good)
    allowed = bound.bound if bound.sign < 0 else 1 - bound.bound
    if (binary := ~np.isnan(ones)).any() and 0 <= allowed < 1:
        from scipy.special import bdtr, ndtri

        # The exact test, in which a failed run counts against the point. Its mid-p-value gives the score.
        bad, total = ((ones if bound.sign < 0 else good - ones) + failed)[binary], (good + failed)[binary]
        p, p_of_fewer = bdtr(bad, total, allowed), np.where(bad > 0, bdtr(np.maximum(bad - 1, 0), total, allowed), 0.0)
        scores[binary], holds[binary] = -ndtri((p + p_of_fewer) / 2), p <= tail
    return scores, holds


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
    # Among many points near a boundary, some look safe by luck. Bonferroni's inequality allows for that.
    tail = (1 - CONFIDENCE) / (max(len(objective.bounds), 1) * spec.study.macroreplicates)
    failed = np.where(replicates > 0, np.maximum(spec.study.postreplicates - replicates, 0), 0)
    worst, holds = np.full(len(value), np.inf), np.ones(len(value), dtype=bool)
    for bound in objective.bounds:
        scores, shown = _judge(bound, y[bound.output], se[bound.output], replicates, failed, tail)
        worst, holds = np.minimum(worst, scores), holds & shown
    violation = np.zeros(len(value))
    for bound in objective.bounds:
        with np.errstate(over="ignore"):
            violation += np.maximum(-bound.slack(y[bound.output]), 0) / (abs(bound.bound) or 1)
    doubt = np.where(holds, -np.inf, -worst)
    # Means that meet the constraints come before those that do not, and first those that no failed run puts in doubt.
    tier = np.where(holds, 0, np.where(worst < 0, 3, 1 + (failed > 0)))
    # The last key decides first. A point with too few fresh runs for an interval yields to one that has enough.
    keys = macroreplicates, value, violation, doubt, tier, -np.minimum(replicates, 2), np.isnan(value)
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
    return None if index is None else to_rows("solutions", solutions.slice(index, 1), spec.inputs)[0]


def choose_in_finished(spec: Spec, solutions: pa.Table, runs: pa.Table) -> SolutionRow | None:
    """A finished study keeps the answer that it confirmed, even if the release that ran it chose by another rule."""
    keys = ["macroreplicate", *(f"x_{name}" for name in spec.inputs)]
    confirming = runs.filter(pc.equal(runs["purpose"], CONFIRMATION)).select(keys).group_by(keys).aggregate([])
    confirmed = solutions.join(confirming, keys, join_type="left semi").select(solutions.column_names)
    return choose_in_table(spec, confirmed if len(confirmed) else solutions)
