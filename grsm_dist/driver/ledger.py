"""The rows of one macro-replicate, and what they say is still to be simulated."""

from collections.abc import Iterable
from typing import NamedTuple

from grsm_dist.driver.plan import Plan
from grsm_dist.execution.outcome import LOST
from grsm_dist.store.rows import OK, IterationRow, Record, RunRow

LOST_ALLOWANCE = 10
"""A run is given up when it has lost its worker this many times more than it has `retries`."""


class Request(NamedTuple):
    """An attempt that is wanted. These are the first fields of its row."""

    macroreplicate: int
    run: int
    attempt: int
    iteration: int
    purpose: str
    in_budget: bool
    stream: int
    seed: int
    x: tuple[float, ...]


class Ledger:
    def __init__(self, macroreplicate: int, rows: Iterable[Record] = ()) -> None:
        self.macroreplicate = macroreplicate
        self.attempts: dict[int, list[RunRow]] = {}
        """By run, in order."""
        self.iterations: dict[int, IterationRow] = {}
        self._ends: dict[tuple[int, bool], int] = {}
        for row in rows:
            self.add(row)

    def add(self, row: Record) -> None:
        if type(row) is RunRow:
            self.attempts.setdefault(row.run, []).append(row)
            key = row.iteration, row.in_budget
            if row.run >= self._ends.get(key, 0):
                self._ends[key] = row.run + 1
        elif type(row) is IterationRow:
            self.iterations[row.iteration] = row

    def end_of(self, iteration: int, in_budget: bool) -> int:
        """One past the last run that an iteration asked for, or that judged its incumbent; 0 if there is none."""
        return self._ends.get((iteration, in_budget), 0)

    def last_attempts(self, runs: Iterable[int]) -> list[RunRow]:
        return [self.attempts[run][-1] for run in runs if run in self.attempts]

    def runs_of(self, row: IterationRow) -> list[RunRow]:
        return self.last_attempts(range(row.first_run, row.first_run + row.runs))

    def next_attempt(self, run: int, plan: Plan) -> Request | None:
        """The retry of a run that has been tried, or None if it is settled: good, or out of retries."""
        attempts = self.attempts[run]
        last = attempts[-1]
        if last.status == OK:
            return None
        counted = [attempt.status for attempt in attempts if attempt.revision == plan.revision]
        lost, retries = counted.count(LOST), plan.spec.simulator.retries
        if len(counted) - lost > retries or lost > retries + LOST_ALLOWANCE:
            return None
        return Request._make(last[: len(Request._fields)])._replace(attempt=last.attempt + 1)
