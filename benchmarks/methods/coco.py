"""COCO's noisy suite (Hansen and others 2009), and its data profile (Moré and Wild 2009). `auto` was never tuned on it.

The suite does not give noise-free values. But its functions come in threes that differ only in their noise, and the
third has Cauchy noise in at most a fifth of its runs. So the median of a few of those is exact.
"""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.methods.cases import Case, Outputs
from benchmarks.methods.tables import Results

PREFIX = "coco-"
_RUNS_PER_INPUT = 10, 25, 50
_TOLERANCES = 0.1, 0.01, 0.001
_PEERS = "PyBADS", "TPE", "CMA-ES"


def cases() -> dict[str, Case]:
    """A row for each budget, since solvers plan by theirs. The score is the error over that in the box's middle."""
    import cocoex

    suite, rows = cocoex.Suite("bbob-noisy", "", "dimensions:2,5 instance_indices:1"), {}
    problems = {(each.id_function, each.dimension): each for each in map(suite.get_problem, range(len(suite)))}
    for (function, inputs), problem in problems.items():
        truth = _truth(problems[function + (1 - function) % 3, inputs])
        box = {f"x{i + 1}": {"low": -5.0, "high": 5.0} for i in range(inputs)}
        for runs in _RUNS_PER_INPUT:
            rows[f"{PREFIX}{function}-{inputs}-{runs}"] = Case(
                functools.partial(_simulate, suite, problem), truth, box, runs * inputs, searches=1, peers=_PEERS
            )
    return rows


def _simulate(suite: Any, problem: Any, x: dict[str, float], seed: int) -> Outputs:
    """The noise is COCO's own, which takes no seed. A problem lives only as long as its `suite`."""
    return {"f0": float(problem(list(x.values())))}


def _truth(cauchy: Any) -> Callable[[dict[str, float]], Outputs]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cauchy._best_parameter("print")
        (file,) = Path().iterdir()
        best = np.loadtxt(file)

    def error(point: Any) -> float:
        return abs(float(np.median([cauchy(point) for _ in range(41)]) - np.median([cauchy(best) for _ in range(41)])))

    return lambda x: {"f0": error(list(x.values())) / error(np.zeros(len(x)))}


def print_profile(rows: Mapping[str, Case], results: Results) -> None:
    """The share of the functions whose error is cut to each tolerance, within each budget."""
    if not (names := [name for name in rows if name.startswith(PREFIX)]):
        return
    print(f"\n| inputs | error left | {' | '.join(['`auto`', *_PEERS])} |\n|" + " --- |" * (3 + len(_PEERS)))
    for inputs in sorted({len(rows[name].inputs) for name in names}):
        for tolerance in _TOLERANCES:
            cells = []
            for solver in ("auto", *_PEERS):
                scores = (
                    [each["score"] for name in names if name.endswith(end) for each in results[name, solver].values()]
                    for end in (f"-{inputs}-{runs}" for runs in _RUNS_PER_INPUT)
                )
                cells.append(" / ".join(f"{np.mean(np.less(own, tolerance)):.0%}" if own else "-" for own in scores))
            print(f"| {inputs} | {tolerance} | {' | '.join(cells)} |")
