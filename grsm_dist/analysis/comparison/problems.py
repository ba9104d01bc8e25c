"""Whether studies are of one problem."""

from collections.abc import Iterator, Sequence
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.spec.changes import as_setting
from grsm_dist.store.reader import Snapshot

_MOST_NAMED = 10


def check_one_problem(studies: Sequence[Snapshot]) -> None:
    """The method, the start, the steps, the budget and the seed are free: they are what one compares."""
    first, *others = studies
    for other in others:
        if found := list(_differences(_problem(first), _problem(other))):
            named = found[:_MOST_NAMED] + [f"and {len(found) - _MOST_NAMED} more"] * (len(found) > _MOST_NAMED)
            raise InputError(
                f"{first.location} and {other.location} are studies of different problems: {'; '.join(named)}. "
                "Compare studies that have the same simulator, inputs, bounds, objective and constraints"
            )


def _problem(study: Snapshot) -> dict[str, Any]:
    spec, code = study.spec, study.manifest.code
    return {
        "inputs": sorted(spec.inputs),
        **{f"inputs.{name}.{end}": getattr(spec.inputs[name], end) for name in spec.inputs for end in ("low", "high")},
        "objective": f"{spec.objective.sense} {spec.objective.output}",
        "objective.constraints": sorted(map(str, spec.objective.bounds)),
        "the simulator": code.entry,
        "simulator.output": spec.simulator.output,
        **{f"the hash of {name}": digest[:12] for name, digest in code.hashes.items()},
        **{f"simulator.params.{name}": value for name, value in spec.simulator.params.items()},
        **{f"simulator.env.{name}": value for name, value in spec.simulator.env.items()},
    }


def _differences(first: dict[str, Any], second: dict[str, Any]) -> Iterator[str]:
    for key in {**first, **second}:
        one, other = first.get(key), second.get(key)
        if one == other or as_setting(one) == as_setting(other):  # The second test lets NaN equal NaN.
            continue
        if key.startswith("simulator.env."):
            yield f"{key} differs"
        elif not (key.startswith("inputs.") and first["inputs"] != second["inputs"]):
            yield f"{key} is {as_setting(one):.200} in the first and {as_setting(other):.200} in the second"
