"""The nearest point of a polyhedron, by Lawson and Hanson's (1974) least distance programming."""

import numpy as np

from grsm_dist.stats.arrays import Array


def project(point: Array, normals: Array, least: Array) -> Array | None:
    """The nearest `x` with `normals @ x >= least`, or None if there is none. Each normal has length one."""
    from scipy.optimize import nnls

    gaps = least - normals @ point
    if (scale := float(gaps.max(initial=0.0))) <= 0:
        return point
    # Limits that are a million times farther off than the worst is broken would only cost the others their digits.
    near = gaps > -1e6 * scale
    system, target = np.vstack([normals[near].T, gaps[near] / scale]), np.append(np.zeros(len(point)), 1.0)
    residual = system @ nnls(system, target, maxiter=50 * system.shape[1] + 100)[0] - target
    return None if residual[-1] > -1e-9 else np.asarray(point - scale * residual[:-1] / residual[-1])
