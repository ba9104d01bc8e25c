"""Compares settings: which keys differ between two studies, and which may change when a study is resumed."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from grsm_dist.spec.model import Spec

Kind = Literal["free", "extension", "cut", "code", "different"]

_FREE = {
    "study.dispatch",
    "study.time_limit",
    "study.reuse",  # The driver compares the sources themselves.
    *(f"simulator.{key}" for key in ("timeout", "retries", "cpus", "memory", "gpus", "resources", "keep", "folder")),
}
_RAISABLE = {"study.budget", "study.macroreplicates", "study.verify"}
_CODE = {
    f"simulator.{key}" for key in ("function", "command", "templates", "placeholders", "output", "files", "pip", "env")
}


@dataclass(frozen=True)
class Change:
    key: str
    old: Any
    new: Any

    @property
    def kind(self) -> Kind:
        setting = ".".join(self.key.split(".")[:2])
        if setting in _FREE:
            return "free"
        if setting in _RAISABLE and self.new > self.old:
            return "extension"
        if setting == "study.budget":
            return "cut"
        return "code" if setting in _CODE else "different"

    def __str__(self) -> str:
        return f"{self.key} was {as_setting(self.old)} and is now {as_setting(self.new)}"


def as_setting(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def changes_between(old: Spec, new: Spec) -> list[Change]:
    """Every key whose value differs. The order of the inputs counts, since designs depend on it."""
    changes = list(differences(old.to_tables(), new.to_tables()))
    if set(old.inputs) == set(new.inputs) and list(old.inputs) != list(new.inputs):
        changes.append(Change("inputs", list(old.inputs), list(new.inputs)))
    return changes


def differences(old: Any, new: Any, key: str = "") -> Iterator[Change]:
    """Where two nests of tables differ, by dotted key."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new and json.dumps(old) != json.dumps(new):  # The second test lets NaN equal NaN.
        yield Change(key, old, new)
    elif key.startswith("inputs.") and key.endswith(".choices") and json.dumps(old) != json.dumps(new):
        yield Change(key, old, new)  # To a simulator, 1, 1.0 and true are three things.


def dotted(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each key in a nest of tables that has a value."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from dotted(inner, f"{key}.{name}" if key else name)
    elif value not in (None, (), []):
        yield key, value
