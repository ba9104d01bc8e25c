"""Keeps plots and fits small, however large the study."""

import numpy as np
from numpy.typing import NDArray


def at_most(most: int, count: int) -> NDArray[np.intp]:
    """All of `range(count)`, or a repeatable random sample of it, in order.

    Every n-th row would not do: searches repeat their designs, so it could meet the same corner each time.
    """
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
