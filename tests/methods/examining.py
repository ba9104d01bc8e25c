"""Runs the optimality tests on a function of arrays, with no driver."""

import json
from dataclasses import replace

import numpy as np

from grsm_dist.methods.base import Problem
from grsm_dist.methods.kkt import Kkt
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.space import Space

OPTIMUM = (2.5328265, -1.9892223)
THESIS_NOISE = np.sqrt([3, 1, 1.5])[:, None] * np.linalg.cholesky([[1, 0.3, -0.4], [0.3, 1, 0.6], [-0.4, 0.6, 1]])
"""The low noise of section 4.5. A slack has the opposite sign to its output."""


def thesis(x):
    """The means of Angün's problem 4.22: the objective and two slacks."""
    a, b = x.T
    return [(a - 8) ** 2 + (b + 8) ** 2, 4 - (a - 3) ** 2 - b**2 - a * b, 9 - a**2 - 3 * (b + 1.061) ** 2]


def examine(means, point, noise, seed=0, step=0.25, low=-np.inf, high=np.inf, spoil=None, walls=(), **settings):
    """The finding and the batches. `noise` is one deviation, one for each output, or a mixing matrix.

    Every call also checks the promises that the driver relies on.
    """
    point = np.array(point, dtype=float)
    outputs = len(means(point[None]))
    sides = zip(point, low + 0 * point, high + 0 * point, strict=True)
    inputs = {f"x{i}": Input(start=at, low=least, high=most) for i, (at, least, most) in enumerate(sides, 1)}
    space = replace(Space.within(inputs, walls, {}), step=step + 0 * point)
    problem = Problem(space, tuple(f"c{j} >= 0" for j in range(1, outputs)))
    mixing = noise if np.ndim(noise) == 2 else np.eye(outputs) * noise
    simulator, kkt, batches = np.random.default_rng([seed, 0]), Kkt(**settings), []
    asking, answer = kkt.examine(problem, point, np.random.default_rng([seed, 1])), None
    try:
        while True:
            batch = asking.send(answer)
            batches.append(batch)
            assert ((problem.space.low <= batch.points) & (batch.points <= problem.space.high)).all()
            assert all(map(space.allows, space.to_points(batch.points)))
            answer = np.column_stack(means(batch.points))
            answer = answer + simulator.standard_normal(answer.shape) @ mixing.T
            if spoil:
                answer[spoil(batch.points)] = np.nan
    except StopIteration as stop:
        finding = stop.value
    runs = sum(len(batch.points) for batch in batches)
    assert [stream for batch in batches for stream in batch.streams] == list(range(runs))
    assert runs <= kkt.most_runs(problem)
    json.dumps(finding.details, allow_nan=False)
    return finding, batches
