"""Problems with whole numbers, choices, decades and input constraints.

`auto` was tuned on `TUNED_ON`. If one of `HELD_OUT` is ever used to change the method, move it there.
"""

import itertools
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.methods.cases import Case, Outputs


def mixed(
    means: Callable[..., Sequence[float]],
    inputs: Mapping[str, Mapping[str, Any]],
    noise: float | Sequence[float],
    budget: int,
    best: float | None = None,
    **more: Any,
) -> Case:
    """Outputs f0, f1, ... with these `means` of the named inputs; all but f0 must be at most zero.

    The noise is normal, and depends on seed and point. Without `best`, every point of the space is tried for it.
    """

    def truth(x: dict[str, Any]) -> Outputs:
        return {f"f{i}": float(value) for i, value in enumerate(means(**x))}

    def simulate(x: dict[str, Any], seed: int) -> Outputs:
        exact, rng = truth(x), np.random.default_rng([seed, zlib.crc32(repr(x).encode())])
        return dict(zip(exact, (rng.standard_normal(len(exact)) * noise + list(exact.values())).tolist(), strict=True))

    if best is None:
        values = [given.get("choices") or range(given["low"], given["high"] + 1) for given in inputs.values()]
        best = min(
            outputs[0]
            for outputs in itertools.starmap(means, itertools.product(*values))
            if max(outputs[1:], default=0) <= 0
        )
    outputs = means(*(given["choices"][0] if "choices" in given else given["high"] for given in inputs.values()))
    constraints = tuple(f"f{i} <= 0" for i in range(1, len(outputs)))
    return Case(
        simulate, truth, inputs, budget, best, constraints=constraints, **{"searches": 30, "peers": ("TPE",), **more}
    )


def whole(low: int, high: int, **more: Any) -> dict[str, Any]:
    return {"type": "int", "low": low, "high": high, **more}


def decades(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high, "scale": "log"}


def _blocked(servers: int, load: float) -> float:
    """Erlang's B formula."""
    inverse = 1.0
    for count in range(1, servers + 1):
        inverse = 1 + inverse * count / load
    return 1 / inverse


def _in_time(servers: int, load: float) -> float:
    """By Erlang's C formula, the share of calls that wait less than a ninth of a mean service time."""
    if servers <= load:
        return 0.0
    blocked = _blocked(servers, load)
    return 1 - blocked / (1 - load / servers * (1 - blocked)) * math.exp((load - servers) / 9)


def _staffing(early: int, day: int, late: int, night: int) -> list[float]:
    """Four shifts overlap in five periods."""
    periods = {9: early, 22: early + day, 27: day + late, 14: late + night, 5: night}
    level = sum(load * _in_time(agents, load) for load, agents in periods.items()) / sum(periods)
    return [8 * early + 7 * day + 9 * late + 11 * night, 0.8 - level]


def _vessel(shell: int, head: int, radius: float, length: float) -> list[float]:
    """A pressure vessel, whose plates come in sixteenths of an inch."""
    wall, end = shell / 16, head / 16
    cost = radius * (0.6224 * wall * length + 1.7781 * end * radius + 19.84 * wall**2) + 3.1661 * wall**2 * length
    volume = math.pi * radius**2 * (length + 4 * radius / 3)
    return [cost / 1000, 0.0193 * radius - wall, 0.00954 * radius - end, 1 - volume / 1_296_000]


def _blend(a: float, b: float, c: float, d: float) -> list[float]:
    worth = a * (11 + 15 * b + 21 * c) + b * (9 - 10 * c) + c * (24 + 4 * d) + 6 * d
    return [-worth, a * (3 + 6 * c) + 2 * b + 12 * c + d - 5]


_RULES = {"fifo": (12, 20, 0.6), "spt": (10, 8, 0.8), "edd": (10.8, 30, 0.5), "slack": (13, 14, 0.3)}


def _dispatch(rule: str, lot: int, release: float) -> list[float]:
    least, best_lot, best_release = _RULES[rule]
    return [least + 3 * math.log(lot / best_lot) ** 2 + 20 * (release - best_release) ** 2]


def _lowpass(r: float, c: float) -> list[float]:
    return [math.log10(6000 * math.pi * r * c) ** 2 + math.log10(r / 4700) ** 2 / 10]


def _teams(sales: int, support: int, billing: int) -> list[float]:
    levels = _in_time(sales, 6), _in_time(support, 12), _in_time(billing, 9)
    return [30 * sales + 22 * support + 25 * billing, *(0.8 - level for level in levels)]


