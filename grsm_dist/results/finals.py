"""The final points of a study's searches."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.spec.inputs import Value
from grsm_dist.spec.model import Objective
from grsm_dist.stats.arrays import Array
from grsm_dist.store.columns import numbers, values_of
from grsm_dist.store.reader import Snapshot


@dataclass(frozen=True)
class Finals:
    """One entry for each ended search, in order."""

    macroreplicates: NDArray[np.int64]
    x: dict[str, list[Value]]
    y: dict[str, Array]
    """The objective and the constrained outputs. All are NaN for a search that has no value."""
    valued: NDArray[np.bool_]
    feasible: NDArray[np.bool_]
    spent: NDArray[np.int64]
    fresh: bool
    """Whether `y` comes from post-replicates. If not, it holds the searches' own estimates. They are never mixed."""
    failed: int
    """Post-replicates that failed, at the points that have a value."""


def finals_of(study: Snapshot) -> Finals:
    objective, fresh = study.spec.objective, study.spec.study.postreplicates > 0
    solutions = study.solutions.sort_by("macroreplicate")
    y = {name: numbers(solutions, f"y_{name}") for name in objective.outputs}
    valued = np.isfinite(list(y.values())).all(axis=0) & (numbers(solutions, "replicates") >= fresh)
    y = {name: np.where(valued, values, np.nan) for name, values in y.items()}
    x = {name: values_of(solutions, name, given) for name, given in study.spec.inputs.items()}
    owners, spent = numbers(solutions, "macroreplicate"), numbers(solutions, "spent")
    failed = int((study.spec.study.postreplicates - numbers(solutions, "replicates"))[valued].sum())
    return Finals(owners, x, y, valued, meets_constraints(objective, y), spent, fresh, failed)


def meets_constraints(objective: Objective, y: Mapping[str, Array]) -> NDArray[np.bool_]:
    """False also where there is no value."""
    met = np.isfinite(y[objective.output])
    for bound in objective.bounds:
        met &= bound.slack(y[bound.output]) >= 0
    return met
