"""The points of a design, as a method's vectors. None of them is forbidden."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grsm_dist.errors import InputError
from grsm_dist.formatting import counted, value_text
from grsm_dist.spec.coordinates import Coordinates, admits, typed
from grsm_dist.spec.space import Space
from grsm_dist.spec.suggestions import nearest
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.designs import central_composite, fractional_factorial, full_factorial

MOST_POINTS = 100_000
NAME = "name"
"""The key of a scenario's label, unless an input has it."""
_DRAWS = 200
"""Hypercubes that are drawn at most, to make up for points that input constraints forbid."""
_INSTEAD = 'Narrow the region, or use "factorial", "latin_hypercube" or a table'


class Points(NamedTuple):
    vectors: Array
    remark: str = ""
    """A sentence on how they differ from the design that was named."""


def factorial(space: Space, levels: int) -> Points:
    """Every combination that is allowed. An input with `choices` takes them all."""
    columns = {
        name: _all_values(own) if own.given.choices else np.unique(_at(space, name, np.linspace(-1, 1, levels)), axis=0)
        for name, own in space.coordinates.items()
    }
    grid = _crossed(space, np.zeros((1, len(space.start))), columns)
    allowed = grid[_allowed(space, grid)]
    if not len(allowed):
        raise InputError(
            "method.design: the input constraints forbid every point of the factorial. Raise method.levels"
        )
    forbidden = len(grid) - len(allowed)
    return Points(allowed, f"Input constraints forbid {forbidden:,} more, which were left out." * bool(forbidden))


def standard(space: Space, design: str, resolution: int, alpha: float) -> Points:
    """Inputs that cannot take the design's levels are crossed with it: it is run at each of their values."""
    two_levels = design == "fractional"
    names = [name for name, own in space.coordinates.items() if _takes(own, 2 if two_levels else 3)]
    if len(names) < (fewest := 3 if design == "box_behnken" else 1):
        raise InputError(
            f'method.design: "{design}" needs {counted(fewest, "input")} that can be set at {3 - two_levels} levels, '
            f'and there are {len(names)}. Use "factorial"'
        )
    if two_levels:
        coded = fractional_factorial(len(names), resolution)
    else:
        coded = central_composite(len(names), alpha) / alpha if design == "ccd" else _box_behnken(len(names))
    vectors = np.zeros((len(coded), len(space.start)))
    for name, column in zip(names, coded.T, strict=True):
        placed = vectors[:, space.coordinates[name].places] = _at(space, name, column)
        if len(np.unique(placed)) < (needed := len(np.unique(column))):
            raise InputError(
                f'inputs.{name}: "{design}" needs {needed} levels of it, and some round to the same value. '
                f"Widen its range{', or leave out method.alpha' * (alpha > 1)}"
            )
    others = {name: _all_values(own) for name, own in space.coordinates.items() if name not in names}
    vectors = distinct(_crossed(space, vectors, others))
    for vector in vectors[~_allowed(space, vectors)]:
        raise InputError(
            f'method.design: "{design}" needs the point {_text(space, vector)}, which an input constraint forbids. '
            + _INSTEAD
        )
    return Points(vectors, f"It is repeated at every value of {', '.join(others)}." * bool(others))


def latin_hypercube(space: Space, size: int, rng: np.random.Generator) -> Points:
    """Each input has one point in each of `size` equal slices of its range."""

    def draw() -> Array:
        vectors = np.zeros((size, len(space.start)))
        for name, own in space.coordinates.items():
            shares = (rng.permutation(size) + rng.random(size)) / size
            low, high = (0, len(own.given.choices) - 1) if own.given.choices else region(space, name)
            if own.given.choices:
                vectors[:, own.places] = _all_values(own)[(shares * (high + 1)).astype(int)]
            else:
                half = 0.5 * (not own.given.continuous and not own.given.logged)
                vectors[:, own.first] = np.clip(low - half + shares * (high - low + 2 * half), low, high)
        return space.rounded(vectors)

    first = draw()
    found = first[_allowed(space, first)]
    forbidden = size - len(found)
    for _ in range(_DRAWS):
        if len(found) < size:
            found = np.vstack([found, (more := draw())[_allowed(space, more)]])
    found = distinct(
        np.vstack([found, space.nearest(first[len(found) :])])[:size] if len(found) < size else found[:size]
    )
    remarks = [f"Input constraints forbid {forbidden:,} of the hypercube's, which others replace."] * bool(forbidden)
    remarks += [f"{size - len(found):,} more fell on the same values, and were left out."] * (len(found) < size)
    return Points(found, " ".join(remarks))


def scenarios(space: Space, rows: Sequence[Mapping[str, Any]]) -> Array:
    """One for each row."""
    vectors = []
    for number, row in enumerate(rows, 1):
        label = f" ({row[NAME]})" if NAME in row and NAME not in space.inputs else ""
        try:
            vectors.append(scenario(space, row))
        except InputError as error:
            raise InputError(f"method.scenarios: number {number}{label} {error}") from None
    return np.array(vectors)


