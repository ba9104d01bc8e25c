"""The seven test functions of Nicolai and Dekker (2008), Table 2, with normal noise of deviation `noise`."""

import math
from collections.abc import Mapping

from grsm_dist.problems.noise import normals


def rosenbrock(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """A curved valley in 2 inputs, whose minimum is 0 at (1, 1).

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` and `x2`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> rosenbrock({"x1": 1, "x2": 1}, seed=1, noise=0)
    {'f0': 0.0}
    """
    a, b = point = _inputs(x, 2)
    return _noisy(100 * (b - a**2) ** 2 + (1 - a) ** 2, point, seed, noise, common)


def powell(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """A function of 4 inputs whose minimum is 0 at the origin, where its Hessian is singular.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` to `x4`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> powell({f"x{i}": 0 for i in range(1, 5)}, seed=1, noise=0)
    {'f0': 0.0}
    """
    a, b, c, d = point = _inputs(x, 4)
    value = (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4
    return _noisy(value, point, seed, noise, common)


def parabolic(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """The sum of the squares of 5 inputs, whose minimum is 0 at the origin.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` to `x5`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> parabolic({f"x{i}": 2 for i in range(1, 6)}, seed=1, noise=0)
    {'f0': 20.0}
    """
    point = _inputs(x, 5)
    return _noisy(sum(a**2 for a in point), point, seed, noise, common)


def gaussian(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """One hollow in a plain, in 2 inputs, whose minimum is -10 at (100, 100).

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` and `x2`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> gaussian({"x1": 100, "x2": 100}, seed=1, noise=0)
    {'f0': -10.0}
    """
    a, b = point = _inputs(x, 2)
    return _noisy(-10 * math.exp(-((100 - a) ** 2 + (100 - b) ** 2) / 15000), point, seed, noise, common)


def asymmetric(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """A function of 8 inputs, each with a gentle slope below its optimum of about 4.53 and a steep one above.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` to `x8`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> asymmetric({f"x{i}": 4 for i in range(1, 9)}, seed=1, noise=0)
    {'f0': 24.0}
    """
    point = _inputs(x, 8)
    return _noisy(sum(2 ** (a - 4) + 6 - a for a in point), point, seed, noise, common)


def beale(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """A flat valley between steep corners, in 2 inputs, whose minimum is 0 at (3, 0.5).

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` and `x2`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> beale({"x1": 3, "x2": 0.5}, seed=1, noise=0)
    {'f0': 0.0}
    """
    a, b = point = _inputs(x, 2)
    value = (1.5 - a * (1 - b)) ** 2 + (2.25 - a * (1 - b**2)) ** 2 + (2.625 - a * (1 - b**3)) ** 2
    return _noisy(value, point, seed, noise, common)


def wood(x: Mapping[str, float], seed: int, noise: float = 1.0, common: bool = False) -> dict[str, float]:
    """Two coupled curved valleys, in 4 inputs, whose minimum is 0 at (1, 1, 1, 1).

    This is the standard form. Nicolai and Dekker (2008) misplace a square.

    Parameters
    ----------
    x : mapping of str to float
        The inputs `x1` to `x4`.
    seed : int
        Decides the noise.
    noise : float, default=1.0
        The standard deviation of the normal noise.
    common : bool, default=False
        Whether runs with one seed have the same noise at every point.

    Returns
    -------
    dict of str to float
        The objective `f0`.

    Examples
    --------
    >>> wood({f"x{i}": 1 for i in range(1, 5)}, seed=1, noise=0)
    {'f0': 0.0}
    """
    a, b, c, d = point = _inputs(x, 4)
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    coupling = 10.1 * ((1 - b) ** 2 + (1 - d) ** 2) + 19.8 * (1 - b) * (1 - d)
    return _noisy(valleys + coupling, point, seed, noise, common)


def _inputs(x: Mapping[str, float], count: int) -> list[float]:
    return [x[f"x{number}"] for number in range(1, count + 1)]


def _noisy(value: float, point: list[float], seed: int, noise: float, common: bool) -> dict[str, float]:
    return {"f0": value + noise * normals(1, seed, point, common)[0]}
