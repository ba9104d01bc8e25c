"""The kinds of value that a study file's keys take."""

import numbers
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def as_number(value: Any) -> int | float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {value!r:.80}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def as_plain(value: Any) -> Any:
    """Tuples, and NumPy's values and arrays, as the lists and numbers that JSON has."""
    if hasattr(value, "tolist") and hasattr(value, "dtype"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(as_plain, value))
    return {key: as_plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(as_number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(as_number)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, Field(gt=0, lt=1)]
AnyText = Annotated[str, Field(pattern=r"^[^\x00]*$")]
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]


class Table(BaseModel):
    """One table of a study file: frozen, and with no key that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
