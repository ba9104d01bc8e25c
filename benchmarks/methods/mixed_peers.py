"""Optuna's TPE and Ax, on inputs of every kind. Each has its default settings, and a new seed for each run.

Neither takes an equality, so both search the other inputs, and its last input is worked out and kept within its bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.methods.cases import Case
from grsm_dist.spec.space import Space
from tests.methods.stepping import plan_of

Point = dict[str, Any]
_MOST_TRIALS = 1000
_MOST_REFUSALS = 3000
_AX_BATCH = 10


def _space(case: Case) -> Space:
    return plan_of(case.inputs, 1, method={"name": "none"}, input_constraints=case.input_constraints).space


def _vector(space: Space, free: Point) -> np.ndarray:
    return space.to_vectors([tuple(free.get(name, 0) for name in space.names)])


def tpe(case: Case, search: int, seed: int) -> Point:
    """The best trial among those that looked feasible. A forbidden point is told to be infeasible, and costs no run."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space, rng = _space(case), np.random.default_rng([seed, search])
    sampler = optuna.samplers.TPESampler(
        seed=int(rng.integers(2**31)), constraints_func=lambda trial: trial.user_attrs["excesses"]
    )
    study, runs, refusals = optuna.create_study(sampler=sampler), [], 0
    study.enqueue_trial({name: space.inputs[name].start for name in space.coordinates})
    while len(runs) < min(case.budget, _MOST_TRIALS) and refusals < min(_MOST_REFUSALS, 3 * case.budget):
        trial = study.ask()
        vector = _vector(space, {name: _suggest(trial, name, space) for name in space.coordinates})
        (point,) = space.to_points(vector)
        if space.allows(point):
            outputs = case.simulate(space.named(point), int(rng.integers(1, 2**31 - 1)))
            value, excesses = outputs[case.objective], [0.0, *(-slack for slack in case.slacks(outputs))]
            runs.append((sum(max(excess, 0) for excess in excesses), value, len(runs), point))
        else:
            refusals += 1
            value, excesses = 0.0, [1e9 * (1 - min(space.margins(vector).min(), 0))] * (1 + len(case.constraints))
        trial.set_user_attr("excesses", excesses)
        study.tell(trial, value)
    return space.named(min(runs)[-1])


def _suggest(trial: Any, name: str, space: Space) -> Any:
    given = space.inputs[name]
    if given.choices:
        return trial.suggest_categorical(name, given.choices)
    if given.type == "int":
        return trial.suggest_int(name, int(given.low), int(given.high), log=given.logged)
    return trial.suggest_float(name, given.low, given.high, log=given.logged)


def ax(case: Case, search: int, seed: int) -> Point:
    """The point that Ax's model holds to be best. Trials are asked for ten at a time."""
    import logging

    from ax.api.client import Client
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

    logging.disable(logging.WARNING)
    space, rng = _space(case), np.random.default_rng([seed, search])
    parameters = [
        ChoiceParameterConfig(
            name=name, values=list(given.choices), parameter_type=type(given.start).__name__, is_ordered=False
        )
        if (given := own.given).choices
        else RangeParameterConfig(
            name=name,
            bounds=given.bounds,
            parameter_type="int" if given.type == "int" else "float",
            scaling="log" if given.logged else None,
        )
        for name, own in space.coordinates.items()
    ]
    limits = []
    for name, solved in space.solved.items():
        terms = " + ".join(f"{-worth}*{key}" for key, worth in solved.coefficients.items())
        limits.append(f"{terms} <= {solved.constant - space.inputs[name].low}")
    client = Client(random_seed=int(rng.integers(2**31)))
    client.configure_experiment(parameters=parameters, parameter_constraints=limits)
    client.configure_optimization(objective=f"-{case.objective}", outcome_constraints=list(case.constraints))

    def named(free: Point) -> Point:
        return space.named(space.to_points(space.nearest(_vector(space, free)))[0])

    spent = 0
    while spent < case.budget:
        for number, free in client.get_next_trials(max_trials=min(_AX_BATCH, case.budget - spent)).items():
            client.complete_trial(number, case.simulate(named(free), int(rng.integers(1, 2**31 - 1))))
            spent += 1
    return named(dict(client.get_best_parameterization()[0]))


PEERS: dict[str, Callable[[Case, int, int], Point]] = {"TPE": tpe, "Ax": ax}
