"""The points that a design is chosen from."""

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto.model import Model
from grsm_dist.stats.arrays import Array

CENTRE, TWIN = 0, 1
"""Places among the candidates."""
_TWIN_RADIUS = 0.003
"""Not zero, so that a twin also shows the roughness of a simulator that ignores its seed."""


def draw_candidates(model: Model, axes: Array, count: int, rng: np.random.Generator) -> Array:
    """The centre, its twin, and distinct coded points at many distances that are not likely to fail or stray."""
    inputs = len(model.centre)
    directions = rng.standard_normal((max(30 + 6 * inputs, 2 * count), inputs))
    directions[::2] = np.sign(directions[::2]) + 0.1 * directions[::2]
    directions *= np.sqrt(inputs) / np.linalg.norm(directions, axis=1, keepdims=True)
    directions = np.vstack([directions, axes * min(np.sqrt(inputs), 2.0)])
    radii = np.minimum(1.0, rng.uniform(0.25, 1.15, len(directions)) ** 2)
    radii[0] = _TWIN_RADIUS
    points = directions * radii[:, None]
    # A side that a bound cuts short is squeezed, and some of its points go to the open side.
    low, high = model.room
    cramped = np.where(points < 0, low > -0.2, high < 0.2)
    points = np.where(cramped & (rng.random(points.shape) < 0.3), -points, points)
    points = np.clip(points * np.minimum(1, np.where(points < 0, -low, high)), low, high)
    for _ in range(4):
        unsafe = _unsafe(model, points)
        if not unsafe.any():
            break
        points[unsafe] *= 0.5
    # Bounds make equal points, and two of those on one seed would pass for an output without noise.
    points = np.vstack([np.zeros(inputs), points])
    _, firsts, labels = np.unique(points @ rng.random(inputs), return_index=True, return_inverse=True)
    equal = firsts[labels] != np.arange(len(points))
    equal[TWIN] = False
    points[equal] = rng.uniform(np.maximum(low, -0.3), np.minimum(high, 0.3), (equal.sum(), inputs))
    return points


def _unsafe(model: Model, points: Array) -> NDArray[np.bool_]:
    """Beyond the fence, or further outside a constraint than its noise, or half a first step, makes worth while."""
    unsafe = np.zeros(len(points), bool)
    if model.fence:
        unsafe |= model.fence.room(points) < min(0.0, float(model.fence.room(0 * points[0]))) - 0.3
    if len(model.surfaces) > 1:
        slacks = model.terms.values(points) @ model.coefficients[1:].T
        deviations = np.sqrt([surface.noise + surface.seed for surface in model.surfaces[1:]])
        first_step = np.linalg.norm(model.slopes[1:] * np.minimum(model.axes.step / model.width, 1), axis=1)
        unsafe |= (slacks < np.minimum(model.coefficients[1:, 0], 0) - 4 * deviations - first_step / 2).any(axis=1)
    return unsafe
