"""Takes a method through the iterations of one search, using stored runs wherever it has them.

Theory of operation
-------------------
An iteration depends on the state before it, its own random numbers, and the runs that it sees. So it can be repeated,
to resume a search or to audit it.

An asynchronous iteration ends before its runs do. Its row lists those that had not ended, as `pending` in its details,
and a repeat sees all others. If a kill takes pending runs with it, their iterations are repeated to learn their points.

A search that must end early gets a last row marked `cut`: the method's answer from the runs that there are. That row is
removed if the search goes on, and the iteration that it stood for is then finished as if nothing had happened.
"""

import json
import traceback
from collections.abc import Callable, Collection, Generator
from dataclasses import replace
from typing import Any, TypeVar

import pydantic_core

from grsm_dist.driver.ledger import Ledger, RunHistory, Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.seeds import SEARCH
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, TIME, Batch, Problem, Search, State, Step
from grsm_dist.methods.version import version_of
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import ROUNDING
from grsm_dist.store.rows import CUT, DIVERGED, OK, IterationRow, MethodError, Record, RunRow

T = TypeVar("T")
Wanting = Generator[list[Trial], None, T]
"""A generator that yields attempts, is resumed when the ledger shows those runs settled, and returns a `T`."""


class Overlapping(list[Trial]):
    """Attempts that are not waited for: the generator is resumed once they have all begun and a slot is free."""


class _DivergedError(Exception):
    """A replay has asked for other runs than those stored."""


def to_json(details: Any) -> str:
    return pydantic_core.to_json(details, inf_nan_mode="null", fallback=lambda value: value.tolist()).decode()


def pending_at(row: IterationRow) -> list[int]:
    """The runs that had been asked for, and that its decision did not see."""
    return list(json.loads(row.details)["pending"]) if '"pending":' in row.details else []


