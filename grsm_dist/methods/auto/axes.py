"""The scale on which each input is searched: its own, or its logarithm once it has fallen near to zero.

A lower bound just above zero often keeps out a reciprocal, such as a cost per order, which no polynomial can follow.
So does a count that is small beside its range, such as a lot size.
Offsets, steps and widths are on this scale. Points are always in the user's units.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.base import Problem
from grsm_dist.stats.arrays import Array


@dataclass(frozen=True)
class Axes:
    problem: Problem
    logged: NDArray[np.bool_]
    step: Array
    widest: Array
    """The most that a half-width can be."""

    @classmethod
    def at(cls, problem: Problem, centre: Array) -> "Axes":
        space = problem.space
        falling = (space.low < space.step / settings.LOG_ROOM) & (centre < np.minimum(space.step, space.start / 2))
        few = space.discrete & (centre < settings.LOG_COUNTS * space.high) & np.isfinite(space.high)
        logged = (falling | few) & (space.low > 0) & (centre / 2 > space.low) & ~space.logged
        widest = np.minimum(space.high / 2 - space.low / 2, 1e12 * space.step)
        step = np.where(few, np.minimum(space.step / np.maximum(centre, 1), settings.LOG_STEP), settings.LOG_STEP)
        return cls(problem, logged, np.where(logged, step, space.step), np.where(logged, settings.WIDEST_LOG, widest))

    def offsets(self, points: Array, centre: Array) -> Array:
        offsets = points - centre
        offsets[..., self.logged] = np.log(points[..., self.logged]) - np.log(centre[self.logged])
        return offsets

    def points(self, offsets: Array, centre: Array) -> Array:
        """Kept inside the bounds. An offset of zero gives the centre exactly."""
        points = centre + offsets
        points[..., self.logged] = centre[self.logged] * np.exp(offsets[..., self.logged])
        return np.asarray(np.minimum(np.maximum(points, self.problem.space.low), self.problem.space.high))

    def stretch(self, centre: Array) -> Array:
        """The user's units in one of this scale, at the centre."""
        return np.where(self.logged, centre, 1.0)

    @functools.cached_property
    def words(self) -> NDArray[np.bool_]:
        """The coordinates that each stand for one of several words."""
        words = np.zeros(len(self.step), bool)
        for group in self.problem.space.groups:
            words[group] = True
        return words

    def spacing(self, centre: Array) -> Array:
        """From the centre to the next value, in each input that goes in steps."""
        return np.asarray(self.problem.space.spacing(centre) / self.stretch(centre))

    def least(self, centre: Array) -> Array:
        """The region never closes below one step. Another word is kept two half-widths away, so that it counts for less."""
        return np.where(self.words, 0.5, self.spacing(centre))

    def moved(self, centre: Array, width: Array) -> Array:
        """A half-width on this scale, as one on the scale of a new centre."""
        new = Axes.at(self.problem, centre)
        return np.maximum(
            np.minimum(width * (self.stretch(centre) / new.stretch(centre)), new.widest), new.least(centre)
        )
