"""The points that a verification has tried, and what its runs there prove."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grsm_dist.driver.evidence import Background, Interval, Sample
from grsm_dist.driver.selection import CONFIDENCE
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Point, Space
from grsm_dist.store.rows import OK, RunRow

MOST_VISITS, MOST_RUNS = 32, 2**23
"""Run i of visit k has the stream k * MOST_RUNS + i."""
_JUMP = 100
"""An objective has jumped if it is worse than at the answer by this many times all that is usual for it."""


def confidence_of(spec: Spec) -> float:
    return float(spec.method.get("confidence", CONFIDENCE))


def tail_of(visit: int, confidence: float) -> float:
    return (1 - confidence) / 2.0 ** (visit + 1)


def by_visit(runs: Iterable[RunRow]) -> dict[int, dict[int, RunRow]]:
    """Each run under its visit and its place there. Of several attempts at one run, give the last one last."""
    found: dict[int, dict[int, RunRow]] = defaultdict(dict)
    for run in runs:
        visit, place = divmod(run.stream, MOST_RUNS)
        found[visit][place] = run
    return dict(found)


@dataclass(frozen=True)
class Visit:
    spec: Spec
    number: int
    runs: Sequence[RunRow]
    """In the order asked, with no gap."""
    background: Background
    """The search's runs and post-replicates, and the verification's runs up to and including these."""
    first: "Visit | None"
    """None if this is the first."""

    @property
    def x(self) -> Point:
        return self.runs[0].x

    @cached_property
    def failed(self) -> int:
        return sum(run.status != OK for run in self.runs)

    @cached_property
    def samples(self) -> dict[str, Sample]:
        return {name: self.background.sample(self.runs, name) for name in self.spec.objective.outputs}

    def interval(self, sample: Sample, confidence: float) -> Interval | None:
        return sample.interval(tail_of(self.number, confidence), any_time=True)

    @cached_property
    def standings(self) -> list[str]:
        """Of each constraint, at the study's confidence."""
        pairs = [(bound, self.samples[bound.output]) for bound in self.spec.objective.bounds]
        return [own.standing(bound, self.interval(own, confidence_of(self.spec))) for bound, own in pairs]

    @property
    def spoilt(self) -> bool:
        """Whether no number of further runs could make this point the answer."""
        return self.jumped or any(self.samples[bound.output].spoilt for bound in self.spec.objective.bounds)

    @property
    def verified(self) -> bool:
        return not self.jumped and all(standing == "holds" for standing in self.standings)

    @cached_property
    def jumped(self) -> bool:
        """Whether a step has gone over a cliff, where a simulator returns a penalty in place of results."""
        objective = self.spec.objective
        if self.first is None or any(own.failed == len(own.runs) for own in (self, self.first)):
            return False
        before, after = (own.samples[objective.output].values for own in (self.first, self))
        level = float(np.median(before))
        spreads = [np.median(np.abs(self.first.background.y[objective.output] - level)), np.ptp(before)]
        usual = abs(level) + float(sum(spreads))
        return objective.sign * (float(np.median(after)) - level) / _JUMP > usual > 0


def with_visit(spec: Spec, search: Background, earlier: Sequence[Visit], runs: Sequence[RunRow]) -> list[Visit]:
    """The earlier visits, and then the one that has these runs."""
    own = Background.of(Space.of(spec), runs, list(search.y))
    background = (earlier[-1].background if earlier else search).joined(own)
    return [*earlier, Visit(spec, len(earlier), runs, background, earlier[0] if earlier else None)]
