"""Problems that each put one difficulty in the method's way. It was tuned on these."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from benchmarks.methods.cases import Case, Outputs, published
from grsm_dist.stats.arrays import Array


def made(
    means: Callable[[Array], Sequence[float]],
    noisy: Callable[[Array, Array, np.random.Generator], Any] | float | Sequence[float],
    start: Sequence[float],
    box: Sequence[Any] | None,
    budget: int,
    best: float = 0.0,
    **more: Any,
) -> Case:
    """Outputs f0, f1, ... with these `means`; all but f0 must be at most zero.

    `noisy` is the deviations of normal noise, or makes a run from the point, its means and a generator. The generator
    depends on seed and point.
    """
    inputs = {f"x{i}": {"start": float(at)} for i, at in enumerate(start, 1)}
    if box is not None:
        for given, low, high in zip(inputs.values(), *(np.broadcast_to(end, len(start)) for end in box), strict=True):
            given.update(low=float(low), high=float(high))

    def truth(x: dict[str, float]) -> Outputs:
        return {f"f{i}": float(value) for i, value in enumerate(means(np.array(list(x.values()))))}

    def simulate(x: dict[str, float], seed: int) -> Outputs:
        point = np.array(list(x.values()))
        rng, exact = np.random.default_rng([seed, *point.view(np.uint32).tolist()]), np.array(means(point), float)
        run = noisy(point, exact, rng) if callable(noisy) else exact + rng.standard_normal(len(exact)) * noisy
        return {f"f{i}": float(value) for i, value in enumerate(run)}

    constraints = tuple(f"f{i} <= 0" for i in range(1, len(means(np.array(start, float)))))
    return Case(simulate, truth, inputs, budget, best, constraints=constraints, **more)


def rescaled(case: Case, inputs: Sequence[float], outputs: float) -> Case:
    """The same problem in other units, with the same score. Its constraints become `slack<i> >= 0`."""
    factors = dict(zip(case.inputs, inputs, strict=True))

    def convert(function: Callable[..., Outputs], objective: float) -> Callable[..., Outputs]:
        def converted(x: dict[str, float], *seed: int) -> Outputs:
            result = function({name: value / factors[name] for name, value in x.items()}, *seed)
            slacks = {f"slack{i}": slack / outputs for i, slack in enumerate(case.slacks(result))}
            return {case.objective: result[case.objective] * objective, **slacks}

        return converted

    return replace(
        case,
        simulate=convert(case.simulate, outputs),
        truth=convert(case.truth, 1.0),
        inputs={name: {key: at * factors[name] for key, at in given.items()} for name, given in case.inputs.items()},
        constraints=tuple(f"slack{i} >= 0" for i in range(len(case.constraints))),
    )


def _sharing_noise(case: Case) -> Case:
    """With noise of deviation 1 that depends on the seed alone."""
    return replace(case, simulate=lambda x, seed: {"f0": case.truth(x)["f0"] + np.random.default_rng(seed).normal()})


def _bowl(x: Array) -> float:
    return float(np.sqrt(1 + (x - 2) ** 2).sum() - len(x))


def _disc(x: Array) -> list[float]:
    """The optimum is -2, at (1, 1)."""
    return [-x.sum(), math.hypot(*x) - math.sqrt(2)]


def _cliff(x: Array) -> list[float]:
    """Runs fail beyond x1 + x2 = 3. The best that can be run is at (1.5, 1.5)."""
    return [_bowl(x) if x.sum() <= 3 else math.nan]


def _turned(x: Array) -> list[float]:
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0] * np.geomspace(0.3, 5, 6)
    along = (x - 1) @ axes
    return [3 * float(logsumexp([along, -along], axis=0).sum() - 6 * math.log(2))]


def _scales(x: Array) -> list[float]:
    return [_bowl(x / [1e3, 1.0, 1e-2])]


_SAFE = math.sqrt(2 * math.log(1000 / math.sqrt(2 * math.pi)))
"""The x at which x + 1000 P(Z > x) is least."""
_HS29 = published("hs29", 150, peers=())
_FROM_OUTSIDE = {name: {"start": 6.0, "low": 0.0, "high": 6.0} for name in _HS29.inputs}

_ROWS = {
    "hs29-large-units": rescaled(_HS29, [1e6, 1e6, 1e-6], 1e6),
    "hs29-small-units": rescaled(_HS29, [1e-6, 1e-6, 1e6], 1e-6),
    "hs29-infeasible-corner": replace(published("hs29", 150), inputs=_FROM_OUTSIDE),
    "hs29-no-noise": published("hs29", 150, noise=0),
    "rosenbrock-no-noise": published("rosenbrock", 200, noise=0),
    "beale-common-seeds": published("beale", 200, common=True),
    "angun-common-seeds": published("angun", 100, common=True, percent=True),
    "common-seeds": _sharing_noise(made(lambda x: [_bowl(x)], 0.0, [-1, 4], (-5, 5), 80, peers=())),
    "heavy-tails": made(lambda x: [_bowl(x)], lambda x, y, rng: y + 0.3 * rng.standard_t(2), [-3] * 3, (-10, 10), 300),
    "uneven-noise": made(
        _disc, lambda x, y, rng: y + 0.05 * (0.1 + x @ x) * rng.standard_normal(2), [0, -0.5], (-3, 3), 200, -2
    ),
    "zero-or-one": made(
        lambda x: [x.sum(), 0.9 - ndtr(x).prod()],
        lambda x, y, rng: [y[0], 0.9 - (rng.standard_normal(2) < x).all()],
        [4, 5],
        (-2, 8),
        1000,
        2 * float(ndtri(math.sqrt(0.9))),
    ),
    "failing-region": made(_cliff, 0.05, [-3, 0], (-5, 5), 200, _bowl(np.array([1.5, 1.5])), peers=()),
    "cliff": made(lambda x: [1e6 if x.sum() > 3 else ((x - 3) ** 2).sum()], 0.1, [-2, -2], (-5, 5), 100, 4.5, peers=()),
    "start-at-best": made(lambda x: [_bowl(x)], 0.3, [2] * 3, (-5, 5), 40, peers=()),
    "failing-by-chance": made(
        lambda x: [_bowl(x)],
        lambda x, y, rng: y + (0.3 * rng.standard_normal() if rng.random() > 0.25 else math.nan),
        [-3] * 3,
        (-10, 10),
        300,
        peers=(),
    ),
    "no-bounds-or-scales": made(_scales, 0.1, [0, 0, 0], None, 300),
    "orders-of-magnitude": made(
        lambda x: [math.exp(10 * _bowl(x))], lambda x, y, rng: y * rng.normal(1, 0.01), [-1, 4], (-5, 5), 200, 1
    ),
    "steep": made(
        lambda x: [math.exp(15 * _bowl(x))],
        lambda x, y, rng: y * rng.normal(1, 0.01),
        [-1, 4, 0],
        (-6, 9),
        200,
        1,
        peers=(),
    ),
    "skewed-constraint": made(
        _disc, lambda x, y, rng: y + 0.1 * (math.exp(0.5) - rng.lognormal(size=2)) * [1, -1], [0, 0], (-3, 3), 200, -2
    ),
    "skewed-objective": made(
        lambda x: [1 + _bowl(x)], lambda x, y, rng: y * rng.lognormal(-0.5, 1), [-1, 4], (-5, 5), 400, 1
    ),
    "rare-outliers": made(
        lambda x: [_bowl(x)],
        lambda x, y, rng: y + rng.standard_normal() * (1000 if rng.random() < 0.03 else 0.05),
        [-1, 4],
        (-5, 5),
        150,
    ),
    "rare-cost": made(
        lambda x: [x[0] + (x[1] - 1) ** 2 + 1000 * ndtr(-x[0])],
        lambda x, y, rng: [x[0] + (x[1] - 1) ** 2 + rng.normal(0, 0.1) + 1000 * (rng.standard_normal() > x[0])],
        [7, 3],
        (-2, 10),
        300,
        _SAFE + 1000 * float(ndtr(-_SAFE)),
    ),
    "reciprocals": made(
        lambda x: [[100, 1000] @ (1 / x) + x @ [1, 0.1]],
        lambda x, y, rng: y * rng.normal(1, 0.02),
        [500, 500],
        (0.01, 5000),
        200,
        40,
    ),
    "kinks": made(lambda x: [np.abs(x - 1) @ [1, 2, 4]], 0.1, [-3] * 3, (-5, 5), 300),
    "turned-valley": made(_turned, 0.3, [-2] * 6, (-5, 5), 600),
    "thirty-inputs": made(
        lambda x: [_bowl(x) + 0.1 * (np.diff(x) ** 2).sum()], 0.3, [0] * 30, (-5, 5), 3000, searches=10
    ),
}
AWKWARD = {
    name: replace(case, searches=min(case.searches, 30), peers=case.peers and ("COBYQA", "CMA-ES"))
    for name, case in _ROWS.items()
}
"""TPE is left out, since it would take longer than all the rest."""
