"""Problems kept out of all tuning. If one is ever used to change the method, move it to `awkward.py`."""

import math

import numpy as np

from benchmarks.methods.awkward import made
from grsm_dist.stats.arrays import Array


def _branin(x: Array) -> list[float]:
    a, b = x
    valley = b - 5.1 * a**2 / (4 * math.pi**2) + 5 * a / math.pi - 6
    return [valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10]


def _rosen_suzuki(x: Array) -> list[float]:
    """Problem 43 of Hock and Schittkowski. Two of its three constraints bind."""
    return [
        x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        x**2 @ [1, 1, 1, 1] + x @ [1, -1, 1, -1] - 8,
        x**2 @ [1, 2, 1, 2] + x @ [-1, 0, 0, -1] - 10,
        x**2 @ [2, 1, 1, 0] + x @ [2, -1, 0, -1] - 5,
    ]


_ARRIVALS = np.array([1.0, 4, 9])


def _queues(x: Array) -> list[float]:
    """The cost of three servers' rates and of their M/M/1 queues. The best rates are arrivals + sqrt(arrivals)."""
    return [x.sum() + (_ARRIVALS / (x - _ARRIVALS)).sum()]


def _decay(x: Array) -> list[float]:
    """The error of a fitted exponential decay."""
    times = np.arange(10.0)
    return [float(np.linalg.norm(x[0] * np.exp(-x[1] * times) + x[2] - 50 * np.exp(-0.3 * times) - 5))]


UNSEEN = {
    "branin": made(_branin, 1.0, [7, 12], ([-5, 0], [10, 15]), 100, 5 / (4 * math.pi)),
    "rosen-suzuki": made(_rosen_suzuki, 0.5, [0] * 4, (-5, 5), 200, -44),
    "queues": made(
        _queues, lambda x, y, rng: y * rng.gamma(2500, 1 / 2500), [10, 15, 20], (_ARRIVALS + 0.01, 40), 200, 26
    ),
    "decay": made(_decay, 0.5, [20, 1, 0], ([0, 0, -20], [200, 3, 20]), 200),
}
