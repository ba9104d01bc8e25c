"""The answers of a sweep, one for each value of its bound."""

from dataclasses import dataclass

from grsm_dist.methods.base import FAILED, INFEASIBLE, TIME
from grsm_dist.results.answer import Answer
from grsm_dist.results.summary import Summary, summarise
from grsm_dist.spec.constraints import Constraint
from grsm_dist.store.columns import numbers
from grsm_dist.store.files import Files
from grsm_dist.store.reader import read_study
from grsm_dist.store.sweep import SweepRecord, begun_stages, stage_files


@dataclass(frozen=True)
class SweepPoint:
    constraint: Constraint
    summary: Summary | None
    """Of the latest stage at this value; None if the sweep has not come to it."""
    state: str
    """`finished`, `unfinished`, or why its search found no answer: `infeasible` or `failed`."""

    @property
    def best(self) -> Answer | None:
        return self.summary.best if self.summary else None

    @property
    def in_doubt(self) -> bool:
        """Whether its search found no answer, or the means miss a constraint."""
        standings = self.best.constraints.values() if self.best else ()
        return self.state in (FAILED, INFEASIBLE) or any(each in ("doubtful", "violated") for each in standings)


@dataclass(frozen=True)
class Sweep:
    folder: str
    sense: str
    objective: str
    budget: int
    spent: int
    runs: int
    """Fresh ones too."""
    reused: int
    """From outside the sweep."""
    points: list[SweepPoint]

    @property
    def state(self) -> str:
        states = {point.state for point in self.points}
        return "unfinished" if "unfinished" in states else "finished" if "finished" in states else "failed"


def sweep_of(files: Files, record: SweepRecord) -> Sweep:
    """At least one stage has begun."""
    points = {
        bound: SweepPoint(Constraint(record.output, record.sign, bound), None, "unfinished") for bound in record.bounds
    }
    summaries, spent = [], 0
    for stage in begun_stages(files, record):
        study = read_study(stage_files(files, stage), brief=True)
        summaries.append(summary := summarise(study))
        spent += int(numbers(study.iterations, "spent").max(initial=0))
        stop = next(iter(summary.stops), TIME) if stage.final else TIME
        state = "unfinished" if stop == TIME else stop if stop in (FAILED, INFEASIBLE) else "finished"
        points[stage.bound] = SweepPoint(points[stage.bound].constraint, summary, state)
    first, runs = summaries[0], sum(summary.runs for summary in summaries)
    return Sweep(
        files.location, first.sense, first.objective, record.budget, spent, runs, first.reused, [*points.values()]
    )
