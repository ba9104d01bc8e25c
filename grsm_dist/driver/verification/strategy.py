"""What a verification does after each look at its runs, and how many runs it would take to succeed."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from grsm_dist.driver.verification.margins import Margin, margins_of
from grsm_dist.driver.verification.retreat import Retreat
from grsm_dist.driver.verification.visits import MOST_RUNS, MOST_VISITS, Visit, confidence_of, tail_of
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Point

FIRST_LOOK = 30
"""With fewer runs, an output's variance and skewness are hardly known."""
_LEAST_BATCH, _GROWTH = 10, 0.25
_PATIENCE = 0.05, 1.0, 0.7
"""A point is kept while its chance of passing is above a + b times its share of the runs, or above c."""
_PLANNED_SHARE = 0.8
"""A step is sized to pass within this share of the runs that are left, so that a miss can still be made good."""
_SPARE = 0.5
"""And by this many standard errors of what is not yet known."""
_LUCK = 1.3
"""Standard errors of bad luck that an estimate of the runs needed allows for."""


def allowance(spec: Spec) -> int:
    return min(spec.study.verify, MOST_RUNS)


def next_look(count: int, left: int, at_a_time: int = 1) -> int:
    """How many runs a point has at the look after `count`. One that `left` cuts short moves no later one."""
    look = max(FIRST_LOOK, at_a_time)
    while look <= count:
        look += max(_LEAST_BATCH, at_a_time, int(_GROWTH * look))
    return min(look, count + left)


def next_point(visits: Sequence[Visit], retreat: Retreat) -> Point | None:
    """Where the next runs go: to the last visit's point, or to a new one. None if the verification ends."""
    visit = visits[-1]
    count, left = len(visit.runs), allowance(visit.spec) - sum(len(each.runs) for each in visits)
    if visit.verified or left <= 0:
        return None
    # With very few runs left, a point would have to stand far back. That is better only than one known to be bad.
    fewest = _LEAST_BATCH if visit.spoilt or "violated" in visit.standings else FIRST_LOOK
    may_step = left >= fewest and len(visits) < MOST_VISITS
    if visit.spoilt:
        return retreat.away_from_trouble(visits) if may_step else None
    margins, tail = margins_of(visit), tail_of(visit.number, confidence_of(visit.spec))
    chance = math.prod(_chance_of_passing(margin, left, tail) for margin in margins)
    least, rise, enough = _PATIENCE
    if may_step and chance < min(least + rise * count / (count + left), enough):
        # After a step that made things worse, the next one starts from the better point.
        base = max((each for each in reversed(visits) if not each.spoilt), key=_least_room)
        runs = int(_PLANNED_SHARE * left)
        spare = _SPARE * math.sqrt(1 / len(base.runs) + 1 / runs)
        shortfalls = np.array([own.shortfall(own.room_needed(runs, tail / 2) + spare) for own in margins_of(base)])
        provable = all(margin.most_room > margin.room_needed(left, tail / 2) for margin in margins)
        # A step that cannot lead to a proof is still worth taking from a point that seems infeasible.
        worthwhile = provable or any(margin.room < 0 for margin in margins)
        if worthwhile and (point := retreat.safer(visits, base, shortfalls)) is not None:
            return point
    hopeless = "violated" in visit.standings or any(_runs_to_pass(m, m.most_room, tail) is None for m in margins)
    return None if hopeless else visit.x


def runs_needed(visits: Sequence[Visit], can_step: bool) -> int | None:
    """About how high the allowance must be for an unsuccessful verification to succeed. None if no number would do."""
    visit, used = visits[-1], sum(len(each.runs) for each in visits)
    count = len(visit.runs)
    if visit.spoilt or ("violated" in visit.standings and allowance(visit.spec) - used >= _LEAST_BATCH):
        return None
    margins, tail = margins_of(visit), tail_of(visit.number, confidence_of(visit.spec))
    totals = [_total([_runs_to_pass(margin, margin.room, tail) for margin in margins], used - count)]
    if can_step:
        # A new point starts from no runs. It is taken to have the room that these runs could just have detected.
        rooms = [min(max(margin.room, 2 / math.sqrt(count)), 0.8 * margin.most_room) for margin in margins]
        before = used - count + next_look(count, MOST_RUNS)
        totals.append(_total([_runs_to_pass(*pair, tail / 2) for pair in zip(margins, rooms, strict=True)], before))
    total = min((total for total in totals if total is not None), default=None)
    if total is None:
        return None
    total = max(total, used + FIRST_LOOK)
    rounding = 10 ** (len(str(total)) - 2)
    return int(math.ceil(total / rounding) * rounding)


def _least_room(visit: Visit) -> float:
    return min(margin.room for margin in margins_of(visit))


def _total(needs: Sequence[int | None], before: int) -> int | None:
    return None if None in needs else before + max(need or 0 for need in needs)


def _runs_to_pass(margin: Margin, room: float, tail: float) -> int | None:
    runs = FIRST_LOOK
    while room < margin.room_needed(runs, tail) + _LUCK / math.sqrt(runs):
        if (runs := math.ceil(1.1 * runs)) > MOST_RUNS:
            return None
    return runs


def _chance_of_passing(margin: Margin, left: int, tail: float) -> float:
    """If every run that is left were made at this point."""
    total = margin.count + left
    return NormalDist().cdf((margin.room - margin.room_needed(total, tail)) / math.sqrt(1 / margin.count - 1 / total))
