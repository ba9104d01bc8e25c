"""Sets each interval of an explanation against the truth."""

import dataclasses

import numpy as np

from benchmarks.explain.problems import Point, Problem
from grsm_dist.results.answer import answer_of
from grsm_dist.results.explain import explain
from grsm_dist.store.reader import Snapshot


def judged(problem: Problem, study: Snapshot) -> dict:
    """The prices as they are, and for each other kind of interval, whether each one covers; and any misfit."""
    best = answer_of(study)
    found, here = explain(study, best), problem.means(best.x)
    start = problem.means({name: given.start for name, given in study.spec.inputs.items()})
    gain = problem.sign * (start[problem.objective] - here[problem.objective])
    record = {
        "gain": [] if found.gain.unknown else [_covers(found.gain, gain)],
        "relaxed": [
            _covers(price.relaxed, problem.relaxed(name, price.relax))
            for name, price in found.prices.items()
            if price.relaxed
        ],
        "misfit": ["misfit" in found.cautions],
        "moves": [],
        "slopes": [],
        "limits": [],
    }
    for name, effect in found.effects.items():
        for move in effect.moves:
            there = problem.means(best.x | {name: move.to})
            record["moves"] += [_covers(own, there[output] - here[output]) for output, own in move.changes.items()]
        there = problem.means(best.x | {name: effect.value + 1e-6})
        record["slopes"] += [
            _covers(own, (there[output] - here[output]) / 1e-6) for output, own in effect.slopes.items()
        ]
        for limit, key in ((effect.down, "low"), (effect.up, "high")) if not effect.unknown else ():
            before, after = _limit(problem, best.x, name, problem.inputs[name][key], found.tolerance)
            record["limits"].append(bool(limit.low <= max(before, after) and min(before, after) <= limit.high))
    return record | {"prices": {name: dataclasses.asdict(price) for name, price in found.prices.items()}}


def _covers(interval, truth: float) -> bool:
    return bool(interval.low <= truth <= interval.high)


def _limit(problem: Problem, x: Point, name: str, bound: float, tolerance: float) -> tuple[float, float]:
    """Two values, all but equal, between which a move towards the bound first matters."""
    here = problem.means(x)

    def matters(value: float) -> bool:
        there = problem.means({**x, name: value})
        broken = any(b.slack(there[b.output]) < min(b.slack(here[b.output]), 0) for b in problem.bounds)
        return broken or problem.sign * (there[problem.objective] - here[problem.objective]) > tolerance

    before, after = x[name], bound
    for count in (100, 10, 10, 10):
        values = np.linspace(before, after, count + 1).tolist()
        first = next((place for place in range(1, count + 1) if matters(values[place])), count)
        before, after = values[first - 1 : first + 1]
    return before, after
