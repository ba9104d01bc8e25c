"""Turns a failed validation into one message that names the key and the mend."""

import typing
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from grsm_dist.errors import InputError
from grsm_dist.spec.suggestions import nearest

Model = TypeVar("Model", bound=BaseModel)

_PLAIN_WORDS = {
    "missing": "is missing. Add it",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "holds a character that cannot be used there",
    "int_from_float": "must be a whole number",
    "too_short": "must not be empty",
    "invalid-json-value": "must be a number, text, true, false, or a list or table of those",
}


def validate(model: type[Model], tables: Any, within: Sequence[str] = ()) -> Model:
    """`tables` as a `model`. `within` is the key that the tables stand under, if any."""
    try:
        return model.model_validate(tables)
    except ValidationError as invalid:
        # A misspelt key also shows up as a missing one, and the spelling is the better thing to report.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = [str(part) for part in error["loc"]]
    if error["type"] == "extra_forbidden":
        mend = f"unknown key. {_where_it_belongs(model, place)}"
    elif error["type"] == "value_error":
        mend = str(error["ctx"]["error"])
    elif error["type"] == "missing" and place == ["simulator"]:
        mend = "is missing. Add it. Or, to make the runs yourself, use `grsm ask` and `grsm tell`"
    elif error["type"] == "too_long":
        mend = f"has {error['ctx']['actual_length']} entries, and the limit is {error['ctx']['max_length']}"
    elif error["type"] in _PLAIN_WORDS:
        mend = _PLAIN_WORDS[error["type"]]
    else:
        mend = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.80}"
    raise InputError(f"{'.'.join([*within, *place])}: {mend}".removeprefix(": "))


def _where_it_belongs(root: type[BaseModel], place: Sequence[str]) -> str:
    *path, key = place
    model = root
    for part in path:
        if part in model.model_fields:
            model = _table_in(model.model_fields[part].annotation) or model
    for name, field in root.model_fields.items():
        table = _table_in(field.annotation)
        if table and key in table.model_fields:
            return f"It belongs under [{name}]"
    return nearest(key, model.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
