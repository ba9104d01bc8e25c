"""The interior-point direction and step of GRSM (Angün 2004, sections 3.3 and 3.4)."""

import numpy as np

from grsm_dist.stats.arrays import Array


def affine_scaling_direction(gradient: Array, slack_slopes: Array, slacks: Array, below: Array, above: Array) -> Array:
    """The direction p = -(B' S^-2 B + R^-2 + V^-2)^-1 b0 of equation 3.7, up to a positive factor.

    `below` and `above` are the distances to the bounds. The formula cannot leave a bound that the point lies on, so
    such a bound is left out, and its input is held still if the direction would cross it.
    """
    room = np.array([below, above])
    walls = np.sqrt((np.where(room > 0, room, np.inf) ** -2.0).sum(axis=0))
    scaled = np.vstack([slack_slopes / slacks[:, None], np.diag(walls)])
    free = np.ones(len(gradient), dtype=bool)
    direction = np.zeros(len(gradient))
    while free.any() and gradient[free].any():
        # The matrix is scaled'·scaled. Factoring `scaled` keeps the accuracy that forming the product would lose.
        _, lengths, axes = np.linalg.svd(scaled[:, free], full_matrices=False)
        stretch = (lengths[-1] / lengths) ** 2
        direction[free] = -axes.T @ (stretch * (axes @ (gradient[free] / np.abs(gradient[free]).max())))
        crossing = ((below <= 0) & (direction < 0)) | ((above <= 0) & (direction > 0))
        if not crossing.any():
            break
        free &= ~crossing
        direction[:] = 0
    return direction


def longest_step(direction: Array, slack_slopes: Array, slacks: Array, below: Array, above: Array) -> float:
    """The step at which the first fitted constraint or bound is reached (equation 3.11); zero for no direction."""
    room = np.concatenate([slacks, below, above])
    rates = np.concatenate([slack_slopes @ direction, direction, -direction])
    closing = rates < 0
    with np.errstate(over="ignore"):
        return max(0.0, float((room[closing] / -rates[closing]).min())) if closing.any() else 0.0
