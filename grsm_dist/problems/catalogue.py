"""Each test problem's start, box, constraints and known optimum."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from grsm_dist.problems import constrained, unconstrained


@dataclass(frozen=True)
class Entry:
    """One problem of `CATALOGUE`.

    Attributes
    ----------
    simulate, inputs, objective, constraints
        The arguments of those names for `grsm_dist.minimize`.
    best_x : dict of str to float
        The optimum.
    best_value : float
        The objective there, without noise.

    Examples
    --------
    >>> from grsm_dist.problems import CATALOGUE
    >>> CATALOGUE["beale"].best_x, CATALOGUE["beale"].best_value
    ({'x1': 3, 'x2': 0.5}, 0.0)
    """

    simulate: Callable[..., dict[str, float]]
    inputs: dict[str, dict[str, float]]
    objective: str
    constraints: tuple[str, ...]
    best_x: dict[str, float]
    best_value: float


def _entry(
    simulate: Callable[..., dict[str, float]],
    start: Sequence[float],
    box: tuple[float, float],
    best_x: Sequence[float],
    best_value: float = 0.0,
    constraints: tuple[str, ...] = (),
) -> Entry:
    inputs = {f"x{i}": {"start": at, "low": box[0], "high": box[1]} for i, at in enumerate(start, 1)}
    return Entry(simulate, inputs, "f0", constraints, dict(zip(inputs, best_x, strict=True)), best_value)


def _thesis_entry(simulate: Callable[..., dict[str, float]], low_d2: float, d1: float, d2: float, best: float) -> Entry:
    inputs = {"d1": {"start": 2.55, "low": 0, "high": 3}, "d2": {"start": -0.95, "low": low_d2, "high": 1}}
    return Entry(simulate, inputs, "f0", ("f1 <= 4", "f2 <= 9"), {"d1": d1, "d2": d2}, best)


_TURN = 4 - math.log2(math.log(2))
"""Where the slope of 2^(x - 4) - x is zero."""

CATALOGUE: Mapping[str, Entry] = {
    "angun": _thesis_entry(constrained.angun, -2, 1.2411, 0.5159, 22.9592),
    # The thesis gives this one no box or start. These leave room for a design around its three test points.
    "angun_kkt": _thesis_entry(constrained.angun_kkt, -3, 2.5328, -1.9892, 66.0194),
    "hs29": _entry(constrained.hs29, [1] * 3, (0, 6), [4, math.sqrt(8), 2], -16 * math.sqrt(2), ("f1 <= 48",)),
    "rosenbrock": _entry(unconstrained.rosenbrock, [-1.2, 1], (-5, 5), [1, 1]),
    "powell": _entry(unconstrained.powell, [3, -1, 0, 1], (-4, 6), [0] * 4),
    "parabolic": _entry(unconstrained.parabolic, [5] * 5, (-10, 20), [0] * 5),
    "gaussian": _entry(unconstrained.gaussian, [10, 10], (-100, 400), [100, 100], -10),
    "asymmetric": _entry(unconstrained.asymmetric, [0] * 8, (-10, 10), [_TURN] * 8, 8 * (1 / math.log(2) + 6 - _TURN)),
    "beale": _entry(unconstrained.beale, [1, 1], (-4.5, 4.5), [3, 0.5]),
    "wood": _entry(unconstrained.wood, [-3, -1, -3, -1], (-5, 5), [1] * 4),
}
