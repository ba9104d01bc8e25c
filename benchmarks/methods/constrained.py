"""Problems whose constraints are no polynomials, on which the stated confidence is compared with the true one.

`auto` was tuned on `TUNED_ON`. If one of `HELD_OUT` is ever used to change the method, move it there.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, ndtr

from benchmarks.methods.awkward import made
from benchmarks.methods.cases import Case
from grsm_dist.stats.arrays import Array


def boxed(means: Callable[[Array], Sequence[float]], noisy: Any, low: Any, high: Any, budget: int, **more: Any) -> Case:
    """As `made`, from the middle of the box. The optimum is that of the noise-free problem, found by SLSQP."""
    low, high = np.broadcast_arrays(np.array(low, float), np.array(high, float))
    limits = {"type": "ineq", "fun": lambda share: -np.array(means(low + share * (high - low))[1:])}
    ends = [
        minimize(
            lambda share: means(low + share * (high - low))[0],
            np.full(len(low), start),
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints=limits,
            options={"ftol": 1e-10, "maxiter": 300},
        )
        for start in (0.3, 0.6)
    ]
    best = min(float(end.fun) for end in ends if limits["fun"](end.x).min() > -1e-6)
    return replace(made(means, noisy, (low + high) / 2, (low, high), budget, best, **more), peers=())


def _tandem(x: Array) -> list[float]:
    """The cost of the service rates of five M/M/1 queues in a row, and the time through them."""
    return [x @ [1, 2, 1.5, 3, 0.5], (1 / (x - 1)).sum() - 4]


def _welded_beam(x: Array) -> list[float]:
    """The cost of a welded beam, with limits on shear, bending, the weld's size and buckling."""
    weld, length, depth, width = x
    arm = math.hypot(length, weld + depth) / 2
    throat = math.sqrt(2) * weld * length
    direct, twisting = (
        6000 / throat,
        3000 * (14 + length / 2) * arm / (throat * (length**2 / 12 + (weld + depth) ** 2 / 4)),
    )
    shear = math.sqrt(direct**2 + direct * twisting * length / arm + twisting**2)
    buckling = 4.013 * 30e6 * depth * width**3 / (6 * 196) * (1 - depth / 28 * math.sqrt(30 / 48))
    cost = 1.10471 * weld**2 * length + 0.04811 * depth * width * (14 + length)
    return [cost, shear / 13600 - 1, 16.8 / (width * depth**2) - 1, weld - width, 1 - buckling / 6000]


_LOADS = np.array([61.0, 37, 19, 7, 1])


def _cantilever(x: Array) -> list[float]:
    """The weight of a beam of five sections, and its deflection. At the optimum x is proportional to load^(1/4)."""
    return [0.0624 * x.sum(), (_LOADS / x**3).sum() - 1]


def _production(x: Array) -> list[float]:
    """The cost of eight factors, for a least output of a Cobb-Douglas function."""
    return [x @ np.linspace(1, 3, 8), 3 - np.prod(x ** np.linspace(0.15, 0.05, 8))]


def _reliability(x: Array) -> list[float]:
    """Spending on six parts in series, all of which must work."""
    return [x.sum(), 0.8 - np.prod(1 - np.exp(-x / [0.5, 0.8, 1, 1.2, 1.5, 2]))]


def _ball(x: Array) -> list[float]:
    return [-x @ np.linspace(0.5, 1.5, len(x)), float(np.linalg.norm(x)) - 2]


def _two_resources(x: Array) -> list[float]:
    return [-np.sqrt(x).sum(), logsumexp(x * [1, 0.5, 0.8, 0.2]) - 3, logsumexp(x * [0.2, 0.9, 0.4, 1]) - 3]


def _outage(x: Array) -> list[float]:
    return [x @ [1, 2, 1], 0.85 - np.prod(expit(x * [1, 2, 1.5] - 1))]


def _chance_of(limit: float, deviation: float) -> Callable[..., list[float]]:
    """The constraint is on a share of good runs, which must reach `limit`. Each run gives 0 or 1."""
    return lambda x, y, rng: [y[0] + deviation * rng.standard_normal(), limit - (rng.random() < limit - y[1])]


def _in_proportion(limit: float, draw: Callable[[np.random.Generator], float], deviation: float) -> Callable[..., Any]:
    """The constraint is on a positive output, at most `limit`. A run multiplies its mean by a draw of mean 1."""
    return lambda x, y, rng: [y[0] + deviation * rng.standard_normal(), (y[1] + limit) * draw(rng) - limit]


