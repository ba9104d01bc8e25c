"""Test problems with constraints on their outputs."""

from collections.abc import Mapping

import numpy as np

from grsm_dist.problems.noise import normals
from grsm_dist.stats.arrays import Array


def _mixing(variances: tuple[float, float, float], r01: float, r02: float, r12: float) -> Array:
    correlations = np.array([[1, r01, r02], [r01, 1, r12], [r02, r12, 1]])
    return np.asarray(np.sqrt(variances)[:, None] * np.linalg.cholesky(correlations))


_SEARCH_MIXING = _mixing((1.0, 0.0225, 0.16), 0.6, 0.3, -0.1)
_KKT_MIXING = _mixing((3.0, 1.0, 1.5), -0.3, 0.4, 0.6)


def angun(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = True) -> dict[str, float]:
    """Problem 3.14 of Angün (2004): minimise f0 with f1 <= 4 and f2 <= 9, for d1 in [0, 3] and d2 in [-2, 1].

    All three outputs are quadratic. The minimum is 22.96, at (1.24, 0.52). As in the thesis, the noise depends on the
    seed alone by default.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `d1` and `d2`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        Multiplies the normal noise, whose variances are 1, 0.0225 and 0.16, with correlations 0.6, 0.3 and -0.1.
    common : bool, default=True
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`, and the constrained outputs `f1` and `f2`.

    Examples
    --------
    >>> angun({"d1": 1, "d2": 0}, seed=1, noise=0)["f0"]
    25.0
    """
    d1, d2 = x["d1"], x["d2"]
    draws = np.random.default_rng(seed).standard_normal(3) if common else normals(3, seed, (d1, d2), common)
    return _thesis_outputs(5 * (d1 - 1) ** 2 + (d2 - 5) ** 2 + 4 * d1 * d2, d1, d2, noise * _SEARCH_MIXING @ draws)


def angun_kkt(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """Problem 4.22 of Angün (2004): the inputs and constraints of `angun`, with another objective.

    The minimum is 66.02, at (2.53, -1.99). The noise is the thesis's low noise at the optimum.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `d1` and `d2`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        Multiplies the normal noise, whose variances are 3, 1 and 1.5, with correlations -0.3, 0.4 and 0.6.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`, and the constrained outputs `f1` and `f2`.

    Examples
    --------
    >>> angun_kkt({"d1": 2, "d2": -2}, seed=1, noise=0)["f0"]
    72.0
    """
    d1, d2 = x["d1"], x["d2"]
    errors = noise * _KKT_MIXING @ normals(3, seed, (d1, d2), common)
    return _thesis_outputs((d1 - 8) ** 2 + (d2 + 8) ** 2, d1, d2, errors)


def hs29(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """Problem 29 of Hock and Schittkowski (1981): the largest box in an ellipsoid. Minimise f0 with f1 <= 48.

    The minimum is -22.63, at (4, 2.83, 2).

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` to `x3`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of each output's normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`, and the constrained output `f1`.

    Examples
    --------
    >>> hs29({"x1": 4, "x2": 2, "x3": 2}, seed=1, noise=0)
    {'f0': -16.0, 'f1': 40.0}
    """
    a, b, c = point = x["x1"], x["x2"], x["x3"]
    e0, e1 = normals(2, seed, point, common)
    return {"f0": -a * b * c + noise * e0, "f1": a**2 + 2 * b**2 + 4 * c**2 + noise * e1}


def _thesis_outputs(objective: float, d1: float, d2: float, errors: Array) -> dict[str, float]:
    e0, e1, e2 = errors.tolist()
    return {
        "f0": objective + e0,
        "f1": (d1 - 3) ** 2 + d2**2 + d1 * d2 + e1,
        "f2": d1**2 + 3 * (d2 + 1.061) ** 2 + e2,
    }
