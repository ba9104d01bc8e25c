"""The gain of the answer over the start."""

import math

import numpy as np

from grsm_dist.driver.evidence import Sample
from grsm_dist.results.answer import Answer
from grsm_dist.results.explain.local_fit import TAIL, LocalFit, fit_around
from grsm_dist.results.explain.records import Estimate, Gain
from grsm_dist.results.good_runs import GoodRuns, first_at_each_point
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array

_ENOUGH_RUNS = 5
"""At the start, for their mean to stand by itself."""
_STEPS = 2.5
"""Runs within this many first steps of the start are near it."""


def level_at_answer(spec: Spec, best: Answer, fit: LocalFit | None) -> Estimate | None:
    """From fresh runs if there are any, so that it agrees with the answer as it is shown."""
    name = spec.objective.output
    if name in best.intervals:
        return Estimate(best.y[name], *best.intervals[name])
    return fit.level(0) if fit else None


def gain_of(spec: Spec, runs: GoodRuns, answer: Array, level: Estimate | None) -> Gain:
    """The two means come from different runs, so the squares of their margins add (Zou and Donner 2008)."""
    space, objective = Space.of(spec), spec.objective
    if level is None:
        return Gain(unknown="too_few_runs")
    if (answer == space.start).all():
        return Gain(0.0, 0.0, 0.0, level.estimate)
    if (runs.failed == space.start).all(axis=1).any():
        return Gain(unknown="start_failed")
    at_start = _levels(spec, runs, space.start)
    if not at_start:
        return Gain(unknown="too_few_runs" if (runs.x == space.start).all(axis=1).any() else "start_not_run")
    start = at_start[objective.output]
    fall = start.estimate - level.estimate
    below = math.hypot(start.estimate - start.low, level.high - level.estimate)
    above = math.hypot(start.high - start.estimate, level.estimate - level.low)
    low, high = sorted([objective.sign * (fall - below), objective.sign * (fall + above)])
    breaks = [
        str(bound)
        for bound in objective.bounds
        if bound.slack(at_start[bound.output].low) < 0 and bound.slack(at_start[bound.output].high) < 0
    ]
    return Gain(objective.sign * fall + 0.0, low, high, start.estimate, breaks)


def _is_surrounded(space: Space, runs: GoodRuns, point: Array) -> bool:
    """Runs that are scattered over the whole box say little about a point between them, however well a surface fits."""
    points, reach = runs.x[first_at_each_point(runs.x)], _STEPS * np.maximum(space.step, space.spacing(point))
    near = points[(np.abs(points - point) <= reach).all(axis=1)]
    return len(near) > len(point) and bool(((points.min(axis=0) <= point) & (point <= points.max(axis=0))).all())


def _either(fit: LocalFit, output: int, values: Array) -> Estimate:
    """The mean of a few runs far from the rest. Its interval holds if the surface does, or if the noise is even."""
    level, mean, margin = fit.level(output), float(values.mean()), fit.margin(output) / math.sqrt(len(values))
    return Estimate(mean, min(level.low, mean - margin), max(level.high, mean + margin))


def _levels(spec: Spec, runs: GoodRuns, point: Array) -> dict[str, Estimate]:
    """From the runs at that point, or else from those around it. Empty if both are too few."""
    here, names = (runs.x == point).all(axis=1), spec.objective.outputs
    surrounded, count = _is_surrounded(Space.of(spec), runs, point), int(here.sum())
    if count < _ENOUGH_RUNS and (surrounded or count) and (fit := fit_around(spec, runs, point)):
        return {
            name: fit.level(output) if surrounded else _either(fit, output, runs.y[here, output])
            for output, name in enumerate(names)
        }
    levels = {}
    for name, values in zip(names, runs.y.T, strict=True):
        binary = bool(np.isin(values, (0, 1)).all())
        sample = Sample(values[here], 0, binary, None)
        if interval := sample.interval(TAIL):
            levels[name] = Estimate(sample.moments[0], *interval)
    return levels
