"""The studies of one seed. None makes fresh runs, so a count of runs is all that was simulated."""

import contextlib
import tempfile
from pathlib import Path

from benchmarks.reuse.problems import judged, moved
from grsm_dist import Study, minimize
from grsm_dist.driver.request import from_function
from grsm_dist.driver.sweep import run_sweep
from grsm_dist.execution.backends import Backend
from grsm_dist.reporting.progress_bar import showing_progress
from grsm_dist.results.sweep import sweep_of
from grsm_dist.spec.arguments import tables_of
from grsm_dist.store.files import files_at

FIRST_RUNS, MORE_RUNS = 150, 15
MOVES = {"tighter": 0.9, "looser": 1.1}
SWEPT = 0.9, 0.95, 1.0, 1.05, 1.1
RUNS_EACH = 60
SWEEP_RUNS = len(SWEPT) * RUNS_EACH // 2


def _study(name: str, factor: float, budget: int, seed: int, out: Path | str, **options) -> Study:
    problem = moved(name, factor)
    question = {"objective": problem.objective, "constraints": problem.constraints, "budget": budget, "seed": seed}
    quiet = {"inline": True, "progress": False, "folder": "shared", "postreplicates": 0}
    return minimize(problem.simulate, problem.inputs, out=out, **question, **quiet, **options)


def _answer(name: str, factor: float, budget: int, seed: int, **options) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        return judged(name, factor, _study(name, factor, budget, seed, out, **options).best.x)


def _first(name: str, seed: int, firsts: Path) -> Study:
    """It is kept in `firsts`."""
    return _study(name, 1.0, FIRST_RUNS, seed, firsts / f"{name}-{seed}")


def first_answer(name: str, seed: int, firsts: Path) -> dict:
    return judged(name, 1.0, _first(name, seed, firsts).best.x)


def reusing(name: str, seed: int, firsts: Path) -> dict:
    first = _first(name, seed, firsts)
    return {move: _answer(name, factor, MORE_RUNS, seed, reuse=first) for move, factor in MOVES.items()}


def from_nothing(name: str, seed: int, firsts: Path) -> dict:
    return {move: _answer(name, factor, MORE_RUNS, seed) for move, factor in MOVES.items()}


def apart(name: str, seed: int, firsts: Path) -> dict:
    """Each study has a seed of its own, so that their errors are independent."""
    seeds = range(len(SWEPT) * seed, len(SWEPT) * (seed + 1))
    return {str(factor): _answer(name, factor, RUNS_EACH, own) for factor, own in zip(SWEPT, seeds, strict=True)}


def swept(name: str, seed: int, firsts: Path) -> dict:
    problem, options = moved(name, 1.0), {"seed": seed, "postreplicates": 0, "folder": "shared"}
    objective = {"minimize": problem.objective, "constraints": problem.constraints}
    request = from_function(problem.simulate, tables_of(problem.inputs, SWEEP_RUNS, objective, options))
    bounds = [moved(name, factor).bounds[0] for factor in SWEPT]
    with tempfile.TemporaryDirectory() as out, showing_progress(wanted=False) as observer:
        files = files_at(out)
        watching = contextlib.nullcontext(observer)
        sweep = sweep_of(files, run_sweep(request, bounds, files, Backend(inline=True), lambda *_: watching, print))
    assert sweep.runs <= SWEEP_RUNS
    return {str(factor): judged(name, factor, point.best.x) for factor, point in zip(SWEPT, sweep.points, strict=True)}
