"""How much room a constraint seems to have at a point, for planning. No verdict rests on these approximations."""

import math
from dataclasses import dataclass

from grsm_dist.driver.evidence import Sample
from grsm_dist.driver.verification.visits import Visit
from grsm_dist.spec.constraints import Constraint
from grsm_dist.stats import sequential

_RAREST = 0.05
"""A step aims to make an event no rarer than this share of what is allowed."""


@dataclass(frozen=True)
class Margin:
    """Of an output whose mean is about normal."""

    room: float
    """The mean slack, in deviations of one run. It is infinite without noise."""
    level: float
    """The mean slack, on a scale on which it is about linear in the inputs."""
    deviation: float
    """Of one run, on that scale."""
    count: int
    skewness: float = 0.0
    """Positive if the long tail is on the side of the bound."""

    @property
    def most_room(self) -> float:
        """That any point could have."""
        return math.inf

    def room_needed(self, runs: int, tail: float) -> float:
        """For that many runs to show that the constraint holds."""
        return sequential.reach(max(runs, 2), tail, self.skewness) / math.sqrt(runs)

    def shortfall(self, room: float) -> float:
        """How much higher the level must be to give that room."""
        return room * self.deviation - self.level


@dataclass(frozen=True)
class EventMargin(Margin):
    """Of an output that counts bad events. Its room is the signed root of the deviance, and its level the log odds."""

    allowed: float = 0.5
    """The highest chance of the event that meets the constraint."""
    unit: float = 1.0
    """The slack that one unit of log odds is worth, at the bound."""

    @property
    def most_room(self) -> float:
        return _root_deviance(0.0, self.allowed)

    def room_needed(self, runs: int, tail: float) -> float:
        return sequential.normal_boundary(runs, tail) / math.sqrt(runs)

    def shortfall(self, room: float) -> float:
        from scipy.optimize import brentq

        chance = _RAREST * self.allowed
        if _root_deviance(chance, self.allowed) > room:
            chance = brentq(lambda p: _root_deviance(p, self.allowed) - room, chance, self.allowed)
        lacking = self.unit * (_log_odds(self.allowed) - _log_odds(chance)) - self.level
        # Where no event was seen, nothing shows that another point would be better.
        return min(lacking, 0.0) if self.room >= self.most_room else lacking


def margins_of(visit: Visit) -> list[Margin]:
    """For each constraint. The visit must have a good run."""
    return [_margin(bound, visit.samples[bound.output]) for bound in visit.spec.objective.bounds]


def _margin(bound: Constraint, sample: Sample) -> Margin:
    count, (mean, error) = len(sample.values), sample.moments
    slack = bound.slack(mean)
    if sample.span:
        worst, best = sorted(map(bound.slack, sample.span))
        best = best if sample.binary else slack
        if worst < 0 <= best:
            bad = int((bound.slack(sample.values) < best).sum()) + sample.failed
            return _event_margin(bad, count + sample.failed, best / (best - worst), best - worst)
    if not error > 0 or sample.span:
        return Margin(math.inf if slack >= 0 else -math.inf, slack, 0.0, count)
    deviation = error * math.sqrt(count)
    return Margin(slack / deviation, slack, deviation, count, -bound.sign * sequential.skewness_of(sample.values))


def _event_margin(bad: int, count: int, allowed: float, size: float) -> EventMargin:
    allowed = min(max(allowed, 1e-12), 1 - 1e-12)
    unit, smoothed = size * allowed * (1 - allowed), (bad + allowed) / (count + 1)
    level, deviation = unit * (_log_odds(allowed) - _log_odds(smoothed)), unit / math.sqrt(smoothed * (1 - smoothed))
    return EventMargin(_root_deviance(bad / count, allowed), level, deviation, count, allowed=allowed, unit=unit)


def _log_odds(chance: float) -> float:
    return math.log(chance) - math.log(max(1 - chance, 1e-16))


def _root_deviance(share: float, allowed: float) -> float:
    from scipy.special import rel_entr

    divergence = float(rel_entr(share, allowed) + rel_entr(1 - share, 1 - allowed))
    return math.copysign(math.sqrt(2 * max(divergence, 0.0)), allowed - share)
