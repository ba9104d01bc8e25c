"""Problems with several optima, and problems with one, all given as a box with no start.

`auto` was tuned on `TUNED_ON` and `ONE_OPTIMUM`. If one of `HELD_OUT` is ever used to change the method, move it there.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.methods import constrained
from benchmarks.methods.awkward import made
from benchmarks.methods.cases import PUBLISHED, Case
from benchmarks.methods.unseen import UNSEEN
from grsm_dist.stats.arrays import Array


def without_start(case: Case, **changes: Any) -> Case:
    inputs = {name: {key: given[key] for key in ("low", "high")} for name, given in case.inputs.items()}
    return replace(case, inputs=inputs, **changes)


def _in_box(
    means: Callable[[Array], Sequence[float]], noise: Any, inputs: int, box: Any, budget: int, best: float, **more: Any
) -> Case:
    case = made(means, noise, [0] * inputs, box, budget, best, **more)
    peers = ("BoTorch", "TPE") if case.constraints else ("BoTorch", "PyBADS", "TPE")
    searches = {"BoTorch": 3 if case.target else 1, "PyBADS": 5, "TPE": 10}
    return without_start(case, searches=40, peers=peers, peer_searches=searches)


_DEPTHS = np.array([1, 1.2, 3, 3.2])
_STEEPNESS = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
_WELLS = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(x: Array) -> list[float]:
    return [
        -sum(depth * math.exp(-a @ (x - well) ** 2) for depth, a, well in zip(_DEPTHS, _STEEPNESS, _WELLS, strict=True))
    ]


def _ackley(x: Array) -> list[float]:
    funnel, ripples = math.exp(-0.2 * math.sqrt(x @ x / len(x))), math.exp(np.mean(np.cos(math.tau * x)))
    return [20 * (1 - funnel) + math.e - ripples]


def _styblinski(x: Array) -> list[float]:
    return [np.polyval([0.5, 0, -8, 2.5, 0], x).sum()]


def _gramacy(x: Array) -> list[float]:
    a, b = x
    return [a + b, 1.5 - a - 2 * b - math.sin(math.tau * (a * a - 2 * b)) / 2, x @ x - 1.5]


def _levy(x: Array) -> list[float]:
    w = (x + 3) / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(math.pi * w[:-1] + 1) ** 2)
    return [math.sin(math.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + math.sin(math.tau * w[-1]) ** 2)]


def _schwefel(x: Array) -> list[float]:
    return [418.9829 * len(x) - x @ np.sin(np.sqrt(np.abs(x)))]


def _islands(x: Array) -> list[float]:
    """Gardner and others' (2014) second problem: two islands that cover 2% of the box are feasible."""
    return [math.sin(x[0]) + x[1], math.sin(x[0]) * math.sin(x[1]) + 0.95]


def _wells(x: Array) -> list[float]:
    """A broad well near the middle, and a deeper one, half as wide, towards a corner."""
    return [-2 * math.exp(-((x - 0.45) ** 2).sum() / 0.25) - 3 * math.exp(-((x - [0.85, 0.15, 0.8]) ** 2).sum() / 0.06)]


def _camel(x: Array) -> list[float]:
    a, b = x
    return [(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2]


def _michalewicz(x: Array) -> list[float]:
    """With valleys of steepness 2, where 10 is usual."""
    return [-np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / math.pi) ** 4]


def _rastrigin(x: Array) -> list[float]:
    return [(x**2 + 10 - 10 * np.cos(math.tau * x)).sum()]


def _bird(x: Array) -> list[float]:
    """Mishra's bird, within a circle."""
    a, b = x
    value = math.sin(b) * math.exp((1 - math.cos(a)) ** 2) + math.cos(a) * math.exp((1 - math.sin(b)) ** 2)
    return [value + (a - b) ** 2, (a + 5) ** 2 + (b + 5) ** 2 - 25]


def _two_lobes(x: Array) -> list[float]:
    """Problem g24 of Liang and others (2006), whose feasible region has two parts."""
    a, b = x
    return [-a - b, b - np.polyval([2, -8, 8, 0, 2], a), b - np.polyval([4, -32, 88, -96, 36], a)]


TUNED_ON = {
    "hartmann6": _in_box(_hartmann, 0.1, 6, (0, 1), 150, -3.32237, target=0.02),
    "ackley4": _in_box(_ackley, 0.5, 4, (-10, 22), 150, 0, target=1.3),
    "styblinski3": _in_box(_styblinski, 3, 3, (-4, 5), 120, -117.4985, target=0.4),
    "gramacy": _in_box(_gramacy, 0.05, 2, (0, 1), 80, 0.599788, target=0.014, target_feasible=0.95),
    "levy4": _in_box(_levy, 0.3, 4, (-10, 5), 160, 0),
    "schwefel2": _in_box(_schwefel, 20, 2, (-500, 500), 100, 0),
    "islands": _in_box(_islands, 0.05, 2, (0, 6), 100, math.asin(0.95) - 1),
    "wells3": _in_box(_wells, 0.1, 3, (0, 1), 120, -3.476956),
}
HELD_OUT = {
    "camel": _in_box(_camel, 0.1, 2, ([-3, -2], [2, 1.2]), 80, -1.031628),
    "michalewicz4": _in_box(_michalewicz, 0.05, 4, (0, math.pi), 200, -3.720441),
    "rastrigin2": _in_box(_rastrigin, 1, 2, (-2, 5), 120, 0),
    "bird": _in_box(_bird, [2, 0.5], 2, ([-10, -6.5], [0, 0]), 100, -106.764537),
    "two-lobes": _in_box(_two_lobes, 0.05, 2, ([0, 0], [3, 4]), 100, -5.508013),
}

_ONE = {
    **{name: constrained.CONFIDENCE[name] for name in ("tandem", "welded-beam", "tank")},
    **{name: PUBLISHED[name] for name in ("rosenbrock", "powell", "gaussian")},
    **{name: UNSEEN[name] for name in ("rosen-suzuki", "queues")},
}
ONE_OPTIMUM = {
    f"{name}-{scope}": without_start(case, settings={"scope": scope}, searches=40, peers=(), target=None)
    for name, case in _ONE.items()
    for scope in ("local", "global")
}
