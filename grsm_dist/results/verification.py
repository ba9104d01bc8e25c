"""What a study's verification came to, read from its runs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from grsm_dist.driver.evidence import Background
from grsm_dist.driver.verification.margins import margins_of
from grsm_dist.driver.verification.strategy import runs_needed
from grsm_dist.driver.verification.visits import Visit, confidence_of, with_visit
from grsm_dist.methods.base import INFEASIBLE
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.store.rows import RunRow, SolutionRow

Outcome = Literal["verified", "unconstrained", "unfinished", "infeasible", "failed_runs", "violated", "undecided"]


@dataclass(frozen=True)
class Verification:
    outcome: Outcome
    confidence: float
    allowed: int
    runs: int = 0
    points: int = 0
    moved_from: dict[str, Any] | None = None
    """The search's own answer, if another point has taken its place."""
    runs_needed: int | None = None
    """If it did not succeed: about how high `study.verify` would have to be. None if no number would do."""


def visits_in(spec: Spec, search: Background, stored: Mapping[int, Mapping[int, RunRow]]) -> list[Visit]:
    """Runs after a missing one are left out, since those that end first are no fair sample."""
    visits: list[Visit] = []
    while 0 in (own := stored.get(len(visits), {})):
        visits = with_visit(
            spec, search, visits, [own[i] for i in itertools.takewhile(own.__contains__, range(len(own)))]
        )
    return visits


def verification_of(spec: Spec, solution: SolutionRow, visits: Sequence[Visit]) -> tuple[Verification, Visit | None]:
    """With the visit to the point to recommend: the verified one, or else the one most likely to be feasible."""
    confidence, allowed = confidence_of(spec), spec.study.verify
    if not spec.objective.bounds:
        return Verification("unconstrained", confidence, allowed), None
    if not visits:
        return Verification("infeasible" if solution.stop == INFEASIBLE else "unfinished", confidence, allowed), None
    last = visits[-1]
    outcome: Outcome = "verified"
    best, needed = last, None
    if not last.verified:
        best, needed = max(visits, key=_safety), runs_needed(visits, can_step=solution.spent > 0)
        outcome = "failed_runs" if best.spoilt else "violated" if "violated" in best.standings else "undecided"
    moved_from = Space.of(spec).named(solution.x) if best.number else None
    runs = sum(len(visit.runs) for visit in visits)
    return Verification(outcome, confidence, allowed, runs, len(visits), moved_from, needed), best


def _safety(visit: Visit) -> tuple[bool, float]:
    """Of equals, `max` takes the first: the one nearest to the search's own answer."""
    if visit.spoilt or len(visit.runs) < 2:
        return False, -math.inf
    return True, min(margin.room * math.sqrt(margin.count) for margin in margins_of(visit))
