"""The fresh runs that judge a search once it has ended. They are outside its budget."""

import bisect
import itertools
import math
import traceback
from collections.abc import Callable, Iterable, Sequence

from grsm_dist.driver.iterations import Wanting, to_json
from grsm_dist.driver.ledger import Ledger, Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.verification.verifier import Verifier
from grsm_dist.methods.base import FAILED, INFEASIBLE
from grsm_dist.spec.model import StudySettings
from grsm_dist.spec.space import Point
from grsm_dist.stats.intervals import mean_and_error
from grsm_dist.store.rows import (
    AFTER_CHOICE,
    CHECKPOINT,
    CONFIRMATION,
    CUT,
    KKT,
    OK,
    POSTREPLICATE,
    VERIFICATION,
    IterationRow,
    MethodError,
    Record,
    RunRow,
    SolutionRow,
)


def checkpoint_marks(study: StudySettings) -> list[int]:
    """The numbers of runs spent at which the incumbent gets fresh runs. The first is 0: the start."""
    return sorted({study.budget * index // study.checkpoints for index in range(study.checkpoints)})


def means_of(runs: Iterable[RunRow]) -> tuple[dict[str, float], dict[str, float], int]:
    """Each output's mean and standard error over the good runs, where it has them, and the number of those runs."""
    good = [run.y for run in runs if run.status == OK]
    means, errors = {}, {}
    for name in set[str]().union(*good):
        values = [y.get(name, math.nan) for y in good]
        if all(map(math.isfinite, values)):
            means[name], error = mean_and_error(values)
            if not math.isnan(error):
                errors[name] = error
    return means, errors, len(good)


class FreshRuns:
    def __init__(self, plan: Plan, ledger: Ledger, last: IterationRow, emit: Callable[[Record], None]) -> None:
        self._plan, self._ledger, self._last, self._emit = plan, ledger, last, emit
        self._seeds = plan.seeds(ledger.macroreplicate)
        self._wanted: list[Trial] = []
        # An extended search may end where it ended before, and those runs are not paid for twice.
        firsts = (attempts[0] for attempts in ledger.attempts.values())
        self._known = {(row.purpose, row.x, row.stream): row.run for row in firsts if not row.in_budget}
        # An iteration that was cut short may yet be finished, and needs its numbers then.
        first = last.first_run + last.runs + (plan.spec.highest_budget if last.decision == CUT else 0)
        self._free = (run for run in itertools.count(first) if run not in ledger.attempts)

    def solution(self) -> Wanting[SolutionRow]:
        last, ledger = self._last, self._ledger
        fresh: list[RunRow] = []
        verdict = details = None
        if last.stop != FAILED or last.y:
            asked = self._replicates(POSTREPLICATE, last.x)
            checkpoints = [run for x in self._checkpoints() for run in self._replicates(CHECKPOINT, x)]
            self._want([*asked, *checkpoints])
            verdict, details = yield from self._test()
            fresh = yield from self._have(asked, retrying=False)
        y, se, replicates = means_of(fresh)
        runs = ledger.last_attempts(ledger.attempts)
        runs_ok = sum(run.status == OK and run.purpose not in AFTER_CHOICE for run in runs)
        ending = last.spent, last.stop or "", last.reason, verdict, details, last.iteration + 1, runs_ok
        return SolutionRow(ledger.macroreplicate, last.x, y or last.y, se, replicates, *ending)

    def confirm_and_verify(self, checked: Callable[[Point | None, Point], None] | None = None) -> Wanting[int]:
        """Gives the number of stored runs that it had no place for. See `Verifier.verify`."""
        plan, last = self._plan, self._last
        if plan.spec.study.macroreplicates > 1:
            self._want(self._replicates(CONFIRMATION, last.x))
        if not plan.verification_runs or last.stop == INFEASIBLE:
            yield from self._have([])
            return 0
        verifier = Verifier(plan, self._ledger, last)
        # Only this point's verification may lend its runs: another's would be missing from this one's record.
        own = {run.run for visit in verifier.stored.values() for run in visit.values()}
        self._known = {key: run for key, run in self._known.items() if key[0] != VERIFICATION or run in own}
        visits = yield from verifier.verify(
            lambda x, streams, retry: self._have([(VERIFICATION, x, stream) for stream in streams], retry), checked
        )
        return len(own - {run.run for visit in visits for run in visit.runs})

    def _replicates(self, purpose: str, x: Point) -> list[tuple[str, Point, int]]:
        return [(purpose, x, stream) for stream in range(self._plan.spec.study.postreplicates)]

    def _checkpoints(self) -> list[Point]:
        marks = checkpoint_marks(self._plan.spec.study)
        if not marks:
            return []
        rows = [self._ledger.iterations[number] for number in range(self._last.iteration + 1)]
        points, spent = [self._plan.start, *(row.x for row in rows)], [r.spent for r in rows]
        reached = dict.fromkeys(points[bisect.bisect_right(spent, mark)] for mark in marks)
        return [x for x in reached if x != self._last.x]

    def _test(self) -> Wanting[tuple[str | None, str | None]]:
        plan = self._plan
        if plan.kkt is None:
            return None, None
        asking = plan.kkt.examine(plan.problem, plan.space.to_vectors([self._last.x])[0], self._seeds.for_kkt())
        try:
            batch = next(asking)
            while True:
                pairs = zip(plan.points(batch.points), batch.streams, strict=True)
                runs = yield from self._have([(KKT, x, int(stream)) for x, stream in pairs])
                batch = asking.send(plan.canonical(runs))
        except StopIteration as end:
            return end.value.verdict, to_json({"reason": end.value.reason, **end.value.details})
        except (ArithmeticError, ValueError) as error:
            self._emit(MethodError(self._ledger.macroreplicate, self._last.iteration, traceback.format_exc()))
            return "inconclusive", to_json({"reason": f"The test could not go on: {type(error).__name__}: {error}"})

    def _have(self, asked: Sequence[tuple[str, Point, int]], retrying: bool = True) -> Wanting[list[RunRow]]:
        self._want(asked, retrying)
        wanted, self._wanted = self._wanted, []
        if wanted:
            yield wanted
        return self._ledger.last_attempts(self._known[key] for key in asked)

    def _want(self, asked: Sequence[tuple[str, Point, int]], retrying: bool = True) -> None:
        """They go out with the next runs that are waited for, so that no slot idles between the two."""
        ledger, wanted = self._ledger, self._wanted
        for key in dict.fromkeys(asked):
            if key not in self._known:
                purpose, x, stream = key
                run = self._known[key] = next(self._free)
                where = ledger.macroreplicate, run, 0, self._last.iteration
                wanted.append(Trial(*where, purpose, False, stream, self._seeds.of(purpose, stream), x))
            elif retrying and (retry := ledger.next_attempt(self._known[key], self._plan)):
                wanted.append(retry)
