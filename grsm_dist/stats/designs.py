"""Experimental designs in coded units, and their placement in a box.

A design has one row for each run and one column for each input. Designs are cached, and so are read-only.
"""

import functools
import math

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.stats.arrays import Array

_MOST_BASE_FACTORS = 16
_PLACKETT_BURMAN = {
    12: ("+-+++---+--", -1),
    20: ("+--++----+-+-++++--", 1),
    24: ("+----+-+--++--++-+-++++", 1),
    28: (
        "+-++++----+---+--+++-+-++-+ ++-+++-----++--+---++++-++- -+++++---+---+--+-+-+-++-++ "
        "---+-++++--+-+---++-+++-+-+ ---++-++++----++--++--++++- ----+++++-+-+---+--+++-+-++ "
        "+++---+-+--+--+-+-+-++-+++- +++---++-+--+----+++-++--++ +++----++-+--+-+---++-+++-+",
        9,
    ),
    36: ("--+--++-+-+----+--+++-+++++---+++-+", 1),
    44: ("+-++-+-++---+-----+++-+---+++++-+++--+-+--+", 1),
    48: ("+----+----++-+-+---++-++--+--+++-+-+--++++-++++", 1),
}
"""By number of runs: the first rows of the cyclic design of Plackett and Burman (1946), and how far they shift.

They are held here since stored studies replay only with these very rows, and a library's differ between its releases.
"""


def full_factorial(inputs: int) -> Array:
    """Every corner of the cube, with the first input changing fastest."""
    return fractional_factorial(inputs, resolution=inputs + 2)


@functools.cache
def fractional_factorial(inputs: int, resolution: int) -> Array:
    """A regular two-level fraction of at least this resolution; the full factorial if no fraction has it.

    Resolution 3 keeps slopes apart from each other, 4 from interactions too, and 5 keeps interactions apart as well.
    """
    columns = _independent_columns(inputs, resolution)
    if resolution == 5 and max(columns) >= 2**10 and inputs < 32:
        columns = _bch_columns()[:inputs]
    bits = np.arange(max(columns).bit_length())
    base_is_low = 1 - (np.arange(1 << len(bits))[:, None] >> bits & 1)
    in_product = np.array(columns) >> bits[:, None] & 1
    return _read_only(1.0 - 2.0 * (base_is_low @ in_product % 2))


def _independent_columns(inputs: int, resolution: int) -> list[int]:
    """Products of base factors, as bit masks: each is the first that no `resolution - 2` earlier ones multiply to.

    Taking the first never backtracks, so it is instant where a search for the very smallest design is not.
    """
    masks = np.arange(1 << min(inputs, _MOST_BASE_FACTORS))
    fewest_factors = np.where(masks == 0, 0, resolution)
    columns: list[int] = []
    while len(columns) < inputs:
        free = np.flatnonzero(fewest_factors >= resolution - 1)
        if not len(free):
            raise InputError(
                f"A factorial design of this resolution in {inputs} inputs needs more than "
                f"{2**_MOST_BASE_FACTORS:,} runs. Use a fraction of lower resolution"
            )
        columns.append(int(free[0]))
        fewest_factors = np.minimum(fewest_factors, fewest_factors[masks ^ free[0]] + 1)
    return columns


def _bch_columns() -> list[int]:
    """31 columns of resolution V in 1,024 runs: (a, a³) over GF(32), the checks of the two-error BCH code."""
    powers = [1]
    for _ in range(30):
        doubled = powers[-1] << 1
        powers.append(doubled ^ 0b100101 if doubled >= 32 else doubled)
    return [powers[i] << 5 | powers[3 * i % 31] for i in range(31)]


def plackett_burman_runs(inputs: int) -> int:
    """The next multiple of four above `inputs`, or for one input or very many the next power of two."""
    return 4 * (inputs // 4 + 1) if 1 < inputs < 48 else 1 << inputs.bit_length()


@functools.cache
def plackett_burman(inputs: int) -> Array:
    """An orthogonal two-level design that estimates every slope."""
    runs = plackett_burman_runs(inputs)
    if runs in _PLACKETT_BURMAN:
        return _read_only(_cyclic_design(runs)[:, :inputs])
    if runs & (runs - 1):
        half = np.column_stack([np.ones(runs // 2), _cyclic_design(runs // 2)])
        return _read_only(np.block([[half, -half], [half, half]])[:, 1 : inputs + 1])
    sylvester = np.ones((1, 1))
    while len(sylvester) < runs:
        sylvester = np.block([[sylvester, sylvester], [sylvester, -sylvester]])
    return _read_only(-sylvester[:, 1 : inputs + 1])


def _cyclic_design(runs: int) -> Array:
    rows, shift = _PLACKETT_BURMAN[runs]
    first = np.array([[1.0 if sign == "+" else -1.0 for sign in row] for row in rows.split()])
    shifted = np.vstack([np.roll(first, turn * shift, axis=1) for turn in range((runs - 1) // len(first))])
    return np.vstack([shifted, -shifted.sum(axis=0)])  # The last run balances every column.


def resolution_three_runs(inputs: int) -> int:
    return max(plackett_burman_runs(inputs), inputs + 2)


@functools.cache
def resolution_three(inputs: int) -> Array:
    """The smallest orthogonal two-level design that estimates every slope and leaves a residual.

    A saturated design (3 inputs in 4 runs, 7 in 8) gets its centre as one more run.
    """
    design = plackett_burman(inputs)
    return _read_only(np.vstack([design, np.zeros((resolution_three_runs(inputs) - len(design), inputs))]))


@functools.cache
def one_at_a_time(inputs: int) -> Array:
    """The corner where every input is low, then each input raised alone. It leaves no residual."""
    return _read_only(2.0 * np.eye(inputs + 1, inputs, k=-1) - 1.0)


def axial_points(inputs: int, distance: float) -> Array:
    """Two points on each axis, `distance` below and above the centre."""
    return np.kron(np.eye(inputs), [[-distance], [distance]]) + 0.0


@functools.cache
def central_composite(inputs: int, distance: float | None = None, centres: int = 1) -> Array:
    """A resolution-V core, then the axial points at `distance`, then `centres` runs at the centre.

    By default the design is spherical: axial points are as far out as corners. It then needs a centre run.
    """
    axial = axial_points(inputs, math.sqrt(inputs) if distance is None else distance)
    return _read_only(np.vstack([fractional_factorial(inputs, 5), axial, np.zeros((centres, inputs))]))


def centre_inside(centre: Array, half_width: Array, low: Array, high: Array) -> Array:
    """The point nearest to `centre` whose area, `half_width` to each side, lies inside the box."""
    return np.clip(centre, low + half_width, high - half_width)


def area_inside(design: Array, centre: Array, half_width: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The centre and half widths at which the whole design fits the box: moved if need be, and shrunk if it must."""
    reach = np.abs(design).max(axis=0)
    half_width = np.minimum(half_width, (high - low) / (2 * reach))
    return centre_inside(centre, reach * half_width, low, high), half_width


def place(design: Array, centre: Array, half_width: Array, low: Array, high: Array) -> Array:
    """The design in natural units, for an area from `area_inside`. Rounding cannot put a point outside the box."""
    return np.clip(centre + design * half_width, low, high)


def _read_only(design: Array) -> Array:
    design.flags.writeable = False
    return design
