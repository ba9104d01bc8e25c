"""Test problems with constraints on their outputs."""

from collections.abc import Mapping

import numpy as np

_DEVIATIONS = np.array([1.0, 0.15, 0.4])
_CORRELATIONS = np.array([[1.0, 0.6, 0.3], [0.6, 1.0, -0.1], [0.3, -0.1, 1.0]])
_MIXING = _DEVIATIONS[:, None] * np.linalg.cholesky(_CORRELATIONS)


def angun(x: Mapping[str, float], seed: int, noise: float = 1.0) -> dict[str, float]:
    """Problem 3.14 of Angün (2004): minimise f0 with f1 <= 4 and f2 <= 9, for d1 in [0, 3] and d2 in [-2, 1].

    The optimum is 22.9592, at (1.2411, 0.5159). The noise depends on the seed alone, and `noise` scales it.
    """
    d1, d2 = x["d1"], x["d2"]
    e0, e1, e2 = (noise * _MIXING @ np.random.default_rng(seed).standard_normal(3)).tolist()
    return {
        "f0": 5 * (d1 - 1) ** 2 + (d2 - 5) ** 2 + 4 * d1 * d2 + e0,
        "f1": (d1 - 3) ** 2 + d2**2 + d1 * d2 + e1,
        "f2": d1**2 + 3 * (d2 + 1.061) ** 2 + e2,
    }
