"""Adapted steepest ascent, and its step size along the plain one (Kleijnen, den Hertog and Angün 2002).

Both go to where the lower confidence limit of a fitted plane is highest. To descend, negate the slopes.
"""

import math
from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import student_quantile


@dataclass(frozen=True)
class Ascent:
    origin: Array
    """Where the plane is predicted best: -C^-1·b, which is the mean of the runs' points."""
    direction: Array
    step: float
    """Infinite if the signal is so strong that the limit rises without end."""

    @property
    def point(self) -> Array | None:
        """The next point, if the step is finite."""
        return self.origin + self.step * self.direction if math.isfinite(self.step) else None


def adapted_ascent(points: Array, slopes: Array, deviation: float, alpha: float) -> Ascent:
    """Technique 1 (equation 10): the direction C^-1·beta, which no change of units alters.

    `points` has a row for each run, and `deviation` is the root of the plane's mean squared residual.
    """
    centred = points - points.mean(axis=0)
    direction = centred.T @ (centred @ slopes)
    return _along(direction, float(direction @ slopes), points, slopes, deviation, alpha)


def sized_ascent(points: Array, slopes: Array, deviation: float, alpha: float) -> Ascent:
    """Technique 2 (equation 11): steepest ascent in the units of `points`, with a step chosen in the same way."""
    # With centred = Q·R, C is (R'R)^-1.
    root = np.linalg.solve(np.linalg.qr(points - points.mean(axis=0)).R.T, slopes)
    return _along(slopes, float(root @ root), points, slopes, deviation, alpha)


def _along(direction: Array, spread: float, points: Array, slopes: Array, deviation: float, alpha: float) -> Ascent:
    """Equations 10b and 11 in one. `spread` is direction'·C·direction, and a - b'·C^-1·b is one over the runs."""
    runs, inputs = points.shape
    origin, rise = points.mean(axis=0), float(direction @ slopes)
    if rise == 0:
        return Ascent(origin, direction, 0.0)
    margin = -float(student_quantile(alpha, runs - inputs - 1)) * deviation
    excess = (margin * spread / rise) ** 2 - spread
    # Without a residual the quantile is NaN, and nothing is known that would limit the step.
    return Ascent(origin, direction, 1 / math.sqrt(runs * excess) if margin > 0 and excess > 0 else math.inf)
