"""One entry of `[inputs]`: a real or whole number, on a linear or a log scale, or one of some choices."""

import contextlib
import math
import numbers
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, ValidationInfo, field_validator, model_validator

from grsm_dist.spec.values import Positive, Real, Table, as_number, as_plain

Value = float | int | str | bool
"""What the simulator is given for one input."""

MAX_CHOICES = 1000
MAX_WORDS = 50
_LARGEST_WHOLE = 10**15
_LARGEST_WHOLE_BY_DECADES = 10**10
_OTHERS_KEYS = {
    "log": 'write scale = "log"',
    "log_scale": 'write scale = "log"',
    "scaling": 'write scale = "log"',
    "values": "write choices = [...]",
    "value": "to hold an input at one value, give it as both low and high",
    "bounds": "write low and high",
    "value_type": 'write type = "int" for whole numbers',
    "parameter_type": 'write type = "int" for whole numbers',
}
_OTHERS_TYPES = {
    **dict.fromkeys(["integer", "whole", "discrete"], 'Write type = "int"'),
    **dict.fromkeys(["float", "range", "continuous"], "Leave it out: an input is a real number by default"),
    **dict.fromkeys(["choice", "categorical", "bool", "str"], "Leave it out, and write choices = [...]"),
    **dict.fromkeys(["log", "loguniform"], 'Write scale = "log"'),
    "fixed": "Leave it out, and give the value as both low and high",
}


