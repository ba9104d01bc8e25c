"""Problems whose means are known exactly, and so their true prices, gains and effects."""

import dataclasses
import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.verification import problems as verification
from grsm_dist.problems import CATALOGUE, angun, hs29
from grsm_dist.spec.constraints import parse_constraint

Point = Mapping[str, float]


@dataclass(frozen=True)
class Problem:
    kind: str
    simulate: Callable[[Point, int], dict[str, float]]
    means: Callable[[Point], dict[str, float]]
    inputs: Mapping[str, Mapping[str, float]]
    objective: str
    constraints: Sequence[str]
    budget: int = 100
    sense: str = "minimize"
    method: str = "auto"
    started: bool = True
    """Whether the search is given the start. If not, it looks over the whole box."""

    @property
    def sign(self) -> int:
        return 1 if self.sense == "minimize" else -1

    @cached_property
    def bounds(self):
        return [parse_constraint(text)[0] for text in self.constraints]

    @cached_property
    def prices(self) -> dict[str, float]:
        """By the definition: the slope of the best objective against each bound."""
        shifts = np.diag([1e-3 * abs(bound.bound) for bound in self.bounds])
        slopes = [(self._best(shift) - self._best(-shift)) / (2 * shift.sum()) for shift in shifts]
        return {str(bound): round(float(slope), 5) for bound, slope in zip(self.bounds, slopes, strict=True)}

    def relaxed(self, constraint: str, change: float) -> float:
        """The change of the best objective when that bound changes by this much."""
        shifts = change * np.array([str(bound) == constraint for bound in self.bounds])
        return self._best(shifts) - self._best(0 * shifts)

    def _best(self, shifts: np.ndarray) -> float:
        def at(x):
            return self.means(dict(zip(self.inputs, x, strict=True)))

        def slacks(x):
            return [b.slack(at(x)[b.output] - shift) for b, shift in zip(self.bounds, shifts, strict=True)]

        start, low, high = ([given[key] for given in self.inputs.values()] for key in ("start", "low", "high"))
        found = minimize(
            lambda x: self.sign * at(x)[self.objective],
            start,
            method="SLSQP",
            jac="3-point",
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": slacks},
            tol=1e-10,
        )
        assert min(slacks(found.x)) > -1e-6, found.message
        return self.sign * float(found.fun)


def _published(kind: str, name: str, simulate: Callable[..., dict[str, float]], **changes) -> Problem:
    entry, means = CATALOGUE[name], partial(simulate, seed=1, noise=0)
    return Problem(kind, simulate, means, entry.inputs, entry.objective, entry.constraints, **changes)


def _shop_means(x: Point) -> dict[str, float]:
    sales = 40 * (1 - math.exp(-x["stock"] / 3)) * math.exp(-x["price"] / 5)
    service = 1 - math.exp(-x["stock"] * x["price"] / 12)
    return {"profit": sales * x["price"] - 5 * x["stock"], "service": service}


def _shop(x: Point, seed: int) -> dict[str, float]:
    """A seed decides half of the noise's variance. The noise is skewed, and changes its size from place to place."""
    shared, own, means = random.Random(seed), random.Random(hash((seed, *x.values()))), _shop_means(x)
    first, second = ((shared.gauss(0, 1) + own.gauss(0, 1)) / math.sqrt(2) for _ in range(2))
    missed = (1 - means["service"]) * math.exp(0.25 * second - 0.25**2 / 2)
    return {"profit": means["profit"] + (0.3 + 0.05 * x["stock"]) * (0.8 * first - 0.6 * second), "service": 1 - missed}


def _tuned_on(name: str) -> Problem:
    own = verification.PROBLEMS[name]
    outputs = ["cost", *(f"g{j}" for j in range(len(own.bounds)))]

    def means(x: Point) -> dict[str, float]:
        return dict(zip(outputs, own.means([*x.values()]), strict=True))

    return Problem(own.kind, own.simulate, means, own.inputs, "cost", own.constraints, own.budget)


def _kink_means(x: Point) -> dict[str, float]:
    return {"cost": 10 + max(5 * (x["a"] - 1), 1 - x["a"]) + abs(x["b"] - 2)}


def _kink(x: Point, seed: int) -> dict[str, float]:
    return {"cost": _kink_means(x)["cost"] + random.Random(hash((seed, *x.values()))).gauss(0, 0.05)}


def _dips_means(x: Point) -> dict[str, float]:
    return {"cost": (x["a"] ** 2 - 1) ** 2 + 0.1 * x["a"] + (x["b"] - 0.3) ** 2, "load": x["b"] + 1}


def _dips(x: Point, seed: int) -> dict[str, float]:
    rng = random.Random(hash((seed, *x.values())))
    return {name: mean + rng.gauss(0, 0.03) for name, mean in _dips_means(x).items()}


_DIPS_INPUTS = {name: {"start": -1, "low": -1.5, "high": 1.5} for name in "ab"}
_KINK_INPUTS = {name: {"start": -2, "low": -4, "high": 4} for name in "ab"}
_SHOP_INPUTS = {"stock": {"start": 10, "low": 1, "high": 15}, "price": {"start": 9, "low": 1, "high": 15}}
_ANGUN = partial(angun, common=False)

REPORTED = {
    "angun": _published("quadratic; two constraints bind", "angun", _ANGUN),
    "hs29": _published("cubic; three inputs", "hs29", hs29),
    "shop": Problem(
        "exponential; maximised", _shop, _shop_means, _SHOP_INPUTS, "profit", ["service >= 0.95"], sense="maximize"
    ),
    "angun-grsm": _published("the same, searched by `grsm`", "angun", _ANGUN, method="grsm"),
}
AWKWARD = {
    "kink": Problem("a corner at the optimum", _kink, _kink_means, _KINK_INPUTS, "cost", []),
    "shop-global": dataclasses.replace(REPORTED["shop"], started=False),
    "dips-global": Problem("two optima", _dips, _dips_means, _DIPS_INPUTS, "cost", ["load <= 1"], started=False),
}
TUNED_ON = {
    name: _tuned_on(name) for name in ("disc", "yield", "queues", "corner", "beam", "shortage", "emissions", "lens")
}
"""The constants of `explain` were chosen on these, with seeds from 1001."""
