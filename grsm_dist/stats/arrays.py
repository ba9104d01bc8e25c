"""The arrays of all method arithmetic, and what keeps that arithmetic repeatable."""

import contextlib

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


def at_most(most: int, count: int) -> NDArray[np.intp]:
    """All of `range(count)`, or a repeatable random sample of it, in order.

    Every n-th row would not do: searches repeat their designs, so it could meet the same corner each time.
    """
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
