"""Canonical and ridge analysis of a fitted polynomial (Box and Wilson 1951; Hoerl 1959)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from grsm_dist.stats.arrays import Array

Nature = Literal["minimum", "maximum", "saddle", "ridge"]


@dataclass(frozen=True)
class Surface:
    """The polynomial `intercept + slopes @ x + x @ curvature @ x`."""

    intercept: float
    slopes: Array
    curvature: Array
    """B: the squares' coefficients on the diagonal, and half of each interaction's off it."""

    def value(self, point: Array) -> float:
        return float(self.intercept + (self.slopes + self.curvature @ point) @ point)

    def gradient(self, point: Array) -> Array:
        return self.slopes + 2 * self.curvature @ point

    def negated(self) -> "Surface":
        return Surface(-self.intercept, -self.slopes, -self.curvature)

    def in_natural_units(self, centre: Array, half_width: Array) -> "Surface":
        """The same surface as a polynomial in `centre + half_width * x`."""
        origin = -centre / half_width
        return Surface(
            self.value(origin), self.gradient(origin) / half_width, self.curvature / half_width / half_width[:, None]
        )


@dataclass(frozen=True)
class Canonical:
    point: Array
    """The stationary point. On a ridge, the point of its crest that is nearest to the centre."""
    value: float
    nature: Nature
    eigenvalues: Array
    """In descending order; zero for an axis taken as flat."""
    axes: Array
    """The eigenvectors, a column each."""


def canonical_analysis(surface: Surface, flat: float = 1e-9) -> Canonical:
    """Finds and classifies the stationary point.

    An axis whose eigenvalue is within the share `flat` of the largest has no curvature, which makes a ridge.
    """
    eigenvalues, axes = np.linalg.eigh(surface.curvature)
    eigenvalues, axes = eigenvalues[::-1], axes[:, ::-1]
    # The fit of a plane has curvature of rounding size, which is none however its eigenvalues compare.
    rounding = 1e-13 * np.abs(surface.slopes).max()
    curved = np.abs(eigenvalues) > max(flat * np.abs(eigenvalues).max(), rounding)
    point = axes[:, curved] @ (surface.slopes @ axes[:, curved] / (-2 * eigenvalues[curved]))
    nature: Nature = "saddle"
    if not curved.all():
        nature = "ridge"
    elif eigenvalues[-1] > 0:
        nature = "minimum"
    elif eigenvalues[0] < 0:
        nature = "maximum"
    return Canonical(point, surface.value(point), nature, np.where(curved, eigenvalues, 0.0), axes)


def ridge_point(surface: Surface, radius: float) -> Array:
    """The lowest point of the surface at the distance `radius` from the centre. For a plane, steepest descent."""
    if radius == 0:
        return np.zeros_like(surface.slopes)
    eigenvalues, axes = np.linalg.eigh(surface.curvature)
    # Along the axes and in radii, the point is pull / (gap + shift), for the shift >= 0 that gives it length 1.
    pull, gap = surface.slopes @ axes / (-2 * radius), eigenvalues - eigenvalues[0]
    scale = max(np.abs(pull).max(), gap[-1]) or 1.0
    pulled = np.abs(pull) > 1e-14 * scale
    pull, gap = pull[pulled] / scale, gap[pulled] / scale
    shift = np.max(np.abs(pull) - gap, initial=0.0)
    along = pull / (gap + shift)
    if shift == 0 and along @ along < 1:
        # No slope along the lowest axis: the rest of the distance is gone along it, where either way is as good.
        return np.asarray(radius * (axes[:, pulled] @ along + np.sqrt(1 - along @ along) * axes[:, 0]))
    # Newton's method on 1 / length rises to the root without passing it (Moré and Sorensen 1983).
    for _ in range(100):
        length = np.sqrt(along @ along)
        if length < 1 + 1e-14:
            break
        shift += (length - 1) * length**2 / (along @ (along / (gap + shift)))
        along = pull / (gap + shift)
    return np.asarray(radius * axes[:, pulled] @ along / length)
