"""Method arithmetic uses one BLAS thread, since the order of a threaded sum can change its last bits."""

import contextlib


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Takes effect at once, and is undone when the context ends."""
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one can be limited.
    from threadpoolctl import threadpool_limits

    limits: contextlib.AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limits
