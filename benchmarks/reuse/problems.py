"""Problems whose means are known exactly, with their first constraint's bound moved."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.explain import problems as known
from benchmarks.explain.problems import Point, Problem

_ALL = known.REPORTED | known.TUNED_ON
PROBLEMS = {name: _ALL[name] for name in ("angun", "hs29", "disc", "beam", "lens", "emissions", "queues")}


@cache
def moved(name: str, factor: float) -> Problem:
    problem = PROBLEMS[name]
    first = replace(problem.bounds[0], bound=round(factor * problem.bounds[0].bound, 9))
    return replace(problem, constraints=[str(first), *problem.constraints[1:]])


@cache
def _best(name: str, factor: float) -> float:
    problem = moved(name, factor)
    return problem._best(np.zeros(len(problem.bounds)))


def judged(name: str, factor: float, x: Point) -> dict[str, float]:
    """A point that does better than the optimum, by breaking a constraint, errs by that much too."""
    problem = moved(name, factor)
    means = problem.means(x)
    feasible = all(bound.slack(means[bound.output]) >= 0 for bound in problem.bounds)
    return {"error": abs(means[problem.objective] - _best(name, factor)), "feasible": bool(feasible)}
