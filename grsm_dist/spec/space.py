"""The space of inputs: which points exist, and how a method's vector stands to the user's named values."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from grsm_dist.spec import projection
from grsm_dist.spec.coordinates import Coordinates, Vector, admits, typed
from grsm_dist.spec.formulas import Linear
from grsm_dist.spec.input_constraints import InputConstraint, constants_of, parse_input_constraints, solve_equalities
from grsm_dist.spec.inputs import Input, Value

if TYPE_CHECKING:
    from grsm_dist.spec.model import Spec

__all__ = ["Point", "Space", "Vector"]

Point = tuple[Value, ...]
"""A point as it is simulated and stored: the user's values, in the order of the inputs."""


@dataclass(frozen=True)
class Space:
    """The arrays are a method's vectors, and read-only. A missing bound is infinite."""

    inputs: Mapping[str, Input]
    constraints: tuple[InputConstraint, ...]
    constants: Mapping[str, Any]
    """The parameters and fixed inputs."""
    solved: Mapping[str, Linear]
    """The inputs that an equality decides."""
    coordinates: Mapping[str, Coordinates]
    """Of every other input."""
    start: Vector
    low: Vector
    high: Vector
    step: Vector
    """Half the width of the first local area; never more than half the range."""

    @classmethod
    def of(cls, spec: "Spec") -> Self:
        return cls.within(spec.inputs, spec.objective.input_constraints, spec.simulator.params)

    @classmethod
    def within(cls, inputs: Mapping[str, Input], texts: Sequence[str], params: Mapping[str, Any]) -> Self:
        constraints = parse_input_constraints(texts, inputs, params)
        solved, coordinates, rows = solve_equalities(constraints, inputs), {}, list[list[float]]()
        for name, given in inputs.items():
            if not given.fixed and name not in solved:
                own = coordinates[name] = Coordinates(given, len(rows))
                step = given.half_width if own.size == 1 else 0.5
                rows += [[start, *own.ends, step] for start in own.of([given.start])[0]]
        columns = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
        columns.flags.writeable = False
        return cls(inputs, constraints, constants_of(inputs, params), solved, coordinates, *columns)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.inputs)

    @cached_property
    def plain(self) -> bool:
        """Whether it is a box of real numbers, so that a vector is the user's own values."""
        simple = all(given.continuous and not given.logged and not given.fixed for given in self.inputs.values())
        return simple and not self.constraints

    @cached_property
    def discrete(self) -> NDArray[np.bool_]:
        """Which coordinates go in steps."""
        return self._where(lambda own: not own.given.continuous)

    @cached_property
    def logged(self) -> NDArray[np.bool_]:
        return self._where(lambda own: own.given.logged)

    @cached_property
    def groups(self) -> list[slice]:
        """The coordinates of each input that has three words or more."""
        return [own.places for own in self.coordinates.values() if own.size > 1]

    def spacing(self, vector: Vector) -> Vector:
        """The way from a vector to the next value up, in each coordinate; 0 for a real number."""
        return np.asarray(self.discrete * np.where(self.logged, np.log10(1 + 10 ** -(vector * self.logged)), 1))

    def to_points(self, vectors: Vector) -> list[Point]:
        if self.plain:
            return list(map(tuple, np.atleast_2d(vectors).tolist()))
        values = self.values(vectors)
        columns = ([typed(given, each) for each in values[name].tolist()] for name, given in self.inputs.items())
        return list(zip(*columns, strict=True))

    def to_vectors(self, points: Sequence[Point]) -> Vector:
        if self.plain:
            return np.array(points, dtype=float).reshape(-1, len(self.inputs))
        vectors = np.zeros((len(points), len(self.start)))
        for place, name in enumerate(self.inputs):
            if own := self.coordinates.get(name):
                vectors[:, own.places] = own.of([point[place] for point in points])
        return vectors

    def named(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.inputs, point, strict=True))

    def values(self, vectors: Vector) -> dict[str, NDArray[Any]]:
        """Every name that a formula of the inputs can use, with its value at each vector, also between steps."""
        vectors = np.atleast_2d(vectors)
        values = {name: np.full(len(vectors), value) for name, value in self.constants.items()}
        values |= {name: own.values(vectors) for name, own in self.coordinates.items()}
        for name, (coefficients, constant) in self.solved.items():
            terms = np.array([np.full(len(vectors), constant), *(values[k] * c for k, c in coefficients.items())])
            # Summed in turn, so that a vector gets the same value in any batch.
            given, found, error = self.inputs[name], terms.cumsum(axis=0)[-1], 1e-14 * np.abs(terms).max(axis=0)
            exact = given.choices or (given.start, *given.bounds) if given.type == "real" else (found.round(),)
            for value in exact:
                found = np.where(np.abs(found - value) <= error, value, found)
            values[name] = found
        return values

    def allows(self, point: Point) -> bool:
        """Whether a run may be made there."""
        if self.plain:
            low, high = self._finite_bounds
            return all(map(operator.le, low, point)) and all(map(operator.le, point, high))
        if not all(map(admits, self.inputs.values(), point)):
            return False
        values = {**self.constants, **self.named(point)}
        return all(constraint.holds(values) for constraint in self.constraints)

    def allowed(self, vectors: Vector) -> NDArray[np.bool_]:
        """The same for many vectors, which are `rounded` already."""
        values, found = self.values(vectors), np.ones(len(vectors), bool)
        for name in self.solved:
            found &= np.array([admits(self.inputs[name], value) for value in values[name].tolist()], dtype=bool)
        for constraint in self.constraints:
            if not constraint.equality:
                found &= constraint.test.evaluate_arrays(values) == 1
        return found

    def margins(self, vectors: Vector) -> Vector:
        """A row for each vector, of smooth functions that are negative only where it is forbidden.

        They are of the inequalities, and of the bounds of the inputs that equalities decide.
        """
        values = self.values(vectors)
        found = [each.margin.evaluate_arrays(values) for each in self.constraints if each.margin and not each.equality]
        for name in self.solved:
            low, high = self.inputs[name].bounds
            found += [sign * (values[name] - end) for sign, end in ((1, low), (-1, high)) if np.isfinite(end)]
        return np.array(found).reshape(len(found), len(np.atleast_2d(vectors))).T

    def rounded(self, vectors: Vector) -> Vector:
        """The nearest vectors within the bounds that stand for values. They may break a constraint."""
        vectors = np.minimum(np.maximum(vectors, self.low), self.high)
        whole = self.discrete & ~self.logged
        rounded = np.where(whole, vectors.round() + 0.0, vectors)
        for own in self._intricate:
            rounded[:, own.places] = own.rounded(vectors)
        return rounded

    def nearest(self, vectors: Vector, anchor: Vector | None = None) -> Vector:
        """An allowed point near each: the nearest, unless input constraints make that hard to find.

        At worst it lies on the way to `anchor`, an allowed point, by default the start.
        """
        if self.plain:
            return np.asarray(np.minimum(np.maximum(vectors, self.low), self.high))
        rows = np.atleast_2d(vectors)
        found = projection.allowed_near(self, rows, self.start if anchor is None else anchor)
        return found.reshape(np.shape(vectors))

    def sample(self, count: int, rng: np.random.Generator) -> Vector:
        """Allowed points, drawn evenly. A side with no bound ends ten steps from the start."""
        reach = 10 * np.maximum(self.step, self.spacing(self.start))
        low = np.where(np.isfinite(self.low), self.low, self.start - reach)
        high = np.where(np.isfinite(self.high), self.high, self.start + reach)
        half = 0.5 * (self.discrete & ~self.logged)
        drawn = rng.uniform(low - half, high + half, (count * (20 if self.constraints else 1), len(low)))
        if not self.constraints:
            return self.rounded(drawn)
        kept = (rounded := self.rounded(drawn))[self.allowed(rounded)][:count]
        return np.vstack([kept, projection.wander(self, count - len(kept), low - half, high + half, rng)])

    def _where(self, test: Any) -> NDArray[np.bool_]:
        return np.array([test(own) for own in self.coordinates.values() for _ in range(own.size)], dtype=bool)

    @cached_property
    def _intricate(self) -> list[Coordinates]:
        return [own for own in self.coordinates.values() if own.size > 1 or own.given.logged]

    @cached_property
    def _finite_bounds(self) -> list[list[float]]:
        return [np.nan_to_num(bound).tolist() for bound in (self.low, self.high)]
