"""Sets several studies of one problem side by side: what each one's searches ended with, against the first."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.results.answer import Answer, answer_of
from grsm_dist.results.bootstrap import Estimate, binomial_interval, difference_of, mean_of, share_of
from grsm_dist.results.finals import Finals, finals_of
from grsm_dist.spec.changes import as_setting, differences
from grsm_dist.stats.intervals import ones_among
from grsm_dist.store.columns import numbers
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


def compare(studies: Sequence[Snapshot]) -> Comparison:
    """Raises `InputError` unless they are two or more studies of one problem."""
    if len(studies) < 2:
        raise InputError("A comparison needs two or more study folders. For one study, use `grsm report`")
    check_one_problem(studies)
    objective, baseline = studies[0].spec.objective, finals_of(studies[0])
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
            y={output: _mean_over_searches(study, finals, output) for output in objective.outputs},
            feasible=share_of(finals.feasible.astype(float)),
            difference=mean_of(own - other) if paired else difference_of(own, other) if comparable else None,
            paired=paired,
            best=answer_of(study),
        )
        results.append(result)
    return Comparison(objective.sense, objective.output, list(map(str, objective.bounds)), results)


def _mean_over_searches(study: Snapshot, finals: Finals, output: str) -> Estimate | None:
    """Searches that all saw no event agree exactly, so zeros and ones get at least their pooled interval."""
    mean, solutions = mean_of(finals.y[output]), study.solutions.sort_by("macroreplicate").filter(finals.valued)
    counts = numbers(solutions, "replicates")
    ones = ones_among(numbers(solutions, f"y_{output}"), numbers(solutions, f"se_{output}"), counts)
    if mean is None or mean.interval is None or np.isnan(ones).any():
        return mean
    low, high = binomial_interval(int(ones.sum()), int(counts.sum()) + finals.failed, finals.failed)
    return Estimate(mean.value, (max(min(low, mean.interval[0]), 0.0), min(max(high, mean.interval[1]), 1.0)))


def _are_paired(study: Snapshot, finals: Finals, first: Snapshot, baseline: Finals) -> bool:
    """Macro-replicates of one number and seed share their random numbers, so they are not independent."""
    return (
        study.spec.study.seed == first.spec.study.seed
        and np.array_equal(finals.macroreplicates, baseline.macroreplicates)
        and np.array_equal(finals.valued, baseline.valued)
    )


def _names(locations: Sequence[str]) -> list[str]:
    """The shortest ends of the locations that tell them apart."""
    parts = [(where if "://" in where else os.path.abspath(where)).rstrip("/").split("/") for where in locations]
    for length in range(1, max(map(len, parts)) + 1):
        names = ["/".join(own[-length:]) for own in parts]
        if len(set(names)) == len(names):
            return names
    repeated = next(where for where, own in zip(locations, parts, strict=True) if parts.count(own) > 1)
    raise InputError(f"{repeated}: is named twice. Name each study once")


_MOST_NAMED = 10
_DOMAIN = "type", "low", "high"


def check_one_problem(studies: Sequence[Snapshot]) -> None:
    """The method, the start, the steps, the scales, the budget and the seed are free: they are what one compares."""
    first, *others = studies
    for other in others:
        if found := list(_described(_problem(first), _problem(other))):
            named = found[:_MOST_NAMED] + [f"and {len(found) - _MOST_NAMED} more"] * (len(found) > _MOST_NAMED)
            raise InputError(
                f"{first.location} and {other.location} are studies of different problems: {'; '.join(named)}. "
                "Compare studies that have the same simulator, inputs, bounds, objective and constraints"
            )


def _problem(study: Snapshot) -> dict[str, Any]:
    spec, code = study.spec, study.manifest.code
    return {
        "inputs": sorted(spec.inputs),
        **{f"inputs.{name}.{key}": getattr(spec.inputs[name], key) for name in spec.inputs for key in _DOMAIN},
        **{f"inputs.{name}.choices": given.choices and sorted(given.choices) for name, given in spec.inputs.items()},
        "objective.input_constraints": sorted("".join(text.split()) for text in spec.objective.input_constraints),
        "objective": f"{spec.objective.sense} {spec.objective.output}",
        "objective.constraints": sorted(map(str, spec.objective.bounds)),
        **{f"outputs.{name}": output for name, output in spec.to_tables()["outputs"].items()},
        "the simulator": code.entry,
        "simulator.output": spec.simulator.output,
        **{f"the hash of {name}": digest[:12] for name, digest in code.hashes.items()},
        **{f"simulator.params.{name}": value for name, value in spec.simulator.params.items()},
        **{f"simulator.env.{name}": value for name, value in spec.simulator.env.items()},
    }


def _described(first: dict[str, Any], second: dict[str, Any]) -> Iterator[str]:
    for change in differences(first, second):
        key, one, other = change.key, change.old, change.new
        if key.startswith("simulator.env."):
            yield f"{key} differs"
        elif not (key.startswith("inputs.") and first["inputs"] != second["inputs"]):
            yield f"{key} is {as_setting(one):.200} in the first and {as_setting(other):.200} in the second"
