"""A study's settings as text, for the pages."""

from collections.abc import Iterator, Sequence
from typing import Any

from grsm_dist.spec.changes import as_setting
from grsm_dist.store.reader import Snapshot


def settings_of(study: Snapshot) -> dict[str, str]:
    """Each key of the study file that has a value, dotted, with that value as text."""
    tables = study.spec.to_tables()
    # A page gets handed on, and the environment is where passwords are put.
    tables["simulator"]["env"] = dict.fromkeys(study.spec.simulator.env, "(not shown)")
    return {key: as_setting(value) for key, value in _flat(tables, "")}


def differing_settings(studies: Sequence[Snapshot]) -> dict[str, list[str]]:
    settings = [settings_of(study) for study in studies]
    keys = dict.fromkeys(key for own in settings for key in own)
    tables = list(type(studies[0].spec).model_fields)
    values = {
        key: [own.get(key, "") for own in settings] for key in sorted(keys, key=lambda k: tables.index(k.split(".")[0]))
    }
    return {key: row for key, row in values.items() if len(set(row)) > 1}


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    elif value not in (None, (), []):
        yield key, value
