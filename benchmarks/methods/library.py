"""SimOpt's problems, with its own starts, bounds and budgets, and its solvers."""

import functools
import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.methods.cases import Case, Outputs, mean_of_runs

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

_SOLVERS = ("ASTRODF", "STRONG", "NELDMD")
# Name: fresh runs that judge a point, the published start and best peer (as costs), and the solvers.
_ROWS = {
    "SSCONT-1": (1000, 624.4, 529.0, _SOLVERS),
    "MM1-1": (1000, 2.785, 1.553, _SOLVERS),
    "PARAMESTI-1": (20_000, 9.27, 4.651, _SOLVERS),
    "SAN-1": (5000, 55.7, 18.35, _SOLVERS),
    "IRONORECONT-1": (500, -119_570, -238_760, _SOLVERS),
    "FACSIZE-1": (50_000, 900, 667.6, ("RNDSRCH", "FCSA")),
}
# Name: fresh runs that judge a point, the target as a cost, whether inputs are whole, the bound that is given them
# where SimOpt has none, and the input constraints, with `all` for the sum of the inputs.
_MIXED_ROWS = {
    "CONTAM-1": (2000, 4, True, None, ()),
    "DUALSOURCING-1": (100, 3212, True, 200, ()),
    "EXAMPLE-2": (2000, 0.09, True, None, ()),
    "HOTEL-1": (100, -38_992, True, None, ()),
    "FACSIZE-2": (2000, -0.702, False, 500, ("all <= 500",)),
    "NETWORK-1": (50, 67.1, False, None, ("all == 1",)),
    "AMUSEMENTPARK-1": (20, 396, True, None, ("all <= 350",)),
    "RMITD-1": (2000, -3692, True, 200, ("x1 >= x2 >= x3",)),
    "TABLEALLOCATION-1": (2000, -5322, True, 40, ("2 * x1 + 4 * x2 + 6 * x3 + 8 * x4 <= 80",)),
}


def library_cases() -> dict[str, Case]:
    cases = {name: _case(name, *row) for name, row in _ROWS.items()}
    ore = cases["IRONORECONT-1"]
    # The model's price cannot pass 200.
    box = {name: {**given, "high": 200.0} for name, given in ore.inputs.items()}
    return {**cases, "IRONORECONT-1-global": replace(ore, inputs=box, settings={"scope": "global"}, peers=())}


def mixed_library_cases() -> dict[str, Case]:
    return {name: _mixed_case(name, *row) for name, row in _MIXED_ROWS.items()}


def _mixed_case(name: str, runs: int, target: float, whole: bool, high: int | None, texts: tuple[str, ...]) -> Case:
    case = _case(name, runs, target, target, ("RNDSRCH", "TPE"))
    inputs = {key: {"high": high, **given, "type": "int" if whole else "real"} for key, given in case.inputs.items()}
    texts = tuple(text.replace("all", " + ".join(inputs)) for text in texts)
    return replace(case, inputs=inputs, input_constraints=texts, searches=5, peer_searches={"RNDSRCH": 1, "TPE": 1})


def solve_with(solver: str, name: str, search: int) -> dict[str, float]:
    """The final point of one macro-replicate of one of SimOpt's solvers, with its default settings."""
    from simopt.directory import problem_directory, solver_directory
    from simopt.experiment.run_solver import _run_mrep

    history, _ = _run_mrep(solver_directory[solver](), problem_directory[name](), search)
    return {f"x{i}": np.asarray(value).item() for i, value in enumerate(history["solution"].iloc[-1], 1)}


def _case(name: str, runs: int, start: float, best: float, solvers: tuple[str, ...]) -> Case:
    from simopt.directory import problem_directory

    problem = problem_directory[name]()
    inputs = {
        f"x{i}": {key: float(at) for key, at in zip(("start", "low", "high"), ends, strict=True) if math.isfinite(at)}
        for i, ends in enumerate(
            zip(problem.factors["initial_solution"], problem.lower_bounds, problem.upper_bounds, strict=True), 1
        )
    }
    simulate = functools.partial(_simulate, problem)
    constraints = tuple(f"f{i + 1} <= 0" for i in range(problem.n_stochastic_constraints))
    return Case(
        simulate, mean_of_runs(simulate, runs), inputs, problem.factors["budget"], constraints=constraints,
        target=best + (start - best) / 100, searches=10, peers=solvers,
    )  # fmt: skip


def _simulate(problem: Any, x: dict[str, float], seed: int) -> Outputs:
    """One replication. A maximised objective is negated."""
    from mrg32k3a.mrg32k3a import MRG32k3a

    point = tuple(x.values())
    # SimOpt's solvers take their streams from the start of the generator's cycle; these are far from them.
    rngs = [MRG32k3a(s_ss_sss_index=[10_000, i, seed]) for i in range(problem.model.n_rngs)]
    problem.model.factors.update(problem.vector_to_factor_dict(point))
    problem.model.before_replicate(rngs)
    problem.before_replicate(rngs)
    result = problem.replicate(point)
    limits = {f"f{i}": float(limit.value()) for i, limit in enumerate(result.stochastic_constraints or (), 1)}
    return {"f0": -problem.minmax[0] * float(result.objectives[0].value()), **limits}