TUNED_ON = {
    "tandem": boxed(_tandem, 0.2, [1.05] * 5, 6, 250, target=0.22),
    "welded-beam": boxed(_welded_beam, 0.02, [0.125, 0.1, 0.1, 0.1], [2, 10, 10, 2], 200, target=0.02),
    "cantilever": made(
        _cantilever,
        [0.01, 0.03],
        [8] * 5,
        (1, 20),
        300,
        0.0624 * (_LOADS**0.25).sum() ** (4 / 3),
        percent=True,
        target=0.4,
    ),
    "production": boxed(_production, [0.3, 0.1], [0.2] * 8, 12, 300),
    "reliability": boxed(_reliability, [0.1, 0.02], [0.1] * 6, 12, 200),
    "ball": boxed(_ball, 0.1, [-2] * 10, 3, 300),
    "two-resources": boxed(_two_resources, 0.05, [0.05] * 4, 5, 150),
    "outage": boxed(_outage, _chance_of(0.85, 0.1), [0] * 3, 10, 400),
    "delay": boxed(
        lambda x: [x @ [1, 2], (1 / (x - 1)).sum() - 2],
        _in_proportion(2, lambda rng: rng.exponential(), 0.05),
        [1.1] * 2,
        6,
        200,
    ),
}


def _truss(x: Array) -> list[float]:
    """The volume of a truss of three bars, and the stresses in two of them."""
    outer, middle = x
    stiffness = math.sqrt(2) * outer**2 + 2 * outer * middle
    return [2 * math.sqrt(2) * outer + middle, (math.sqrt(2) * outer + middle) / stiffness - 1, middle / stiffness - 1]


_DEMANDS = np.array([10.0, 20, 15, 30])


def _stock(x: Array) -> list[float]:
    """The cost of four stocks, and the units short when demands are normal with a deviation of 30%."""
    z = (x - _DEMANDS) / (0.3 * _DEMANDS)
    short = 0.3 * _DEMANDS @ (np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
    return [x @ [3, 1, 2, 0.5], short - 4]


def _stock_run(x: Array, y: Array, rng: np.random.Generator) -> list[float]:
    return [y[0], np.maximum(rng.normal(_DEMANDS, 0.3 * _DEMANDS, (5, 4)) - x, 0).sum() / 5 - 4]


def _dose(x: Array) -> list[float]:
    """The harm of two drugs, and the share of patients who respond."""
    return [x[0] ** 1.5 + 2 * x[1], 0.7 - expit(1.5 * math.log(x[0]) + math.log(x[1]) - 1)]


def _project(x: Array) -> list[float]:
    """Staff on seven tasks, and the length of the project: three chains side by side, with a smooth maximum."""
    days = np.array([8, 5, 6, 9, 4, 7, 3]) / x**0.7
    return [x.sum(), logsumexp([days[:3].sum(), days[3:5].sum(), days[5:].sum()]) - 10]


def _channels(x: Array) -> list[float]:
    """The power on twelve channels, and their Shannon capacity."""
    return [x.sum(), 14 - np.log1p(x * np.geomspace(0.7, 3, 12)).sum()]


def _tank(x: Array) -> list[float]:
    """The cost of a lagged tank, with a least volume and a most loss of heat."""
    radius, height, lagging = x
    area = 2 * math.pi * radius * (radius + height)
    return [area * (1 + lagging) / 10, math.log(20 / (math.pi * radius**2 * height)), area / (10 + 60 * lagging) - 1]


def _filters(x: Array) -> list[float]:
    """The cost of five filters, and what passes them."""
    return [(x**1.3) @ [1, 1.5, 0.8, 2, 1.2], np.exp(-x * [0.9, 0.7, 0.5, 1.1, 0.6]) @ [4, 3, 2, 5, 3] - 4]


HELD_OUT = {
    "truss": boxed(_truss, 0.02, [0.1, 0.1], 2, 80),
    "stock": boxed(_stock, _stock_run, _DEMANDS / 2, 2.5 * _DEMANDS, 200),
    "dose": boxed(_dose, _chance_of(0.7, 0.2), [0.2, 0.2], 8, 300),
    "project": boxed(_project, [0.1, 0.3], [0.5] * 7, 8, 250),
    "channels": boxed(_channels, [0.2, 0.2], [0] * 12, 6, 300),
    "tank": boxed(_tank, 0.04, [0.5, 0.5, 0.05], [4, 8, 2], 120),
    "filters": boxed(_filters, _in_proportion(4, lambda rng: rng.lognormal(-0.08, 0.4), 0.2), [0] * 5, 6, 200),
}

_AT_95 = {name: TUNED_ON[name] for name in ("tandem", "welded-beam", "cantilever", "reliability", "outage")} | HELD_OUT
CONFIDENCE = _AT_95 | {
    f"{name}-{level}": replace(_AT_95[name], settings={"confidence": level}, target=None)
    for level in (0.8, 0.99)
    for name in ("tandem", "truss", "dose", "filters")
}
