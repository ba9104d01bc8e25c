"""Takes a method through the iterations of one search, using stored runs wherever it has them."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

import pydantic_core

from grsm_dist.driver.history import RunHistory
from grsm_dist.driver.ledger import Ledger, Request
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.seeds import SEARCH, Seeds
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Batch, Search, Step
from grsm_dist.store.rows import DIVERGED, OK, IterationRow, Record

T = TypeVar("T")
Wanting = Generator[list[Request], None, T]
"""A generator that yields attempts, is resumed when the ledger shows those runs settled, and returns a `T`."""


class _DivergedError(Exception):
    """A replay has asked for other runs than those stored."""


def to_json(details: Any) -> str:
    return pydantic_core.to_json(details, inf_nan_mode="null", fallback=lambda value: value.tolist()).decode()


class Searcher:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self._plan, self._ledger = plan, ledger
        self._seeds = Seeds(plan.spec.study.seed, ledger.macroreplicate)
        self.history = RunHistory(plan)

    def search(self, emit: Callable[[Record], None]) -> Wanting[IterationRow]:
        """Goes on from the last stored iteration, and returns the one that ends the search."""
        plan, ledger = self._plan, self._ledger
        row: IterationRow | None = None
        while row is None or self._goes_on(row):
            stored = ledger.iterations.get(row.iteration + 1 if row else 0)
            if stored is None:
                row = yield from self.iterate(row, plan.spec.study.budget)
                ledger.add(row)
                emit(row)
                continue
            if not self._is_whole(stored):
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
        search = Search(plan.problem, self.history, self._seeds.for_method(number), number, budget, before.spent)
        try:
            step = yield from self._drive(method.state_type.model_validate_json(before.state), search, first_run)
            (x,), y = plan.points(step.point[None]), plan.named(step.estimate)
            ending = step.decision, step.reason, step.stop, to_json(step.details), step.state.model_dump_json()
        except _DivergedError:
            reason = "The replay asked for other runs than those stored. They stay, and the search goes on."
            x, y, ending = before.x, before.y, (DIVERGED, reason, None, "{}", before.state)
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError.
            reason = f"The method could not go on: {type(error).__name__}: {error}"
            x, y, ending = before.x, before.y, ("stay", reason, FAILED, "{}", before.state)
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

    def _wanted(self, batch: Batch, search: Search, first: int) -> list[Request]:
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
                wanted.append(Request(ledger.macroreplicate, run, 0, number, batch.purpose, True, stream, seed, x))
                continue
            stored = ledger.attempts[run][-1]
            if (stored.x, stored.seed, stored.iteration) != (x, seed, number):
                raise _DivergedError
            if not acted_on and (retry := ledger.next_attempt(run, self._plan)):
                wanted.append(retry)
        return wanted

    def _before_first(self) -> IterationRow:
        problem = self._plan.problem
        start, state = tuple(problem.start.tolist()), self._plan.method.begin(problem).model_dump_json()
        return IterationRow(self._ledger.macroreplicate, -1, 0, start, {}, "", "", None, "", state, 0, 0, 0, 0, 0)

    def _goes_on(self, row: IterationRow) -> bool:
        ran_out = row.stop == BUDGET or (row.stop == INFEASIBLE and row.spent == row.budget)
        raised = ran_out and self._plan.spec.study.budget > row.budget
        mended = row.stop == FAILED and self._plan.revision > row.revision
        return row.stop is None or raised or mended or row.iteration + 1 in self._ledger.iterations

    def _is_whole(self, row: IterationRow) -> bool:
        runs = self._ledger.runs_of(row)
        whole = len(runs) == row.runs and sum(run.status == OK for run in runs) >= row.runs_ok
        return whole or row.decision == DIVERGED
