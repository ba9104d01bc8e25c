"""The kinds of value that a study file's keys take."""

import numbers
import re
from datetime import timedelta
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


_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PERIOD = r"([0-9]{1,12}(?:\.[0-9]+)?) *(d|days?|h|hours?|m|min|minutes?|s|seconds?) *"


def _as_seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value.total_seconds() if isinstance(value, timedelta) else as_number(value)
    if not re.fullmatch(f"(?:{_PERIOD})+", text := value.strip().lower()):
        raise ValueError(f'must be a number of seconds or a time such as "8h" or "1h30m", not {value!r:.80}')
    return sum(float(count) * _SECONDS[unit[0]] for count, unit in re.findall(_PERIOD, text))


Whole = Annotated[int, BeforeValidator(as_number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(as_number)]
Positive = Annotated[Real, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_as_seconds)]
Probability = Annotated[Real, Field(gt=0, lt=1)]
AnyText = Annotated[str, Field(pattern=r"^[^\x00]*$")]
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]


class Table(BaseModel):
    """One table of a study file: frozen, and with no key that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
