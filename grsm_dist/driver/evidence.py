"""What fresh runs at one point show: each output's interval, and how each constraint stands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from grsm_dist.spec.constraints import Constraint
from grsm_dist.spec.space import Space
from grsm_dist.stats import sequential
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import highest_chance, mean_and_error, student_quantile
from grsm_dist.store.rows import OK, RunRow

Standing = Literal["holds", "likely", "doubtful", "violated"]
Interval = tuple[float, float]

_MANY_FAILED = 0.1
"""Where more than this share of the runs failed, the others do not even make a constraint likely."""


@dataclass(frozen=True)
class Background:
    """Good runs of one search, at any points. They show what kind each output is of."""

    points: Array
    y: Mapping[str, Array]
    """NaN where a run lacks that output."""

    @classmethod
    def of(cls, space: Space, runs: Sequence[RunRow], outputs: Sequence[str]) -> Self:
        good = [run for run in runs if run.status == OK]
        y = {name: np.array([run.y.get(name, math.nan) for run in good]) for name in outputs}
        return cls(space.to_vectors([run.x for run in good]), y)

    def joined(self, other: "Background") -> "Background":
        y = {name: np.append(values, other.y[name]) for name, values in self.y.items()}
        return Background(np.vstack([self.points, other.points]), y)

    def sample(self, runs: Sequence[RunRow], name: str) -> "Sample":
        """One output of some runs at one point. Those runs must be among these."""
        values = np.array([run.y[name] for run in runs if run.status == OK])
        known = np.isfinite(self.y[name])
        seen = self.y[name][known]
        binary = bool(((seen == 0) | (seen == 1)).all())
        span = (0.0, 1.0) if binary else None
        if not binary and len(values) and values.min() == values.max() and self._may_vary(values[0], known, seen):
            span = float(seen.min()), float(seen.max())
        return Sample(values, len(runs) - len(values), binary, span)

    def _may_vary(self, value: float, known: np.ndarray, seen: Array) -> bool:
        """Whether an output that was `value` in every run at a point may be noisy all the same."""
        places = self._places[known]
        pairs = np.unique(np.column_stack([places, seen]), axis=0)
        if len(pairs) > len(np.unique(places)):
            return True
        # A floor or ceiling that several points share, such as no shortage, is how a rare event looks.
        shared = value in (seen.min(), seen.max()) and int((pairs[:, 1] == value).sum()) > 1
        return shared and (value in (0, 1) or len(np.unique(seen)) == 2)

    @cached_property
    def _places(self) -> np.ndarray:
        return np.ravel(np.unique(self.points, axis=0, return_inverse=True)[1])


@dataclass(frozen=True)
class Sample:
    """One output of the fresh runs at one point."""

    values: Array
    failed: int
    binary: bool
    """Whether the output has only ever been 0 or 1."""
    span: Interval | None
    """What it is known to range over, if it is binary, or if these runs are all alike by what may be chance."""

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and its standard error."""
        return mean_and_error(self.values.tolist())

    @property
    def spoilt(self) -> bool:
        """Whether failed runs could have had any value, so that the others prove nothing."""
        return bool(self.failed) and not (self.binary and len(self.values))

    def interval(self, tail: float, any_time: bool = False) -> Interval | None:
        """Each end is wrong with a chance of `tail`. With `any_time`, even if the runs decided when to stop."""
        count, total = len(self.values), len(self.values) + self.failed
        if count < 2:
            return None
        mean, error = self.moments
        highest = sequential.highest_chance if any_time else highest_chance
        if self.binary:
            # At each end, a failed run counts as the value that moves that end out.
            ones = int(self.values.sum())
            return 1 - float(highest(total - ones, total, tail)), float(highest(ones + self.failed, total, tail))
        if self.span:
            unseen = float(highest(0, count, tail))
            return mean - unseen * (mean - self.span[0]), mean + unseen * (self.span[1] - mean)
        if not error:
            return mean, mean
        if any_time:
            skewness = sequential.skewness_of(self.values)
            down, up = (sequential.reach(count, tail, side * skewness) for side in (-1, 1))
        else:
            down = up = float(student_quantile(1 - tail, count - 1))
        return mean - down * error, mean + up * error

    def standing(self, bound: Constraint, interval: Interval | None) -> Standing:
        ends = [bound.slack(end) >= 0 for end in interval or ()]
        if ends and not any(ends):
            return "violated"
        if ends and all(ends) and not self.spoilt:
            return "holds"
        if self.failed > _MANY_FAILED * (len(self.values) + self.failed):
            return "doubtful"
        return "likely" if bound.slack(self.moments[0]) >= 0 else "doubtful"