def scenario(space: Space, row: Mapping[str, Any]) -> Array:
    """An input that is fixed, or that an equality decides, may be left out."""
    for key in sorted(row.keys() - {NAME, *space.inputs}):
        raise InputError(f"has {key}, which is no input. {nearest(key, space.inputs)}")
    if missing := [name for name in space.coordinates if name not in row]:
        raise InputError(f"has no value of {', '.join(missing)}")
    values = {}
    for name, given in space.inputs.items():
        value = row.get(name, given.start)
        if isinstance(value, bool) != isinstance(given.start, bool) or not admits(given, value):
            low, high = (value_text(end) for end in given.bounds)
            takes = f"a {'whole ' * (given.type == 'int')}number from {low} to {high}"
            takes = f"one of {', '.join(map(value_text, given.choices))}" if given.choices else takes
            raise InputError(f"has {name} = {value_text(value, 15):.40}, and that must be {takes:.200}")
        values[name] = typed(given, value)
    (vector,) = space.to_vectors([tuple(values.values())])
    run = space.named(space.to_points(vector)[0])
    is_other = any(name in row and not math.isclose(run[name], row[name], abs_tol=1e-12) for name in space.solved)
    if is_other or not space.allows(tuple(run.values())):
        raise InputError("is a point that an input constraint forbids")
    return np.asarray(vector)


def region(space: Space, name: str) -> tuple[float, float]:
    """The ends of a numeric input, as coordinates: its bounds, or `step` to each side of its start if it has one."""
    own = space.coordinates[name]
    low, high = own.ends
    if own.given.step is not None:
        step = float(space.step[own.first])
        centre = min(max(float(space.start[own.first]), low + step), high - step)
        return max(centre - step, low), min(centre + step, high)
    if not math.isfinite(high - low):
        raise InputError(f"inputs.{name}: a design needs its range. Give it low and high, or start and step")
    return float(low), float(high)


def key_of(vector: Array) -> tuple[str, ...]:
    """The same for points that differ only in their last bits."""
    return tuple(f"{value + 0.0:.12g}" for value in vector.tolist())


def distinct(vectors: Array) -> Array:
    return np.array(list({key_of(vector): vector for vector in vectors}.values()))


def _box_behnken(inputs: int) -> Array:
    """The four corners of each pair of inputs, with the others in the middle, and then the centre."""
    pairs = list(itertools.combinations(range(inputs), 2))
    coded = np.zeros((4 * len(pairs) + 1, inputs))
    for place, pair in enumerate(pairs):
        coded[4 * place : 4 * place + 4, pair] = full_factorial(2)
    return coded


def _takes(own: Coordinates, levels: int) -> bool:
    if not own.given.ordered:
        return levels == 2 and own.size == 1
    low, high = own.ends if own.given.choices else own.given.bounds
    return own.given.continuous or high - low + 1 >= levels


def _at(space: Space, name: str, coded: Array) -> Array:
    """The input's coordinate at these coded levels, from -1 to 1, as a column."""
    own, (low, high) = space.coordinates[name], region(space, name)
    vectors = np.tile(space.start, (len(coded), 1))
    vectors[:, own.first] = low * (1 - coded) / 2 + high * (1 + coded) / 2
    placed = space.rounded(vectors)[:, own.places]
    if np.ptp(placed) == 0:
        raise InputError(f"inputs.{name}: its step is too small to reach another value. Raise it")
    return placed


def _all_values(own: Coordinates) -> Array:
    low, high = own.given.bounds
    return own.of(own.given.choices or range(int(low), int(high) + 1))


def _crossed(space: Space, vectors: Array, columns: Mapping[str, Array]) -> Array:
    """`vectors` at every combination of these inputs' coordinates. The first input changes fastest."""
    count = len(vectors) * math.prod(map(len, columns.values()))
    if count > MOST_POINTS:
        raise InputError(
            f"method.design: has {count:,} points, and the limit is {MOST_POINTS:,}. "
            'Use fewer inputs or levels, or "fractional" or "latin_hypercube"'
        )
    for name, values in columns.items():
        size, vectors = len(vectors), np.tile(vectors, (len(values), 1))
        vectors[:, space.coordinates[name].places] = np.repeat(values, size, axis=0)
    return vectors


def _allowed(space: Space, vectors: Array) -> NDArray[np.bool_]:
    return np.array(list(map(space.allows, space.to_points(vectors))), dtype=bool)


def _text(space: Space, vector: Array) -> str:
    values = space.named(space.to_points(vector)[0]).items()
    return ", ".join(f"{name} = {value_text(value)}" for name, value in itertools.islice(values, 20))