_SHARE = {"low": 0, "high": 1}
_WITH_AX = {"peers": ("TPE", "Ax"), "peer_searches": {"TPE": 10, "Ax": 3}}
_WITH_TPE = {"peer_searches": {"TPE": 10}}
TUNED_ON = {
    "staffing": mixed(
        _staffing,
        dict.fromkeys(["early", "day", "late", "night"], whole(0, 40)),
        [0, 0.02],
        200,
        360,
        input_constraints=("early + day + late + night <= 70",),
        target=7,
        **_WITH_TPE,
    ),
    "vessel": mixed(
        _vessel,
        {
            "shell": whole(1, 32),
            "head": whole(1, 32),
            "radius": {"low": 10, "high": 100},
            "length": {"low": 10, "high": 200},
        },
        [0.05, 0.01, 0.01, 0.02],
        250,
        6.059714,
        target=0.2,
        **_WITH_TPE,
    ),
    "blend": mixed(
        _blend,
        dict.fromkeys("abcd", _SHARE),
        [0.3, 0.15],
        100,
        -16.70115,
        input_constraints=("a + b + c + d == 1",),
        target=0.15,
        **_WITH_AX,
    ),
    "dispatch": mixed(
        _dispatch,
        {"rule": {"choices": list(_RULES)}, "lot": whole(1, 60), "release": _SHARE},
        0.5,
        120,
        10,
        target=0.08,
        **_WITH_AX,
    ),
    "lowpass": mixed(
        _lowpass, {"r": decades(10, 1e7), "c": decades(1e-12, 1e-4)}, 0.05, 60, 0, target=0.002, **_WITH_AX
    ),
    "teams": mixed(
        _teams,
        {"sales": whole(7, 16), "support": whole(13, 24), "billing": whole(10, 20)},
        [0, 0.04, 0.04, 0.04],
        120,
        outputs={"f0": "30 * sales + 22 * support + 25 * billing"},
        **_WITH_TPE,
    ),
    "million": mixed(
        lambda n, m: [3e4 / n + n / 300 + math.hypot(1, m / 1e5 - 7)],
        {"n": whole(1, 10**6), "m": whole(0, 10**6)},
        0.3,
        150,
        21,
        **_WITH_TPE,
    ),
}

_SITES = np.random.default_rng(0).uniform(1, 9, (2, 10)).round(1)


def _sites(*opened: int, **named: int) -> list[float]:
    """The cost of opening some of ten sites, and the demand that they cover, with diminishing returns."""
    costs, cover = _SITES @ (opened or list(named.values()))
    return [costs, 0.75 - (1 - math.exp(-cover / 20))]


def _pipes(first: int, second: int, third: int, pump: str) -> list[float]:
    """The cost of three pipes and a pump, and the head that friction takes (Hazen and Williams)."""
    price, head = {"small": (0, 12), "medium": (9, 22), "large": (25, 35)}[pump]
    sizes = np.array([first, second, third])
    return [price + sizes**1.4 @ [0.3, 0.2, 0.1], math.log((20 / sizes) ** 4.87 @ [14, 6, 2] / head)]


def _trunks(a: int, b: int, c: int, d: int) -> list[float]:
    """The calls that four groups lose, which share 60 lines."""
    return [sum(load * _blocked(lines, load) for load, lines in zip((4, 9, 14, 20), (a, b, c, d), strict=True))]


def _training(optimiser: str, rate: float, batch: int, decay: bool) -> list[float]:
    least, best_rate = {"plain": (1.0, 0.1), "momentum": (0.7, 0.01), "adaptive": (0.85, 0.001)}[optimiser]
    off = math.log10(rate / best_rate) - 0.5 * math.log10(batch / 64)
    return [least + math.hypot(0.5, off) / 2 - 0.25 + math.log10(batch / 64) ** 2 / 4 + 0.1 * (not decay)]


def _box(width: float, height: float, walls: int) -> list[float]:
    """With width * height <= 50, the best is 20 by 2.5, with four walls."""
    return [-2 * math.log(1 + width) - 2 * math.log(2 + height) + math.log(walls / 4) ** 2]


_PIPE = {"choices": [12, 16, 20, 25, 32, 40]}
HELD_OUT = {
    "sites": mixed(_sites, {f"s{i}": whole(0, 1) for i in range(10)}, [0.5, 0.02], 200, **_WITH_TPE),
    "pipes": mixed(
        _pipes,
        {**dict.fromkeys(["first", "second", "third"], _PIPE), "pump": {"choices": ["small", "medium", "large"]}},
        [0.3, 0.1],
        120,
        **_WITH_TPE,
    ),
    "trunks": mixed(
        _trunks,
        dict.fromkeys("abcd", whole(1, 40)),
        0.2,
        150,
        min(_trunks(a, b, c, 60 - a - b - c)[0] for a in range(4, 10) for b in range(9, 16) for c in range(14, 21)),
        input_constraints=("a + b + c + d == 60",),
        **_WITH_TPE,
    ),
    "training": mixed(
        _training,
        {
            "optimiser": {"choices": ["plain", "momentum", "adaptive"]},
            "rate": decades(1e-5, 1),
            "batch": whole(4, 4096, scale="log"),
            "decay": {"choices": [False, True]},
        },
        0.05,
        120,
        0.7,
        **_WITH_AX,
    ),
    "box": mixed(
        _box,
        {"width": {"low": 1, "high": 20}, "height": {"low": 1, "high": 20}, "walls": whole(1, 12)},
        0.05,
        100,
        _box(20, 2.5, 4)[0],
        input_constraints=("width * height <= 50",),
        **_WITH_TPE,
    ),
}
