"""Checks every stored run, and works out every iteration and solution again with the code that the driver steps."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from grsm_dist.audit.findings import DECISION, MISSING, RUN, SOLUTION, Finding, contrast, forbidden_place
from grsm_dist.audit.rounding import Fields, Tolerance
from grsm_dist.driver.fresh_runs import FreshRuns
from grsm_dist.driver.iterations import MethodStepper, Wanting, pending_at
from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.progress import log_error
from grsm_dist.driver.seeds import SEARCH, STREAMS
from grsm_dist.driver.selection import choose_in_finished
from grsm_dist.methods.base import TIME
from grsm_dist.methods.version import version_of
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import ROUNDING
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.rows import (
    CHECKPOINT,
    CONFIRMATION,
    CUT,
    DIVERGED,
    KKT,
    OK,
    POSTREPLICATE,
    TABLES,
    VERIFICATION,
    IterationRow,
    MethodError,
    Record,
    RunRow,
    SolutionRow,
)

T = TypeVar("T")
_POINTS = "points"
_SAME_STEP = 1e-6
"""In first steps: how far rounding may move the point that a verification steps back to."""


@dataclass
class Replayed:
    findings: list[Finding] = field(default_factory=list)
    iterations: int = 0
    solutions: int = 0
    rounded: int = 0
    """How many of those came out the same only but for rounding."""
    diverged: int = 0
    notes: list[str] = field(default_factory=list)
    other_versions: Counter[int] = field(default_factory=Counter)
    """Iterations that were not replayed, by the version of the method that made them."""


class _FaultError(Exception):
    """The first thing that is wrong with a search. What follows from it would only repeat it."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


def replay(
    plan: Plan,
    runs: pa.Table,
    iterations: pa.Table,
    solutions: pa.Table,
    finished: bool,
    other_scipy: bool,
    changed: bool,
    complete: bool,
) -> Replayed:
    """`changed` is whether the study's settings or code have changed since any verification began, and `complete`
    whether every search should have a solution."""
    tolerance = Tolerance(plan, other_scipy)
    replayed, searches = Replayed(), plan.spec.study.macroreplicates
    leader = choose_in_finished(plan.spec, solutions, runs) if finished else None
    for number, (own_runs, own_iterations, own_solutions) in _by_search(plan, [runs, iterations, solutions]):
        try:
            if not 0 <= number < searches:
                raise _FaultError(RUN, f"it has rows, and the study has only {searches} macro-replicates")
            ledger = Ledger(number, [*sorted(own_runs, key=lambda row: row.attempt), *own_iterations])
            for fault in faults_of_runs(plan, ledger):
                raise _FaultError(RUN, fault)
            if len(ledger.iterations) < len(own_iterations) or len(own_solutions) > 1:
                raise _FaultError(DECISION, "an iteration or its solution is stored twice")
            last = _replay_search(tolerance, ledger, replayed)
            for solution in own_solutions:
                replayed.rounded += not _replay_solution(tolerance, ledger, last, solution)
                if last and leader and leader.macroreplicate == number:
                    _replay_answer(plan, ledger, last, changed, replayed)
                replayed.solutions += 1
        except _FaultError as fault:
            replayed.findings.append(Finding(fault.kind, f"macro-replicate {number}: {fault}", number))
        except (ArithmeticError, ValueError, LookupError, TypeError) as error:
            text = f"macro-replicate {number}: its rows cannot be replayed: {type(error).__name__}: {error}"
            replayed.findings.append(Finding(DECISION, text, number))
    ended = len(np.unique(numbers(solutions, "macroreplicate")))
    if complete and ended < searches:
        text = f"the study is marked finished, and only {ended} of its {searches} macro-replicates have a solution"
        replayed.findings.append(Finding(MISSING, text))
    return replayed


