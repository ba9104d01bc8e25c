"""The arrays of all method arithmetic, and what keeps that arithmetic repeatable."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ROUNDING = 1e-12
"""Numbers that differ by less than this share are the same but for rounding."""


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Takes effect at once, and is undone when the context ends."""
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one can be limited.
    from threadpoolctl import threadpool_limits

    limits: contextlib.AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limits


_SOLVER_ERRORS = ContextVar[np.random.Generator | None]("solver_errors", default=None)


def as_solved(found: Array, precision: Array | float) -> Array:
    """What an iterative solver found. Every such result passes here, so that an audit can allow for its precision."""
    rng = _SOLVER_ERRORS.get()
    return found if rng is None else found + precision * rng.standard_normal(found.shape)


@contextlib.contextmanager
def solver_errors(rng: np.random.Generator | None) -> Iterator[None]:
    """Meanwhile, solvers end at random points within their precision, as those of another SciPy might."""
    token = _SOLVER_ERRORS.set(rng)
    try:
        yield
    finally:
        _SOLVER_ERRORS.reset(token)


def at_most(most: int, count: int) -> NDArray[np.intp]:
    """All of `range(count)`, or a repeatable random sample of it, in order.

    Every n-th row would not do: searches repeat their designs, so it could meet the same corner each time.
    """
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
