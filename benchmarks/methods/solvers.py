"""Each solver takes a case and the number of a search, and gives its final point.

Peers have their default settings, the case's start and box, and a new seed for each run. A peer that can stop early
may leave some of its budget unspent.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks.methods.cases import Case
from grsm_dist.spec.inputs import Input
from tests.methods.stepping import plan_of, solve

Point = dict[str, float]
_BOTORCH_BATCH = 5


def auto(case: Case, search: int, seed: int) -> tuple[Point, float]:
    """Through the driver's own stepping. Also gives the CPU seconds that were not spent in the simulator."""
    method = {"name": "auto", **case.settings}
    plan = plan_of(
        case.inputs,
        case.budget,
        case.objective,
        case.constraints,
        method,
        input_constraints=case.input_constraints,
        outputs=dict(case.outputs),
        seed=seed,
    )
    simulating = 0.0

    def simulate(x: Point, run_seed: int) -> dict[str, float]:
        nonlocal simulating
        simulating -= time.process_time()
        outputs = case.simulate(x, run_seed)
        simulating += time.process_time()
        return outputs

    began = time.process_time()
    solution, _ = solve(simulate, plan, search)
    return dict(zip(case.inputs, solution.x, strict=True)), time.process_time() - began - simulating


class _Coded:
    """The case in units of ten first steps (half the range, for a default step), with the start at the origin."""

    def __init__(self, case: Case, search: int, seed: int) -> None:
        inputs = [Input(**given) for given in case.inputs.values()]
        self._case, self._start = case, np.array([each.start for each in inputs])
        self._unit = np.array([10 * each.half_width for each in inputs])
        self._box = np.array([each.bounds for each in inputs]).T
        self.low, self.high = (self._box - self._start) / self._unit
        self.origin, self.rng = np.zeros(len(inputs)), np.random.default_rng([seed, search])

    def natural(self, coded: np.ndarray) -> Point:
        return dict(zip(self._case.inputs, np.clip(self._start + coded * self._unit, *self._box).tolist(), strict=True))

    def run(self, coded: np.ndarray) -> tuple[float, list[float]]:
        outputs = self._case.simulate(self.natural(coded), int(self.rng.integers(1, 2**31 - 1)))
        return outputs[self._case.objective], self._case.slacks(outputs)


def cobyqa(case: Case, search: int, seed: int) -> Point:
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    coded, known = _Coded(case, search, seed), {}

    def run(point: np.ndarray) -> tuple[float, list[float]]:
        if point.tobytes() not in known:
            known[point.tobytes()] = coded.run(point)
        return known[point.tobytes()]

    found = minimize(
        lambda point: run(point)[0],
        coded.origin,
        method="COBYQA",
        bounds=Bounds(coded.low, coded.high),
        constraints=[NonlinearConstraint(lambda point: run(point)[1], 0, math.inf)] if case.constraints else [],
        options={"maxfev": case.budget, "initial_tr_radius": 0.4},
    )
    return coded.natural(found.x)


def tpe(case: Case, search: int, seed: int) -> Point:
    """The best trial among those that looked feasible."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    coded, names, trials = _Coded(case, search, seed), list(case.inputs), []

    def objective(trial: optuna.Trial) -> float:
        point = np.array([trial.suggest_float(*each) for each in zip(names, coded.low, coded.high, strict=True)])
        value, slacks = coded.run(point)
        trial.set_user_attr("excesses", [-slack for slack in slacks])
        trials.append((sum(max(-slack, 0) for slack in slacks), value, point.tolist()))
        return value

    excesses = (lambda trial: trial.user_attrs["excesses"]) if case.constraints else None
    sampler = optuna.samplers.TPESampler(seed=int(coded.rng.integers(2**31)), constraints_func=excesses)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict.fromkeys(names, 0.0))
    study.optimize(objective, n_trials=case.budget)
    return coded.natural(np.array(min(trials)[2]))


def cma_es(case: Case, search: int, seed: int) -> Point:
    """The final mean of the distribution. Runs are ranked by how far they miss the constraints, then by objective."""
    import cma

    coded = _Coded(case, search, seed)
    options = {"bounds": [coded.low.tolist(), coded.high.tolist()], "seed": int(coded.rng.integers(1, 2**31))}
    strategy = cma.CMAEvolutionStrategy(coded.origin, 0.4, {**options, "verbose": -9})
    for _ in range(case.budget // strategy.popsize):
        points = strategy.ask()
        runs = [coded.run(point) for point in points]
        keys = [(sum(max(-slack, 0) for slack in slacks), value) for value, slacks in runs]
        strategy.tell(points, [float(sorted(keys).index(key)) for key in keys])
    return coded.natural(strategy.result.xfavorite)


def bads(case: Case, search: int, seed: int) -> Point:
    """Told that the objective is noisy. Its last runs estimate its answer, within the budget."""
    from pybads import BADS

    coded = _Coded(case, search, seed)
    options = {"max_fun_evals": case.budget, "uncertainty_handling": True, "display": "off"}
    options["random_seed"] = int(coded.rng.integers(2**31))
    found = BADS(
        lambda point: coded.run(point.ravel())[0], coded.origin, *[coded.low, coded.high] * 2, options=options
    ).optimize()
    return coded.natural(found["x"])


def botorch(case: Case, search: int, seed: int) -> Point:
    """qLogNEI after a Sobol design. The answer is the run with the best fitted mean of those that look feasible."""
    import torch
    from botorch.acquisition.logei import qLogNoisyExpectedImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    coded, inputs = _Coded(case, search, seed), len(case.inputs)
    torch.set_num_threads(1)
    torch.manual_seed(int(coded.rng.integers(2**31)))
    cube = torch.tensor([[0.0] * inputs, [1.0] * inputs], dtype=torch.double)
    excesses = [lambda y, i=i: -y[..., i] for i in range(1, 1 + len(case.constraints))]
    new = torch.quasirandom.SobolEngine(inputs, scramble=True).draw(2 * inputs + 2, dtype=torch.double)
    points, outputs = new[:0], []
    while True:
        for unit in new.numpy():
            value, slacks = coded.run(coded.low + unit * (coded.high - coded.low))
            outputs.append([-value, *slacks])
        points = torch.cat([points, new])
        model = SingleTaskGP(points, torch.tensor(outputs, dtype=torch.double))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if not (runs := min(_BOTORCH_BATCH, case.budget - len(points))):
            break
        worth = qLogNoisyExpectedImprovement(
            model,
            points,
            sampler=SobolQMCNormalSampler(torch.Size([128])),
            objective=GenericMCObjective(lambda y, X=None: y[..., 0]),
            constraints=excesses or None,
        )
        new = optimize_acqf(worth, cube, runs, num_restarts=4, raw_samples=128, options={"maxiter": 50})[0].detach()
    means = model.posterior(points).mean.detach().numpy()
    best = np.lexsort([-means[:, 0], np.maximum(-means[:, 1:], 0).sum(axis=1)])[0]
    return coded.natural(coded.low + points[best].numpy() * (coded.high - coded.low))


PEERS: dict[str, Callable[[Case, int, int], Point]] = {
    "COBYQA": cobyqa,
    "TPE": tpe,
    "CMA-ES": cma_es,
    "PyBADS": bads,
    "BoTorch": botorch,
}