class Input(Table):
    type: Literal["real", "int"] = "real"
    scale: Literal["linear", "log"] = "linear"
    choices: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_CHOICES)] | None = None
    """Numbers are kept in rising order."""
    start: Any
    """A `Value`. If none is given it is the middle, until the study puts an allowed point there."""
    low: Real | None = None
    high: Real | None = None
    step: Positive | None = None
    """In decades on a log scale."""
    _start_given: bool = PrivateAttr(True)

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(given, cls):
            return given
        if not isinstance(given, dict):
            raise ValueError("must be a table such as { start = 1.0, low = 0, high = 10 }")
        given = as_plain({key: list(value) if isinstance(value, range) else value for key, value in given.items()})
        for key in given.keys() & _OTHERS_KEYS:
            raise ValueError(f"has no key {key}: {_OTHERS_KEYS[key]}")
        if isinstance(kind := given.get("type"), str) and kind in _OTHERS_TYPES:
            raise ValueError(f'has no type "{kind}". {_OTHERS_TYPES[kind]}')
        open_ends = {"low": -math.inf, "high": math.inf}
        given = {key: value for key, value in given.items() if key not in open_ends or value != open_ends[key]}
        _narrow_to_whole(given)
        missing = "start" not in given
        if missing:
            with contextlib.suppress(OverflowError, ValueError):  # The bound itself is then what is reported.
                given |= _middle(given)
        found = validate(given)
        found._start_given = not missing
        return found

    @field_validator("choices")
    @classmethod
    def _of_one_kind(cls, choices: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        if choices is None:
            return None
        kinds = {"number" if type(choice) in (int, float) else type(choice) for choice in choices}
        if len(kinds) > 1 or not kinds <= {"number", str, bool}:
            raise ValueError("must be all numbers, all words in quotes, or true and false")
        for place, choice in enumerate(choices):
            if choice in choices[:place]:
                raise ValueError(f"lists {choices[choices.index(choice)]!r} and {choice!r}, which are the same")
            if (
                "\0" in choice
                if isinstance(choice, str)
                else not abs(choice) < (math.inf if isinstance(choice, float) else _LARGEST_WHOLE)
            ):
                raise ValueError(f"cannot hold {choice!r:.80}")
        if str in kinds and len(choices) > MAX_WORDS:
            raise ValueError(f"has {len(choices)} words, and the limit is {MAX_WORDS}")
        return choices if str in kinds else tuple(sorted(choices))

    @field_validator("start")
    @classmethod
    def _of_its_type(cls, start: Any, info: ValidationInfo) -> Any:
        if choices := info.data.get("choices"):
            for choice in choices:
                if choice == start and isinstance(choice, bool) == isinstance(start, bool):
                    return choice
            raise ValueError(f"must be one of the choices, not {start!r:.80}")
        if "choices" not in info.data:  # They are what is reported.
            return start
        if not abs(start := as_number(start)) <= 1.7976931348623157e308:
            raise ValueError(f"must be a finite number, not {start!r:.80}")
        if info.data.get("type") == "int" and start != round(start):
            raise ValueError(f"must be a whole number, not {start!r}")
        return round(start) if info.data.get("type") == "int" else float(start)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.choices:
            others = {"low": self.low, "high": self.high, "step": self.step, "scale": self.logged or None}
            if clash := [key for key, value in others.items() if value is not None]:
                raise ValueError(f"has both choices and {' and '.join(clash)}. The choices alone say what it can be")
            if self.type == "int" and not all(type(choice) is int for choice in self.choices):
                raise ValueError('has type = "int", and choices that are not whole numbers')
            return self
        low, high = self.bounds
        if low > high:
            raise ValueError(f"low ({low:g}) must not be above high ({high:g})")
        if self.logged and not 0 < low <= high < math.inf:
            raise ValueError(f'scale = "log" needs a low above zero, and a high. They are {low:g} and {high:g}')
        if not low <= self.start <= high:
            raise ValueError(f"start ({self.start:g}) must lie between low ({low:g}) and high ({high:g})")
        largest = _LARGEST_WHOLE_BY_DECADES if self.logged else _LARGEST_WHOLE
        if self.type == "int" and max(abs(end or 0) for end in (self.start, self.low, self.high)) > largest:
            raise ValueError(f"a whole number here can be at most {largest:g}")
        size = 1e3 if self.logged else abs(self.start)
        if not self.fixed and not 1e-12 * size < self.half_width < math.inf:
            raise ValueError(f"a step of {self.half_width:g} cannot be told from start ({self.start:g}). Give another")
        return self

    @property
    def start_given(self) -> bool:
        return self._start_given

    @property
    def logged(self) -> bool:
        return self.scale == "log"

    @property
    def ordered(self) -> bool:
        """Whether its values are numbers."""
        return not isinstance(self.start, str | bool)

    @property
    def fixed(self) -> bool:
        return len(self.choices) == 1 if self.choices else self.low is not None and self.low == self.high

    @property
    def continuous(self) -> bool:
        return self.type == "real" and not self.choices

    @property
    def bounds(self) -> tuple[float, float]:
        """Its least and greatest value. Words have none."""
        if self.choices and not isinstance(self.start, str):
            return float(self.choices[0]), float(self.choices[-1])
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    @property
    def half_width(self) -> float:
        """Half the width of the first local area. By default that area spans a tenth of the range (Angün 2004).

        It is in decades on a log scale, and in places of the list for choices.
        """
        low, high = (0, len(self.choices) - 1) if self.choices else self.bounds
        low, high = (math.log10(low), math.log10(high)) if self.logged else (low, high)
        if self.step is not None:
            return min(self.step, (high - low) / 2)
        if math.isfinite(high - low):
            return (high - low) / 20
        to_bound = min(self.start - low, high - self.start)
        return float(abs(self.start) or (to_bound if 0 < to_bound < math.inf else 10.0)) / 10


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(float(value)) < math.inf


def _narrow_to_whole(given: dict[str, Any]) -> None:
    with contextlib.suppress(OverflowError):
        ends = {key: given[key] for key in ("low", "high") if given.get("type") == "int" and _is_finite(given.get(key))}
        given |= {key: math.ceil(end) if key == "low" else math.floor(end) for key, end in ends.items()}
        if len(ends) == 2 and ends["low"] <= ends["high"] and given["low"] > given["high"]:
            raise ValueError(f"no whole number lies between low ({ends['low']:g}) and high ({ends['high']:g})")


def _middle(given: dict[str, Any]) -> dict[str, Any]:
    choices, low, high = given.get("choices"), given.get("low"), given.get("high")
    if choices is not None:
        if isinstance(choices, list) and choices and all(map(_is_finite, choices)):
            return {"start": sorted(choices)[(len(choices) - 1) // 2]}
        return {"start": choices[0] if isinstance(choices, list) and choices else 0}
    if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real)):
        return {}
    low, high = float(low), float(high)
    by_decades = given.get("scale") == "log" and 0 < low < high
    middle = low if low == high else math.sqrt(low) * math.sqrt(high) if by_decades else low / 2 + high / 2
    return {"start": round(middle) if given.get("type") == "int" else middle}