class MethodStepper:
    def __init__(self, plan: Plan, ledger: Ledger, emit: Callable[[Record], None]) -> None:
        self._plan, self._ledger, self._emit = plan, ledger, emit
        self._seeds = plan.seeds(ledger.macroreplicate)
        self.history = RunHistory(plan)
        self.unstored: dict[int, Trial] = {}
        """Pending runs that had no row when they were asked for."""
        self.in_flight = 1
        """How many runs an asynchronous search may have going just now. It is only recorded."""

    def search(self, out_of_time: bool = False) -> Wanting[IterationRow]:
        """Goes on from the last stored iteration, and returns the one that ends the search."""
        plan, ledger, budget = self._plan, self._ledger, self._plan.spec.study.budget
        row: IterationRow | None = None
        ending = out_of_time or self._has_overspent(ledger.iterations.get(len(ledger.iterations) - 1))
        while row is None or self._goes_on(row):
            stored = ledger.iterations.get(row.iteration + 1 if row else 0)
            if stored is None:
                if ending or self._has_overspent(row):
                    row = self.cut(row, budget, out_of_time)
                else:
                    row = yield from self.iterate(row, budget)
                ledger.add(row)
                self._emit(row)
                continue
            if stored.decision != CUT and not (out_of_time or (ending and plan.asynchronous)):
                if version_of(stored.state) == plan.method.version.number and not self._is_whole(stored):
                    # Its lost runs are simulated again, and its decision stands.
                    known = len(self.history)
                    yield from self.iterate(row, stored.budget)
                    self.history.truncate(known)
                yield from self.follow(stored)
            row = stored
        return row

    def follow(self, stored: IterationRow) -> Wanting[None]:
        """Makes the history what a stored iteration left it."""
        pending = set(pending_at(stored))
        self._add(range(stored.first_run, stored.first_run + stored.runs), pending)
        yield from self._await_all_but(pending)

    def iterate(self, previous: IterationRow | None, budget: int) -> Wanting[IterationRow]:
        """The iteration after `previous`, whose runs and all before them are in `history`. It adds its own."""
        plan, ledger, method = self._plan, self._ledger, self._plan.method
        before = previous or self._before_first()
        number, known, first_run = before.iteration + 1, len(self.history), self._first_run(before)
        problem, state = self._going_on_from(before)
        search = Search(problem, self.history, self._seeds.for_method(number), number, budget, before.spent)
        count = None
        try:
            step = yield from self._drive(method.state_type.model_validate_json(state), search, first_run)
            (x,), y, count = plan.points(step.point), plan.named(step.estimate), search.spent - before.spent
            details = to_json(self._details(step) | self._flight(number))
            ending = step.decision, step.reason, step.stop, details, self._stored(step.state)
        except _DivergedError:
            reason = "The replay asked for other runs than those stored. They stay, and the search goes on."
            x, y, ending = before.x, before.y, (DIVERGED, reason, None, "{}", before.state)
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError.
            x, y, ending = before.x, before.y, ("stay", self._blame(number, error), FAILED, "{}", state)
        if count is None:
            if number not in ledger.iterations:
                yield from self._await_all_but(())
            count = max(ledger.end_of(number, in_budget=True) - first_run, 0)
            self.history.truncate(known)
            self._add(range(first_run, first_run + count), ())
        seen = (run for run in range(first_run, first_run + count) if run not in self.history.unseen)
        counts = first_run, count, sum(run.status == OK for run in ledger.last_attempts(seen))
        spent = before.spent + count
        return IterationRow(ledger.macroreplicate, number, spent, x, y, *ending, *counts, budget, plan.revision)

    def cut(self, previous: IterationRow | None, budget: int, out_of_time: bool) -> IterationRow:
        """The row that ends the search after `previous`, on the runs that are stored."""
        plan, ledger, before = self._plan, self._ledger, previous or self._before_first()
        number, first_run, history = before.iteration + 1, self._first_run(before), RunHistory(plan)
        made = [run for run in ledger.last_attempts(sorted(ledger.attempts)) if run.in_budget]
        history.extend(made)
        problem, state = self._going_on_from(before)
        x, y, details, stop = before.x, before.y, "{}", TIME if out_of_time else BUDGET
        reason = "The time limit was reached." if out_of_time else "The budget was lowered."
        if any(run.status == OK for run in made):
            search = Search(problem, history, self._seeds.for_method(number), number, len(made), len(made))
            try:
                next(plan.method.iterate(plan.method.state_type.model_validate_json(state), search))
                raise ValueError("it asked for more runs than the budget has left")
            except StopIteration as end:
                step: Step[Any] = end.value
                (x,), y, details = plan.points(step.point), plan.named(step.estimate), to_json(self._details(step))
                if step.stop == INFEASIBLE:
                    stop, reason = TIME if out_of_time else INFEASIBLE, f"{reason} {step.reason}"
            except (ArithmeticError, ValueError) as error:
                reason += f" {self._blame(number, error)}"
        count = max(ledger.end_of(number, in_budget=True) - first_run, 0)
        counts = first_run, count, sum(run.status == OK and run.iteration == number for run in made)
        ending = CUT, reason, stop, details, state
        return IterationRow(ledger.macroreplicate, number, len(made), x, y, *ending, *counts, budget, plan.revision)

    def _drive(self, state: Any, search: Search, run: int) -> Wanting[Step[Any]]:
        plan, ledger = self._plan, self._ledger
        asking = plan.method.iterate(state, search)
        try:
            batch = next(asking)
            while True:
                wanted, numbers = self._wanted(batch, search, run), range(run, run + len(batch.streams))
                if plan.asynchronous:
                    self.unstored |= {trial.run: trial for trial in wanted if not trial.attempt}
                    self._add(numbers, numbers)
                    yield from self._await(search.iteration, batch.overlaps)
                    outputs = self.history.outputs[len(self.history) - len(numbers) :]
                else:
                    if wanted:
                        yield wanted
                    runs = ledger.last_attempts(numbers)
                    self.history.extend(runs)
                    outputs = plan.canonical(runs)
                run += len(numbers)
                search.spent += len(numbers)
                batch = asking.send(outputs)
        except StopIteration as end:
            step: Step[Any] = end.value
        if ledger.end_of(search.iteration, in_budget=True) > run:
            raise _DivergedError
        if step.stop and self.history.unseen:
            raise ValueError("it stopped before all its runs had ended")
        return step

    def _await(self, iteration: int, overlaps: bool) -> Wanting[None]:
        """Until the decision is due. One that is stored sees what it saw then."""
        stored = self._ledger.iterations.get(iteration)
        if stored or not overlaps:
            yield from self._await_all_but(set(pending_at(stored)) if stored else ())
        else:
            yield Overlapping(self._attempts(self.history.unseen))
            yield from self._await_all_but({trial.run for trial in self._attempts(self.history.unseen)})

    def _await_all_but(self, pending: Collection[int]) -> Wanting[None]:
        due = [run for run in self.history.unseen if run not in pending]
        if wanted := self._attempts(due):
            yield wanted
        self.history.see(self._ledger.last_attempts(due))
        for run in due:
            self.unstored.pop(run, None)

    def _attempts(self, runs: Collection[int]) -> list[Trial]:
        """The next attempt at each of these that is not settled."""
        ledger = self._ledger
        trials = (
            ledger.next_attempt(run, self._plan) if run in ledger.attempts else self.unstored[run] for run in runs
        )
        return [trial for trial in trials if trial]

    def _add(self, runs: range, pending: Collection[int]) -> None:
        attempts = self._ledger.attempts
        for run in runs:
            if run in attempts:
                self.history.extend([Trial.of(attempts[run][0]) if run in pending else attempts[run][-1]])
            elif run in self.unstored and run in pending:
                self.history.extend([self.unstored[run]])

    def _details(self, step: Step[Any]) -> dict[str, Any]:
        plan = self._plan
        optima = [
            {"x": plan.space.named(plan.points(point)[0]), "y": plan.named(means), "se": plan.named_errors(errors)}
            for point, means, errors in step.optima
        ]
        return step.details | ({"optima": optima} if optima else {})

    def _flight(self, iteration: int) -> dict[str, Any]:
        if not self._plan.asynchronous:
            return {}
        stored = self._ledger.iterations.get(iteration)
        in_flight = json.loads(stored.details).get("in_flight") if stored else self.in_flight
        return {"in_flight": in_flight, "pending": list(self.history.unseen)}

    def _first_run(self, before: IterationRow) -> int:
        if stored := self._ledger.iterations.get(before.iteration + 1):
            return stored.first_run
        return max(before.first_run + before.runs, self._ledger.end_of(before.iteration, in_budget=False))

    def _has_overspent(self, row: IterationRow | None) -> bool:
        """Whether the search has asked for as many runs as a lowered budget allows."""
        if self._plan.spec.highest_budget == self._plan.spec.study.budget:
            return False
        before = row or self._before_first()
        begun = max(self._ledger.end_of(before.iteration + 1, in_budget=True) - self._first_run(before), 0)
        return before.spent + begun >= self._plan.spec.study.budget

    def _blame(self, iteration: int, error: Exception) -> str:
        self._emit(MethodError(self._ledger.macroreplicate, iteration, traceback.format_exc()))
        return f"The method could not go on: {type(error).__name__}: {error}"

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
        if row.decision == CUT:
            return False
        ran_out = row.stop == BUDGET or (row.stop == INFEASIBLE and row.spent == row.budget)
        raised = ran_out and self._plan.spec.study.budget > row.budget
        mended = row.stop == FAILED and self._plan.revision > row.revision
        return row.stop is None or raised or mended or row.iteration + 1 in self._ledger.iterations

    def _is_whole(self, row: IterationRow) -> bool:
        runs = self._ledger.runs_of(row)
        whole = len(runs) == row.runs and sum(run.status == OK for run in runs) >= row.runs_ok
        return whole or row.decision == DIVERGED
