"""The space of inputs: which points exist, and how a method's vector stands to the user's named values."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from grsm_dist.spec.model import Input

Vector = NDArray[np.float64]
"""A point as a method sees it, or several as rows."""
Point = tuple[float, ...]
"""A point as it is simulated and stored: the user's values, in the order of the inputs."""


@dataclass(frozen=True)
class Space:
    """The arrays are a method's vectors, and read-only. A missing bound is infinite."""

    names: tuple[str, ...]
    start: Vector
    low: Vector
    high: Vector
    step: Vector
    """Half the width of the first local area; never more than half the range."""

    @classmethod
    def of(cls, inputs: Mapping[str, Input]) -> Self:
        rows = [[given.start, *given.bounds, given.half_width] for given in inputs.values()]
        columns = np.array(rows, dtype=float).T.copy()
        columns.flags.writeable = False
        return cls(tuple(inputs), *columns)

    def to_points(self, vectors: Vector) -> list[Point]:
        return list(map(tuple, np.atleast_2d(vectors).tolist()))

    def to_vectors(self, points: Sequence[Point]) -> Vector:
        return np.array(points, dtype=float).reshape(-1, len(self.names))

    def named(self, point: Point) -> dict[str, float]:
        return dict(zip(self.names, point, strict=True))

    def allows(self, point: Point) -> bool:
        """Whether a run may be made there."""
        low, high = self._finite_bounds
        return all(map(operator.le, low, point)) and all(map(operator.le, point, high))

    def nearest(self, vectors: Vector) -> Vector:
        """The allowed point that is nearest to each."""
        return np.asarray(np.minimum(np.maximum(vectors, self.low), self.high))

    def sample(self, count: int, rng: np.random.Generator) -> Vector:
        """Allowed points, drawn evenly. A side with no bound ends ten steps from the start."""
        low = np.where(np.isfinite(self.low), self.low, self.start - 10 * self.step)
        high = np.where(np.isfinite(self.high), self.high, self.start + 10 * self.step)
        return rng.uniform(low, high, (count, len(self.names)))

    @cached_property
    def _finite_bounds(self) -> list[list[float]]:
        return [np.nan_to_num(bound).tolist() for bound in (self.low, self.high)]
