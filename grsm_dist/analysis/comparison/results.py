"""What each study's searches ended with, and how that differs from the first study."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grsm_dist.analysis.answer import Answer, answer_of
from grsm_dist.analysis.comparison.bootstrap import Estimate, difference_of, mean_of, share_of
from grsm_dist.analysis.comparison.problems import check_one_problem
from grsm_dist.analysis.formatting import counted
from grsm_dist.analysis.measures.finals import Finals, finals_of
from grsm_dist.errors import InputError
from grsm_dist.store.reader import Snapshot


@dataclass(frozen=True)
class Result:
    """One study among several. Means and shares are over its final points."""

    name: str
    folder: str
    state: str
    method: str
    budget: int
    ended: int
    spent: float | None
    """The mean number of runs that an ended search spent."""
    fresh: bool
    y: dict[str, Estimate | None]
    feasible: Estimate | None
    """A search that ended with no value counts as not feasible."""
    difference: Estimate | None
    """The mean objective, less the first study's. None where only one of the two has fresh runs."""
    paired: bool
    best: Answer | None


@dataclass(frozen=True)
class Comparison:
    sense: str
    objective: str
    constraints: list[str]
    studies: list[Result]
    cautions: list[str]


def compare(studies: Sequence[Snapshot]) -> Comparison:
    """Raises `InputError` unless they are two or more studies of one problem."""
    if len(studies) < 2:
        raise InputError("A comparison needs two or more study folders. For one study, use `grsm report`")
    check_one_problem(studies)
    objective, baseline, cautions = studies[0].spec.objective, finals_of(studies[0]), []
    results: list[Result] = []
    for name, study in zip(_names([study.location for study in studies]), studies, strict=True):
        finals = finals_of(study)
        comparable = bool(results) and finals.fresh == baseline.fresh
        paired = comparable and _are_paired(study, finals, studies[0], baseline)
        own, other = finals.y[objective.output], baseline.y[objective.output]
        result = Result(
            name=name,
            folder=study.location,
            state=study.state,
            method=study.spec.method["name"],
            budget=study.spec.study.budget,
            ended=len(finals.spent),
            spent=float(finals.spent.mean()) if len(finals.spent) else None,
            fresh=finals.fresh,
            y={output: mean_of(finals.y[output]) for output in objective.outputs},
            feasible=share_of(finals.feasible.astype(float)),
            difference=mean_of(own - other) if paired else difference_of(own, other) if comparable else None,
            paired=paired,
            best=answer_of(study),
        )
        results.append(result)
        cautions += [f"{name}: {caution}" for caution in _cautions(study, finals)]
    if len({result.budget for result in results}) > 1:
        cautions.append("The budgets differ. The progress curves compare the studies at equal cost.")
    return Comparison(objective.sense, objective.output, list(map(str, objective.bounds)), results, cautions)


def _are_paired(study: Snapshot, finals: Finals, first: Snapshot, baseline: Finals) -> bool:
    """Macro-replicates of one number and seed share their random numbers, so they are not independent."""
    return (
        study.spec.study.seed == first.spec.study.seed
        and np.array_equal(finals.macroreplicates, baseline.macroreplicates)
        and np.array_equal(finals.valued, baseline.valued)
    )


def _cautions(study: Snapshot, finals: Finals) -> list[str]:
    ended, planned = len(finals.spent), study.spec.study.macroreplicates
    cautions = [f"{fault}." for fault in study.faults]
    if ended < planned:
        cautions.append(f"only {ended:,} of {counted(planned, 'search', 'searches')} ended, and quick ones end first.")
    if lacking := int((~finals.valued).sum()):
        searches = counted(lacking, "search", "searches")
        cautions.append(f"{searches} ended with no value: left out of the means, and counted as not feasible.")
    if not finals.fresh:
        cautions.append("it has no post-replicates. Its values are the searches' own estimates, which flatter it.")
    if planned == 1:
        cautions.append("one search cannot show how much its result owes to luck. Raise study.macroreplicates.")
    return cautions


def _names(locations: Sequence[str]) -> list[str]:
    """The shortest ends of the locations that tell them apart."""
    parts = [(where if "://" in where else os.path.abspath(where)).rstrip("/").split("/") for where in locations]
    for length in range(1, max(map(len, parts)) + 1):
        names = ["/".join(own[-length:]) for own in parts]
        if len(set(names)) == len(names):
            return names
    repeated = next(where for where, own in zip(locations, parts, strict=True) if parts.count(own) > 1)
    raise InputError(f"{repeated}: is named twice. Name each study once")
