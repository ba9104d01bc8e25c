"""A row of the benchmark, and the rows from the literature."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grsm_dist.problems import CATALOGUE
from grsm_dist.spec.constraints import parse_constraint
from workers import inventory

Outputs = dict[str, float]


@dataclass(frozen=True)
class Case:
    """A problem to minimise. A search is judged by `truth`, the outputs' means, at its final point."""

    simulate: Callable[[dict[str, float], int], Outputs]
    truth: Callable[[dict[str, float]], Outputs]
    inputs: Mapping[str, Mapping[str, Any]]
    budget: int
    best: float = 0.0
    """Subtracted from the objective to give the score."""
    percent: bool = False
    """Whether the score is in percent of `best`."""
    objective: str = "f0"
    constraints: tuple[str, ...] = ()
    input_constraints: tuple[str, ...] = ()
    outputs: Mapping[str, str] = field(default_factory=dict)
    """Formulas that `auto` is told, for outputs that `simulate` gives all the same."""
    target: float | None = None
    target_feasible: float | None = None
    searches: int = 100
    peers: tuple[str, ...] = ("COBYQA", "TPE", "CMA-ES")
    peer_searches: Mapping[str, int] = field(default_factory=dict)
    """For peers that are too slow to make as many."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def slacks(self, outputs: Outputs) -> list[float]:
        return [bound.slack(outputs[bound.output]) for bound in self._bounds]

    def judge(self, x: dict[str, float]) -> tuple[float, bool]:
        """The score, and whether the point is truly feasible."""
        outputs = self.truth(x)
        score = (outputs[self.objective] - self.best) * (100 / abs(self.best) if self.percent else 1)
        return float(score), bool(np.isfinite(score)) and all(slack >= 0 for slack in self.slacks(outputs))

    @functools.cached_property
    def _bounds(self) -> list[Any]:
        return [bound for text in self.constraints for bound in parse_constraint(text)]


def mean_of_runs(simulate: Callable[[dict[str, float], int], Outputs], runs: int) -> Callable[..., Outputs]:
    """Judges every point on the same fresh seeds."""

    def truth(x: dict[str, float]) -> Outputs:
        results = [simulate(x, seed) for seed in range(1, runs + 1)]
        return {name: float(np.mean([result[name] for result in results])) for name in results[0]}

    return truth


def anchored(
    simulate: Callable[[dict[str, float], int], Outputs], runs: int, anchor: dict[str, float], anchor_runs: int
) -> Callable[..., Outputs]:
    """As `mean_of_runs`, less those seeds' error at `anchor`, which many more runs measure (a control variate).

    Left in, that error would move every point across a constraint's boundary alike.
    """
    few, many = mean_of_runs(simulate, runs), mean_of_runs(simulate, anchor_runs)
    at_anchor = functools.cache(lambda: (few(anchor), many(anchor)))

    def truth(x: dict[str, float]) -> Outputs:
        rough, fine = at_anchor()
        return {name: value - rough[name] + fine[name] for name, value in few(x).items()}

    return truth


def published(name: str, budget: int, noise: float = 1.0, common: bool = False, **more: Any) -> Case:
    entry = CATALOGUE[name]
    simulate = functools.partial(entry.simulate, noise=noise, common=common)
    truth = functools.partial(entry.simulate, seed=1, noise=0.0)
    return Case(simulate, truth, entry.inputs, budget, entry.best_value, constraints=entry.constraints, **more)


PUBLISHED = {
    "angun-20": published("angun", 20, percent=True, target=2.0, target_feasible=0.9),
    "angun-100": published("angun", 100, percent=True, target=0.27, target_feasible=0.93),
    "hs29": published("hs29", 150, target=0.18, target_feasible=0.93),
    "hs29-batch-15": published("hs29", 150, settings={"batch": 15}, peers=()),
    "rosenbrock": published("rosenbrock", 200, target=0.85),
    "powell": published("powell", 400, target=0.03),
    "parabolic": published("parabolic", 500, target=0.01),
    "gaussian": published("gaussian", 200, target=0.02),
    "asymmetric": published("asymmetric", 800, target=0.45),
    "beale": published("beale", 200, target=0.18),
    "wood": published("wood", 400, target=4.5),
    "inventory": Case(
        inventory.simulate,
        anchored(inventory.simulate, 300, {"s": 1043, "Q": 60}, 40_000),
        {"s": {"start": 1400, "low": 0, "high": 3000, "step": 100}, "Q": {"start": 600, "low": 0, "high": 2000}},
        budget=200,
        best=634,
        percent=True,
        objective="cost",
        constraints=("fill_rate >= 0.9",),
        target=2.0,
        target_feasible=0.9,
    ),
}
