"""The interior-point direction and step of GRSM (Angün 2004, sections 3.3 and 3.4).

`room` has two rows: the distances down to the lower bounds, and up to the upper ones. All are finite.
"""

import numpy as np

from grsm_dist.stats.arrays import Array


def affine_scaling_direction(gradient: Array, slack_slopes: Array, slacks: Array, room: Array) -> Array:
    """The direction p = -(B' S^-2 B + R^-2 + V^-2)^-1 b0 of equation 3.7, up to a positive factor.

    The formula cannot leave a bound that the point lies on, so such a bound is left out, and its input is held still
    if the direction would cross it.
    """
    on_bound = room <= 0
    walls = np.hypot(*(1 / np.where(on_bound, np.inf, room)))
    scaled = np.concatenate([slack_slopes / slacks[:, None], np.diag(walls)])
    direction = _descent(gradient, scaled)
    if on_bound.any():
        free = np.ones(len(gradient), dtype=bool)
        while (crossing := (on_bound[0] & (direction < 0)) | (on_bound[1] & (direction > 0))).any():
            free &= ~crossing
            direction[:] = 0
            direction[free] = _descent(gradient[free], scaled[:, free])
    return direction


def _descent(gradient: Array, scaled: Array) -> Array:
    """Solves with the matrix scaled'·scaled. Factoring `scaled` keeps the accuracy that the product would lose."""
    steepest = np.abs(gradient).max(initial=0)
    if not steepest:
        return np.zeros(len(gradient))
    _, lengths, axes = np.linalg.svd(scaled, full_matrices=False)
    # A slack within rounding error of zero can leave a length of exactly zero.
    lengths = np.maximum(lengths, lengths[0] * 1e-16)
    return np.asarray(((lengths[-1] / lengths) ** 2 * (axes @ (gradient / -steepest))) @ axes, dtype=float)


def longest_step(direction: Array, slack_slopes: Array, slacks: Array, room: Array) -> float:
    """The step at which the first fitted constraint or bound is reached (equation 3.11); zero for no direction."""
    gaps = [*slacks.tolist(), *room.ravel().tolist()]
    rates = [*(slack_slopes @ direction).tolist(), *direction.tolist(), *(-direction).tolist()]
    return max(0.0, min((gap / -rate for gap, rate in zip(gaps, rates, strict=True) if rate < 0), default=0.0))
