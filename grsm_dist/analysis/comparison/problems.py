"""Whether studies are of one problem, and how else they differ."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from grsm_dist.errors import InputError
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


def settings_of(study: Snapshot) -> dict[str, str]:
    """Each key of the study file that has a value, dotted, with that value as text."""
    tables = study.spec.to_tables()
    # A page gets handed on, and the environment is where passwords are put.
    tables["simulator"]["env"] = dict.fromkeys(study.spec.simulator.env, "(not shown)")
    return {key: _text(value) for key, value in _flat(tables, "")}


def differing_settings(studies: Sequence[Snapshot]) -> dict[str, list[str]]:
    settings = [settings_of(study) for study in studies]
    keys = dict.fromkeys(key for own in settings for key in own)
    tables = list(type(studies[0].spec).model_fields)
    values = {
        key: [own.get(key, "") for own in settings] for key in sorted(keys, key=lambda k: tables.index(k.split(".")[0]))
    }
    return {key: row for key, row in values.items() if len(set(row)) > 1}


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
        if one == other or _text(one) == _text(other):  # The second test lets NaN equal NaN.
            continue
        if key.startswith("simulator.env."):
            yield f"{key} differs"
        elif not (key.startswith("inputs.") and first["inputs"] != second["inputs"]):
            yield f"{key} is {_text(one):.200} in the first and {_text(other):.200} in the second"


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    elif value not in (None, (), []):
        yield key, value


def _text(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
