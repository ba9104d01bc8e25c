"""Experimental designs in coded units, and their placement in a box."""

import functools

import numpy as np

from grsm_dist.stats.arrays import Array


@functools.cache
def resolution_three(inputs: int) -> Array:
    """The smallest orthogonal two-level design that estimates every slope and leaves a residual.

    A saturated design (3 inputs in 4 runs, 7 in 8) gets its centre as one more run.
    """
    design = _hadamard_columns(inputs)
    if len(design) == inputs + 1:
        design = np.vstack([design, np.zeros(inputs)])
    design.flags.writeable = False
    return design


def _hadamard_columns(inputs: int) -> Array:
    from scipy.linalg import hadamard

    power_of_two = 1 << inputs.bit_length()
    if 4 * (inputs // 4 + 1) < power_of_two and inputs < 48:
        from pydoe import pbdesign

        return np.asarray(pbdesign(inputs), dtype=float)
    return -np.asarray(hadamard(power_of_two), dtype=float)[:, 1 : inputs + 1]


def centre_inside(centre: Array, half_width: Array, low: Array, high: Array) -> Array:
    """The point nearest to `centre` whose area, `half_width` to each side, lies inside the box."""
    return np.clip(centre, low + half_width, high - half_width)
