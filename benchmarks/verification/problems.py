"""Constrained problems whose means are known exactly. Every constraint is `g<j> <= bound`.

The noise is drawn from the seed and the point together, so a shared seed cannot cancel it.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.optimize import minimize

Noise = Callable[[float, random.Random], float]
"""Gives one run of an output that has this mean."""


def normal(deviation: float) -> Noise:
    return lambda mean, rng: mean + rng.gauss(0, deviation)


def event(mean: float, rng: random.Random) -> float:
    return float(rng.random() < mean)


def exponential(mean: float, rng: random.Random) -> float:
    return mean * rng.expovariate(1)


def lognormal(sigma: float) -> Noise:
    return lambda mean, rng: mean * rng.lognormvariate(-(sigma**2) / 2, sigma)


def mostly_zero(share: float) -> Noise:
    return lambda mean, rng: mean / share * rng.expovariate(1) if rng.random() < share else 0.0


@dataclass(frozen=True)
class Problem:
    kind: str
    means: Callable[[Sequence[float]], Sequence[float]]
    """The objective, then each constrained output."""
    noises: Sequence[Noise]
    bounds: Sequence[float]
    start: Sequence[float]
    low: float
    high: float
    budget: int
    tuned_on: bool

    @property
    def inputs(self) -> dict[str, dict[str, float]]:
        return {f"x{i}": {"start": start, "low": self.low, "high": self.high} for i, start in enumerate(self.start)}

    @property
    def constraints(self) -> list[str]:
        return [f"g{j} <= {bound}" for j, bound in enumerate(self.bounds)]

    def simulate(self, x: dict[str, float], seed: int) -> dict[str, float]:
        rng = random.Random(hash((seed, *x.values())))
        cost, *others = (noise(mean, rng) for noise, mean in zip(self.noises, self.means([*x.values()]), strict=True))
        return {"cost": cost, **{f"g{j}": value for j, value in enumerate(others)}}

    def is_feasible(self, x: Sequence[float]) -> bool:
        return all(mean <= bound for mean, bound in zip(self.means(x)[1:], self.bounds, strict=True))

    def best(self) -> float:
        room = {"type": "ineq", "fun": lambda x: np.subtract(self.bounds, self.means(x)[1:])}
        box = [(self.low, self.high)] * len(self.start)
        found = minimize(
            lambda x: self.means(x)[0], self.start, method="SLSQP", bounds=box, constraints=room, tol=1e-10
        )
        assert found.success, found.message
        return float(found.fun)


_phi = NormalDist().cdf


def _disc(x):
    return x[0] + x[1], x[0] ** 2 + x[1] ** 2


def _yield(x):
    return x[0] + 2 * x[1], _phi(3 - 1.2 * math.sqrt(x[0] * x[1]))


def _queues(x):
    return x[0] + 2 * x[1] + 1.5 * x[2], sum(1 / (rate - 1) for rate in x)


def _corner(x):
    return (x[0] - 3) ** 2 + (x[1] - 3) ** 2, _phi(x[0] + 0.3 * x[1] - 3), math.exp(0.5 * x[1] + 0.1 * x[0])


def _beam(x):
    return sum(x), 8 / x[0] ** 2 + 3 / x[1] ** 2 + 1 / x[2] ** 2


def _spares(x):
    return 2 * x[0] + x[1], 1 - (1 - math.exp(-x[0])) * (1 - math.exp(-0.7 * x[1]))


def _shortage(x):
    return x[0] ** 2 + 2 * x[1] ** 2, 5 * math.exp(-0.6 * x[0] - 0.4 * x[1])


def _emissions(x):
    gain = 3 * math.log(1 + x[0]) + 2 * math.log(1 + x[1]) + math.log(1 + x[2])
    return -gain, 0.2 + x[0] + 0.5 * x[1] ** 1.5, x[1] + x[2]


def _deadline(x):
    return x[0] + x[1] + x[2], 1 / (1 + math.exp(4 - 3 / x[0] - 2 / x[1] - 4 / x[2]))


def _lens(x):
    return -x[1] - 0.3 * x[0], math.hypot(x[0] - 1, x[1]), math.hypot(x[0] + 1, x[1])


PROBLEMS = {
    "disc": Problem("normal", _disc, [normal(0.1), normal(0.3)], [2], [0, 0], -3, 3, 80, True),
    "yield": Problem("0/1", _yield, [normal(0.1), event], [0.1], [6, 6], 0.5, 8, 150, True),
    "queues": Problem("skewed", _queues, [normal(0.1), exponential], [2], [4, 4, 4], 1.2, 6, 120, True),
    "corner": Problem(
        "0/1, skewed", _corner, [normal(0.2), event, lognormal(0.5)], [0.2, 2.5], [0, 0], -2, 4, 150, True
    ),
    "beam": Problem("normal", _beam, [normal(0.05), normal(0.05)], [1], [6, 6, 6], 1, 8, 80, True),
    "spares": Problem("0/1", _spares, [normal(0.1), event], [0.05], [6, 8], 0.5, 10, 200, False),
    "shortage": Problem("mostly 0", _shortage, [normal(0.3), mostly_zero(0.3)], [0.5], [4, 4], 0, 6, 150, False),
    "emissions": Problem(
        "skewed, normal", _emissions, [normal(0.05), lognormal(0.8), normal(0.2)], [4, 4], [1, 1, 1], 0, 6, 120, False
    ),
    "deadline": Problem("0/1", _deadline, [normal(0.1), event], [0.25], [6, 6, 6], 1, 8, 120, False),
    "lens": Problem("normal", _lens, [normal(0.05), normal(0.1), normal(0.1)], [2, 2], [0, 0], -3, 3, 80, False),
}
