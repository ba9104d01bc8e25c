"""The rows of one search, what they say is still to be simulated, and the history that its method is shown."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grsm_dist.driver.plan import Plan
from grsm_dist.simulators.outcome import LOST
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import Array
from grsm_dist.store.rows import OK, IterationRow, Record, RunRow

LOST_ALLOWANCE = 10
"""A run is given up when it has lost its worker this many times more than it has `retries`."""


class Trial(NamedTuple):
    """One attempt at one run, as a search asks for it. These are the first fields of its row."""

    macroreplicate: int
    run: int
    attempt: int
    iteration: int
    purpose: str
    in_budget: bool
    stream: int
    seed: int
    x: Point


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

    def next_attempt(self, run: int, plan: Plan) -> Trial | None:
        """The retry of a run that has been tried, or None if it is settled: good, or out of retries."""
        attempts = self.attempts[run]
        last = attempts[-1]
        if last.status == OK:
            return None
        counted = [attempt.status for attempt in attempts if attempt.revision == plan.revision]
        lost, retries = counted.count(LOST), plan.spec.simulator.retries
        if len(counted) - lost > retries or lost > retries + LOST_ALLOWANCE:
            return None
        return Trial._make(last[: len(Trial._fields)])._replace(attempt=last.attempt + 1)


class RunHistory:
    """Rows become arrays when they are first looked at, so a method that never looks pays nothing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._fresh: list[RunRow] = []
        self._count = 0
        self._buffers: list[NDArray[Any]] = []

    def extend(self, runs: Iterable[RunRow]) -> None:
        self._fresh.extend(runs)

    def __len__(self) -> int:
        return self._count + len(self._fresh)

    def truncate(self, count: int) -> None:
        self._absorb()
        self._count = count

    @property
    def points(self) -> Array:
        return self._view(0)

    @property
    def outputs(self) -> Array:
        return self._view(1)

    @property
    def streams(self) -> NDArray[np.int64]:
        return self._view(2)

    @property
    def iterations(self) -> NDArray[np.int64]:
        return self._view(3)

    def _view(self, index: int) -> NDArray[Any]:
        self._absorb()
        view = self._buffers[index][: self._count]
        view.flags.writeable = False
        return view

    def _absorb(self) -> None:
        if self._buffers and not self._fresh:
            return
        runs, self._fresh = self._fresh, []
        columns = [
            self._plan.space.to_vectors([run.x for run in runs]),
            self._plan.canonical(runs),
            np.array([run.stream for run in runs], dtype=np.int64),
            np.array([run.iteration for run in runs], dtype=np.int64),
        ]
        start, self._count = self._count, self._count + len(runs)
        if not self._buffers or self._count > len(self._buffers[0]):
            self._buffers = [np.resize(old, (2 * self._count, *old.shape[1:])) for old in self._buffers or columns]
        for buffer, column in zip(self._buffers, columns, strict=True):
            buffer[start : self._count] = column
