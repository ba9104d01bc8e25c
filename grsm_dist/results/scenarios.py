"""The points of a study with the method `design`, compared in pairs."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from grsm_dist.driver.selection import TAIL
from grsm_dist.methods.design import Design
from grsm_dist.methods.design_points import key_of
from grsm_dist.results.answer import Answer
from grsm_dist.spec.messages import validate
from grsm_dist.spec.space import Point, Space
from grsm_dist.stats.common_seeds import difference
from grsm_dist.stats.intervals import mean_and_error
from grsm_dist.store.columns import to_rows
from grsm_dist.store.reader import Snapshot, sorted_table
from grsm_dist.store.rows import OK, RunRow

_MOST_FOR_ALL_PAIRS = 30


@dataclass(frozen=True)
class Difference:
    """`first` less `second`. The intervals of all pairs hold together with 95% confidence."""

    first: str
    second: str
    estimate: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Scenario:
    name: str
    x: dict[str, Any]
    y: dict[str, float]
    """The means of its good runs."""
    runs: int
    failed: int
    feasible: bool
    """Whether those means meet the constraints."""
    difference: Difference | None
    """From the first in the list."""


@dataclass(frozen=True)
class Scenarios:
    output: str
    """The one that is compared."""
    paired: bool
    points: list[Scenario]
    """The study's answer, then the others: those that are feasible first, each by its objective."""
    pairs: list[Difference]
    """Empty if there are too many to list."""
    remark: str


def scenarios_of(study: Snapshot, best: Answer | None, output: str | None = None) -> Scenarios | None:
    """Of a design. None until it has a good run."""
    spec, space = study.spec, Space.of(study.spec)
    objective, output = spec.objective, output or spec.objective.output
    method = validate(Design, {key: value for key, value in spec.method.items() if key != "name"})
    runs = sorted_table(study, "runs")
    by_point: dict[Point, dict[tuple[int, int], RunRow]] = {}
    for run in to_rows("runs", runs.filter(pc.equal(runs["in_budget"], True)), spec.inputs):
        by_point.setdefault(run.x, {})[run.macroreplicate, run.stream] = run
    good = {x: {seed: run.y for seed, run in own.items() if run.status == OK} for x, own in by_point.items()}
    if not any(good.values()):
        return None
    labels = method.names(space)
    keys = map(key_of, space.to_vectors(list(by_point)))
    names = {
        x: labels.get(key, f"point {number}") for number, (x, key) in enumerate(zip(by_point, keys, strict=True), 1)
    }
    means = {x: _means(list(own.values()), [*objective.outputs, output]) for x, own in good.items()}
    feasible = {x: bool(y) and all(b.slack(y[b.output]) >= 0 for b in objective.bounds) for x, y in means.items()}

    def rank(x: Point) -> tuple[bool, bool, float]:
        return (
            not best or space.named(x) != best.x,
            not feasible[x],
            objective.sign * means[x].get(objective.output, objective.sign * math.inf),
        )

    order = sorted(by_point, key=rank)
    binary = all(y.get(output) in (0, 1) for own in good.values() for y in own.values())
    # The best is chosen from the same runs, so its intervals hold only if those of all pairs do (Bonferroni).
    tail = TAIL / max(math.comb(len(order), 2), 1)

    def compared(first: Point, second: Point) -> Difference:
        seeds = sorted({*good[first], *good[second]})
        one, other = (np.array([good[x].get(seed, {}).get(output, np.nan) for seed in seeds]) for x in (first, second))
        one, other = (np.where(np.isfinite(values), values, np.nan) for values in (one, other))
        found = difference(one, other, tail, method.common_seeds, binary)
        return Difference(names[first], names[second], *(None if math.isnan(value) else value for value in found))

    points = []
    for place, x in enumerate(order):
        counts = len(good[x]), len(by_point[x]) - len(good[x])
        points.append(
            Scenario(names[x], space.named(x), means[x], *counts, feasible[x], compared(x, order[0]) if place else None)
        )
    listed = itertools.combinations(order if len(order) <= _MOST_FOR_ALL_PAIRS else (), 2)
    reasons = sorted_table(study, "iterations")["reason"]
    remark = reasons[-1].as_py() if len(reasons) else ""
    return Scenarios(output, method.common_seeds, points, [compared(second, first) for first, second in listed], remark)


def _means(runs: list[dict[str, float]], outputs: list[str]) -> dict[str, float]:
    values = {name: [y[name] for y in runs if math.isfinite(y.get(name, math.nan))] for name in outputs}
    return {name: mean_and_error(own)[0] for name, own in values.items() if own}