def _replay_search(tolerance: Tolerance, ledger: Ledger, replayed: Replayed) -> IterationRow | None:
    plan = tolerance.plan
    stepper, previous = _Stepper(plan, ledger), None
    for number in range(len(ledger.iterations)):
        stored = ledger.iterations.get(number)
        if stored is None:
            raise _FaultError(MISSING, f"iteration {number} is missing")
        allowed = plan.spec.highest_budget if stored.decision == CUT else stored.budget
        if not stored.spent <= allowed <= plan.spec.highest_budget and stored.runs:
            raise _FaultError(DECISION, f"iteration {number} went beyond the budget of {plan.spec.highest_budget}")
        version = version_of(stored.state)
        if version < (version_of(previous.state) if previous else 1):
            raise _FaultError(DECISION, f"iteration {number} is of an older version of the method than the one before")
        if stored.decision == DIVERGED:
            # Such an iteration decides nothing, so there is nothing to repeat but that it stayed where it was.
            if previous and (stored.x, stored.state) != (previous.x, previous.state):
                raise _FaultError(DECISION, f"iteration {number} is marked {DIVERGED}, and yet it moved")
            _from_stored(stepper.follow(stored), f"iteration {number}")
            replayed.diverged += 1
        elif version != plan.method.version.number:
            _check_counts(plan, ledger, previous, stored)
            _from_stored(stepper.follow(stored), f"iteration {number}")
            replayed.other_versions[version] += 1
        else:
            replayed.rounded += not _replay_iteration(tolerance, ledger, stepper, previous, stored)
            replayed.iterations += 1
        previous = stored
    return previous


class _Stepper(MethodStepper):
    """Takes each stored run wherever the method asks for it, and notes where that was."""

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        super().__init__(plan, ledger, _log)
        self._asked: dict[int, Point] = {}

    def stands_for(self, stored: RunRow, asked: Point) -> bool:
        self._asked[stored.run] = asked
        return True

    def replay(self, previous: IterationRow | None, stored: IterationRow) -> Fields:
        if stored.decision == CUT:
            again = self.cut(previous, stored.budget, stored.stop == TIME)
        else:
            again = _from_stored(self.iterate(previous, stored.budget), f"iteration {stored.iteration}")
        points = [self._asked.pop(run.run, run.x) for run in self._ledger.runs_of(stored)]
        return {_POINTS: None if again.decision == DIVERGED else points, **_fields(again), "revision": stored.revision}


def _replay_iteration(
    tolerance: Tolerance, ledger: Ledger, stepper: _Stepper, previous: IterationRow | None, stored: IterationRow
) -> bool:
    """Whether it comes out bit for bit. Raises unless it does so but for rounding."""

    def repeat(plan: Plan) -> Fields:
        other = _Stepper(plan, ledger)
        other.unstored = dict(stepper.unstored)
        for earlier in range(stored.iteration):
            _from_stored(other.follow(ledger.iterations[earlier]), f"iteration {earlier}")
        return other.replay(previous, stored)

    wanted = {_POINTS: [run.x for run in ledger.runs_of(stored)], **_fields(stored)}
    again, number = stepper.replay(previous, stored), stored.iteration
    if wanted == again:
        return True
    name = tolerance.first_excess(wanted, again, repeat)
    if name == _POINTS:
        raise _FaultError(DECISION, f"iteration {number} asks for other runs than those stored, {_span(stored)}")
    if name:
        difference = f"For {name}, {contrast(wanted.get(name), again.get(name))}"
        raise _FaultError(DECISION, f"iteration {number} does not follow from {_span(stored)}. {difference}")
    return False


def _check_counts(plan: Plan, ledger: Ledger, previous: IterationRow | None, stored: IterationRow) -> None:
    """What can be said of an iteration without the arithmetic that made it."""
    number, pending = stored.iteration, set(pending_at(stored))
    runs = [run for run in ledger.runs_of(stored) if run.run not in pending]
    unseen = sum(run >= stored.first_run for run in pending)
    if len(runs) + unseen < stored.runs and stored.decision != CUT:
        raise _FaultError(MISSING, f"iteration {number} needs {_span(stored)}, and only {len(runs)} are stored")
    own = all(run.iteration == number and run.in_budget for run in runs)
    own &= ledger.end_of(number, in_budget=True) <= stored.first_run + stored.runs
    spent = stored.spent if stored.decision == CUT else (previous.spent if previous else 0) + len(runs) + unseen
    counts = spent, sum(run.status == OK for run in runs)
    if not own or counts != (stored.spent, stored.runs_ok):
        raise _FaultError(DECISION, f"iteration {number} miscounts {_span(stored)}")
    if not plan.space.allows(stored.x):
        raise _FaultError(DECISION, f"iteration {number} ends {forbidden_place(plan.space, stored.x)}")


def _replay_solution(tolerance: Tolerance, ledger: Ledger, last: IterationRow | None, stored: SolutionRow) -> bool:
    """Whether it comes out bit for bit. Raises unless it does so but for rounding."""
    if last is None or last.iteration + 1 < stored.iterations:
        raise _FaultError(MISSING, f"{len(ledger.iterations)} of its {stored.iterations} iterations are stored")

    def solution(plan: Plan) -> Fields:
        return _fields(_from_stored(FreshRuns(plan, ledger, last, _log).solution(), "its solution"))

    wanted, again = _fields(stored), solution(tolerance.plan)
    if wanted != again and (name := tolerance.first_excess(wanted, again, solution)):
        difference = f"For {name}, {contrast(wanted.get(name), again.get(name))}"
        raise _FaultError(SOLUTION, f"its solution does not follow from its fresh runs. {difference}")
    return wanted == again


