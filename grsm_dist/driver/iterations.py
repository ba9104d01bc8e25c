"""Takes a method through the iterations of one search, using stored runs wherever it has them."""

import traceback
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, TypeVar

import pydantic_core

from grsm_dist.driver.ledger import Ledger, RunHistory, Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.seeds import SEARCH, Seeds
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Batch, Problem, Search, State, Step
from grsm_dist.methods.version import version_of
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import ROUNDING
from grsm_dist.store.rows import DIVERGED, OK, IterationRow, MethodError, Record, RunRow

T = TypeVar("T")
Wanting = Generator[list[Trial], None, T]
"""A generator that yields attempts, is resumed when the ledger shows those runs settled, and returns a `T`."""


class _DivergedError(Exception):
    """A replay has asked for other runs than those stored."""


def to_json(details: Any) -> str:
    return pydantic_core.to_json(details, inf_nan_mode="null", fallback=lambda value: value.tolist()).decode()


class MethodStepper:
    def __init__(self, plan: Plan, ledger: Ledger, emit: Callable[[Record], None]) -> None:
        self._plan, self._ledger, self._emit = plan, ledger, emit
        self._seeds = Seeds(plan.spec.study.seed, ledger.macroreplicate)
        self.history = RunHistory(plan)

    def search(self) -> Wanting[IterationRow]:
        """Goes on from the last stored iteration, and returns the one that ends the search."""
        plan, ledger = self._plan, self._ledger
        row: IterationRow | None = None
        while row is None or self._goes_on(row):
            stored = ledger.iterations.get(row.iteration + 1 if row else 0)
            if stored is None:
                row = yield from self.iterate(row, plan.spec.study.budget)
                ledger.add(row)
                self._emit(row)
                continue
            if version_of(stored.state) == plan.method.version.number and not self._is_whole(stored):
                # Its lost runs are simulated again, and its decision stands.
                known = len(self.history)
                yield from self.iterate(row, stored.budget)
                self.history.truncate(known)
            self.history.extend(ledger.runs_of(stored))
            row = stored
        return row

    def iterate(self, previous: IterationRow | None, budget: int) -> Wanting[IterationRow]:
        """The iteration after `previous`, whose runs and all before them are in `history`. It adds its own."""
        plan, ledger, method = self._plan, self._ledger, self._plan.method
        before = previous or self._before_first()
        number, known = before.iteration + 1, len(self.history)
        first_run = max(before.first_run + before.runs, ledger.end_of(before.iteration, in_budget=False))
        if number in ledger.iterations:
            first_run = ledger.iterations[number].first_run
        problem, state = self._going_on_from(before)
        search = Search(problem, self.history, self._seeds.for_method(number), number, budget, before.spent)
        try:
            step = yield from self._drive(method.state_type.model_validate_json(state), search, first_run)
            (x,), y = plan.points(step.point), plan.named(step.estimate)
            ending = step.decision, step.reason, step.stop, to_json(step.details), self._stored(step.state)
        except _DivergedError:
            reason = "The replay asked for other runs than those stored. They stay, and the search goes on."
            x, y, ending = before.x, before.y, (DIVERGED, reason, None, "{}", before.state)
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError.
            self._emit(MethodError(ledger.macroreplicate, number, traceback.format_exc()))
            reason = f"The method could not go on: {type(error).__name__}: {error}"
            x, y, ending = before.x, before.y, ("stay", reason, FAILED, "{}", state)
        count = max(ledger.end_of(number, in_budget=True) - first_run, 0)
        runs = ledger.last_attempts(range(first_run, first_run + count))
        if len(self.history) != known + len(runs):
            self.history.truncate(known)
            self.history.extend(runs)
        counts = first_run, count, sum(run.status == OK for run in runs)
        spent = before.spent + count
        return IterationRow(ledger.macroreplicate, number, spent, x, y, *ending, *counts, budget, plan.revision)

    def _drive(self, state: Any, search: Search, run: int) -> Wanting[Step[Any]]:
        plan, ledger = self._plan, self._ledger
        asking = plan.method.iterate(state, search)
        try:
            batch = next(asking)
            while True:
                if wanted := self._wanted(batch, search, run):
                    yield wanted
                runs = ledger.last_attempts(range(run, run + len(batch.streams)))
                run += len(runs)
                search.spent += len(runs)
                self.history.extend(runs)
                batch = asking.send(plan.canonical(runs))
        except StopIteration as end:
            step: Step[Any] = end.value
        if ledger.end_of(search.iteration, in_budget=True) > run:
            raise _DivergedError
        return step

    def _wanted(self, batch: Batch, search: Search, first: int) -> list[Trial]:
        ledger, number = self._ledger, search.iteration
        if len(batch.streams) > search.remaining:
            raise ValueError("it asked for more runs than the budget has left")
        # Once the method has acted on a failure, trying that run again would rewind a decision.
        later = ledger.end_of(number, in_budget=True) > first + len(batch.streams)
        acted_on = later and number not in ledger.iterations
        wanted = []
        asked = zip(self._plan.points(batch.points), map(int, batch.streams), strict=True)
        for run, (x, stream) in enumerate(asked, first):
            seed = self._seeds.of(SEARCH, stream)
            if run not in ledger.attempts:
                wanted.append(Trial(ledger.macroreplicate, run, 0, number, batch.purpose, True, stream, seed, x))
                continue
            stored = ledger.attempts[run][-1]
            if (stored.seed, stored.iteration) != (seed, number) or not (x == stored.x or self.stands_for(stored, x)):
                raise _DivergedError
            if not acted_on and (retry := ledger.next_attempt(run, self._plan)):
                wanted.append(retry)
        return wanted

    def stands_for(self, stored: RunRow, asked: Point) -> bool:
        """Whether a stored run will do for one at another point. Another NumPy can change a point's last bits."""
        space = self._plan.space
        one, other = space.to_vectors([stored.x, asked])
        return bool((abs(one - other) <= ROUNDING * (abs(one) + space.step) * ~space.discrete).all())

    def _before_first(self) -> IterationRow:
        plan = self._plan
        state = self._stored(plan.method.begin(plan.problem))
        return IterationRow(self._ledger.macroreplicate, -1, 0, plan.start, {}, "", "", None, "", state, 0, 0, 0, 0, 0)

    def _going_on_from(self, row: IterationRow) -> tuple[Problem, str]:
        """The next iteration's problem and state. After an earlier version, the method begins anew at the incumbent."""
        plan = self._plan
        if version_of(row.state) == plan.method.version.number:
            return plan.problem, row.state
        problem = replace(plan.problem, space=replace(plan.space, start=plan.space.to_vectors([row.x])[0]))
        return problem, self._stored(plan.method.begin(problem))

    def _stored(self, state: State) -> str:
        return self._plan.method.version.stamp(state.model_dump_json())

    def _goes_on(self, row: IterationRow) -> bool:
        ran_out = row.stop == BUDGET or (row.stop == INFEASIBLE and row.spent == row.budget)
        raised = ran_out and self._plan.spec.study.budget > row.budget
        mended = row.stop == FAILED and self._plan.revision > row.revision
        return row.stop is None or raised or mended or row.iteration + 1 in self._ledger.iterations

    def _is_whole(self, row: IterationRow) -> bool:
        runs = self._ledger.runs_of(row)
        whole = len(runs) == row.runs and sum(run.status == OK for run in runs) >= row.runs_ok
        return whole or row.decision == DIVERGED
