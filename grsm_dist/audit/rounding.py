"""Tells a difference that rounding explains from one that it does not.

Another NumPy, BLAS or processor changes the last bits of a sum, and a fit can magnify that many times. Another SciPy
also stops its solvers at other points within their precision. No one tolerance suits every fit, so it is measured: the
step is repeated with such errors put in, and a stored number may be off by a multiple of what they do to it. Words and
counts must match one of the repeats exactly.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from grsm_dist.driver.plan import Plan
from grsm_dist.stats.arrays import ROUNDING, Array, solver_errors
from grsm_dist.store.rows import RunRow

_REPEATS = 4, 8, 24
"""The numbers of repeats after which the stored step is compared with them."""
_ALLOWANCE = 100.0
"""How many times the typical effect of the errors a stored number may be off by."""
_SPECIAL_FUNCTIONS = 1e-8
"""The precision of quantiles in the oldest SciPy that is supported."""

Fields = Mapping[str, Any]
"""What a step gave, by name. A text that holds JSON is compared by its contents."""


@dataclass(frozen=True)
class Tolerance:
    plan: Plan
    other_scipy: bool
    """Whether any of the study was made with another SciPy than this one."""

    def first_excess(self, stored: Fields, again: Fields, repeat: Callable[[Plan], Fields]) -> str | None:
        """The first field whose difference rounding does not explain, if any. `repeat` takes the step under a plan."""
        floor = _SPECIAL_FUNCTIONS if self.other_scipy else ROUNDING
        wanted, seen = _Numbers.of(stored), [_Numbers.of(again)]
        first = wanted.first_difference(seen[0], floor, 0.0)
        for count in _REPEATS if first else ():
            seen += [_Numbers.of(self._with_errors(repeat, seed)) for seed in range(len(seen), count + 1)]
            if any(not wanted.first_difference(one, floor, one.spread(seen)) for one in seen):
                return None
        return first

    def _with_errors(self, repeat: Callable[[Plan], Fields], seed: int) -> Fields:
        plan, rng = self.plan, np.random.default_rng(seed)
        salt = int(rng.integers(1 << 63)) | 1
        with solver_errors(rng if self.other_scipy else None):
            given = {field.name: getattr(plan, field.name) for field in fields(plan)}  # `vars` has its caches too.
            return repeat(_DisturbedPlan(**given, salt=salt))


@dataclass(frozen=True)
class _DisturbedPlan(Plan):
    """Shows a method each output with an error of a few units in its last place."""

    salt: int = 1

    def canonical(self, runs: Iterable[RunRow]) -> Array:
        outputs = super().canonical(runs)
        # Equal outputs stay equal, since a method may ask whether an output is constant or has two values.
        hashed = outputs.view(np.uint64) * np.uint64(self.salt) >> np.uint64(61)
        return np.asarray(outputs * (1 + (hashed - 3.5) * np.finfo(float).eps))


@dataclass(frozen=True)
class _Numbers:
    """A step's fields, parted into their floats and all else."""

    shapes: dict[str, list[Any]]
    values: Array
    sizes: Array
    """For each float, the largest of the list that it is in: a zero among others has their rounding error."""
    owners: list[str]

    @classmethod
    def of(cls, fields: Fields) -> "_Numbers":
        shapes: dict[str, list[Any]] = {name: [] for name in fields}
        found = [(name, *pair) for name, value in fields.items() for pair in _floats(_parsed(value), shapes[name])]
        values, sizes = np.array([pair for _, *pair in found]).reshape(-1, 2).T
        return cls(shapes, values, sizes, [name for name, *_ in found])

    def spread(self, repeats: list["_Numbers"]) -> Array:
        """How far each float typically is from its like in the repeats that have the same words."""
        gaps = [np.abs(other.values - self.values) for other in repeats if other.shapes == self.shapes]
        return np.asarray(np.median(gaps, axis=0))

    def first_difference(self, other: "_Numbers", floor: float, spread: Array | float) -> str | None:
        for name in self.shapes | other.shapes:
            if self.shapes.get(name) != other.shapes.get(name):
                return name
        off = np.abs(self.values - other.values) > floor * other.sizes + _ALLOWANCE * spread
        return self.owners[int(off.argmax())] if off.any() else None


def _parsed(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) and value.startswith("{") else value
    except ValueError:
        return value


def _floats(value: Any, shape: list[Any], size: float = 0.0) -> Iterator[tuple[float, float]]:
    """Each finite float with its size. All else is added to `shape`."""
    if isinstance(value, dict):
        for key in sorted(value):
            shape.append(key)
            yield from _floats(value[key], shape)
    elif isinstance(value, list | tuple):
        shape.append(len(value))
        size = max((abs(item) for item in value if isinstance(item, float) and np.isfinite(item)), default=0.0)
        for item in value:
            yield from _floats(item, shape, size)
    elif isinstance(value, float) and np.isfinite(value):
        shape.append(float)
        yield value, max(size, abs(value))
    else:
        shape.append(repr(value))