def _replay_answer(plan: Plan, ledger: Ledger, last: IterationRow, changed: bool, replayed: Replayed) -> None:
    """The runs that confirm and verify the chosen point."""
    fresh, unrepeated = FreshRuns(plan, ledger, last, _log), []

    def checked(again: Point | None, stored: Point) -> None:
        one, other = plan.space.to_vectors([stored, again or stored])
        if again is None or (np.abs(one - other) > _SAME_STEP * plan.space.step + ROUNDING * np.abs(one)).any():
            unrepeated.append(contrast(stored, again))

    if stray := _from_stored(fresh.confirm_and_verify(checked), None):
        raise _FaultError(RUN, f"its verification has {stray} runs that it did not ask for")
    if unrepeated and not changed:
        raise _FaultError(DECISION, f"its verification does not follow from its runs. For a point, {unrepeated[0]}")
    if unrepeated:
        note = "Choices of the verification that were made under earlier settings, and would now be made otherwise"
        replayed.notes.append(f"{note}: {len(unrepeated)}. Its verdict does not rest on them.")


def _log(record: Record) -> None:
    if type(record) is MethodError:
        log_error(record)


def _fields(row: IterationRow | SolutionRow) -> Fields:
    """With each output under the name of its column."""
    fields: dict[str, Any] = {}
    for name, value in row._asdict().items():
        fields |= {f"{name}_{key}": value[key] for key in sorted(value)} if isinstance(value, dict) else {name: value}
    return fields


def _from_stored(steps: Wanting[T], what: str | None) -> T:
    """Retries that today's settings would allow are passed over: the decision was taken without them."""
    try:
        while True:
            for trial in next(steps):
                if not trial.attempt:
                    what = what or f"the {trial.purpose} of its point"
                    raise _FaultError(MISSING, f"{what} needs run {trial.run} ({trial.purpose}), which is not stored")
    except StopIteration as end:
        value: T = end.value
        return value


def _span(row: IterationRow) -> str:
    return f"runs {row.first_run} to {row.first_run + row.runs - 1}" if row.runs else "the runs before it"


def _by_search(plan: Plan, tables: Sequence[pa.Table]) -> Iterator[tuple[int, list[list[Any]]]]:
    """Each search's rows of each table. Only one search at a time becomes Python objects."""
    ordered = [table.sort_by("macroreplicate").combine_chunks() for table in tables]
    owners = [numbers(table, "macroreplicate") for table in ordered]
    for number in np.unique(np.concatenate(owners)).tolist():
        spans = [(own.searchsorted(number), own.searchsorted(number, side="right")) for own in owners]
        slices = [table.slice(start, end - start) for table, (start, end) in zip(ordered, spans, strict=True)]
        yield number, [to_rows(name, data, plan.spec.inputs) for name, data in zip(TABLES, slices, strict=True)]


def faults_of_runs(plan: Plan, ledger: Ledger) -> Iterator[str]:
    seeds = plan.seeds(ledger.macroreplicate)
    outputs = plan.spec.objective.outputs
    for run, attempts in ledger.attempts.items():
        last = attempts[-1]
        kind = SEARCH if last.in_budget else last.purpose
        if not last.in_budget and kind not in (POSTREPLICATE, CONFIRMATION, CHECKPOINT, KKT, VERIFICATION):
            yield f"run {run} is marked as outside the budget, and its purpose is {kind}"
        elif not 0 <= last.stream < STREAMS or last.seed != seeds.of(kind, last.stream):
            yield f"run {run} has the seed {last.seed}, which the study's seed does not give it"
        if not plan.space.allows(last.x):
            yield f"run {run} lies {forbidden_place(plan.space, last.x)}"
        if last.status == OK and not all(math.isfinite(last.y.get(name, math.nan)) for name in outputs):
            yield f"run {run} is marked {OK}, and lacks an output"
        for earlier, later in itertools.pairwise(attempts):
            if earlier.attempt == later.attempt or earlier.status == OK:
                yield f"run {run} is stored twice"
            elif (earlier.x, earlier.seed) != (later.x, later.seed):
                yield f"the attempts of run {run} differ in their point or seed"
