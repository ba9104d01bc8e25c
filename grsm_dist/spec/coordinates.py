"""How each input's values become coordinates of a method's vector.

| input | coordinates |
| --- | --- |
| a number | itself, or its logarithm to base 10 |
| numbers to choose from, two words, or true and false | its place in the list |
| three words or more | one for each word: 1 for that chosen and 0 for the rest |
| fixed, or decided by an equality | none |
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grsm_dist.spec.inputs import Input, Value

Vector = NDArray[np.float64]
"""A point as a method sees it, or several as rows."""

_DECIMALS = 12
"""A logarithm is rounded to these, so that a coordinate comes back exactly from its value."""


@dataclass(frozen=True)
class Coordinates:
    """Those of one input. The arrays have one row for each point."""

    given: Input
    first: int

    @property
    def size(self) -> int:
        words = self.given.choices if self.given.choices and not self.given.ordered else ()
        return len(words) if len(words) > 2 else 1

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def ends(self) -> tuple[float, float]:
        if self.given.choices:
            return 0.0, 1.0 if self.size > 1 else len(self.given.choices) - 1.0
        low, high = self.of(self.given.bounds)[:, 0]
        return low, high

    def of(self, values: Sequence[Value]) -> Vector:
        if choices := self.given.choices:
            places = np.array([choices.index(value) for value in values], dtype=np.intp)
            return np.eye(self.size)[places] if self.size > 1 else places[:, None].astype(float)
        numbers = np.array(values, dtype=float)[:, None]
        return np.log10(numbers).round(_DECIMALS) if self.given.logged else numbers

    def values(self, vectors: Vector) -> NDArray[Any]:
        """Between two whole or listed numbers, a value between them."""
        given, column = self.given, vectors[:, self.first]
        if given.choices and isinstance(given.start, str):
            places = vectors[:, self.places].argmax(axis=1) if self.size > 1 else 1 * (column > 0.5)
            return np.asarray(np.array(given.choices, dtype=object)[places])
        if given.choices:
            return np.asarray(np.interp(column, range(len(given.choices)), np.array(given.choices, dtype=float)))
        if not given.logged:
            return column
        values = np.where((column >= -300) & (column <= 300), 10 ** np.clip(column, -300, 300), np.nan)
        for exact in (given.start, *given.bounds):
            values[column == self.of([exact])[0, 0]] = exact
        if given.type == "int":
            return np.where(np.abs(values - values.round()) < 1e-11 * values, values.round(), values)
        return values

    def rounded(self, vectors: Vector) -> Vector:
        """The nearest coordinates that stand for a value. The vectors are within the bounds."""
        own = vectors[:, self.places]
        if self.size > 1:
            return np.asarray(np.eye(self.size)[own.argmax(axis=1)])
        if self.given.logged:
            return own.round(_DECIMALS) if self.given.continuous else self.of((10 ** own[:, 0]).round().tolist())
        return own if self.given.continuous else own.round() + 0.0


def typed(given: Input, number: Any) -> Any:
    """A number or word as the input's own kind of value, if it is one."""
    if given.choices:
        return given.choices[given.choices.index(number)] if number in given.choices else number
    return int(number) if given.type == "int" and float(number).is_integer() else float(number)


def admits(given: Input, value: Any) -> bool:
    if given.choices:
        return value in given.choices
    low, high = given.bounds
    if not isinstance(value, int | float) or not low <= value <= high or abs(value) == np.inf:
        return False
    return given.continuous or float(value).is_integer()
