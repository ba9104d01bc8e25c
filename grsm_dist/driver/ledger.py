"""The rows of one search, what they say is still to be simulated, and the history that its method is shown."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grsm_dist.driver.plan import Plan
from grsm_dist.driver.seeds import STREAMS
from grsm_dist.simulators.outcome import LOST
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import Array
from grsm_dist.store.rows import OK, UNKNOWN_SEED, IterationRow, Record, RunRow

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

    @classmethod
    def of(cls, row: RunRow) -> "Trial":
        return cls._make(row[: len(cls._fields)])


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
        return Trial.of(last)._replace(attempt=last.attempt + 1)


class RunHistory:
    """Rows become arrays when they are first looked at, so a method that never looks pays nothing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._fresh: list[RunRow | Trial] = []
        self._count = 0
        self._buffers: list[NDArray[Any]] = []
        self.unseen: dict[int, int] = {}
        """The place of each pending run, by its number."""
        streams: dict[int, int] = {}
        for place, run in enumerate(plan.reused):
            seed = -1 - place if run.seed == UNKNOWN_SEED else run.seed
            self._fresh.append(run._replace(stream=streams.setdefault(seed, len(streams) - STREAMS)))

    def extend(self, runs: Iterable[RunRow | Trial]) -> None:
        """A trial is a run that is pending."""
        for run in runs:
            if type(run) is Trial:
                self.unseen[run.run] = len(self)
            self._fresh.append(run)

    def see(self, runs: list[RunRow]) -> None:
        """Fills in runs that were pending."""
        if runs:
            self._absorb()
            places = [self.unseen.pop(run.run) for run in runs]
            self._buffers[1][places], self._buffers[4][places] = self._plan.canonical(runs), False

    def __len__(self) -> int:
        return self._count + len(self._fresh)

    def truncate(self, count: int) -> None:
        self._absorb()
        self._count = count
        self.unseen = {run: place for run, place in self.unseen.items() if place < count}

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

    @property
    def pending(self) -> NDArray[np.bool_]:
        return self._view(4)

    def _view(self, index: int) -> NDArray[Any]:
        self._absorb()
        view = self._buffers[index][: self._count]
        view.flags.writeable = False
        return view

    def _absorb(self) -> None:
        if self._buffers and not self._fresh:
            return
        runs, self._fresh = self._fresh, []
        pending = np.array([type(run) is Trial for run in runs], dtype=bool)
        outputs = np.full((len(runs), 1 + len(self._plan.problem.constraints)), np.nan)
        outputs[~pending] = self._plan.canonical(run for run in runs if type(run) is RunRow)
        columns = [
            self._plan.space.to_vectors([run.x for run in runs]),
            outputs,
            np.array([run.stream for run in runs], dtype=np.int64),
            np.array([run.iteration for run in runs], dtype=np.int64),
            pending,
        ]
        start, self._count = self._count, self._count + len(runs)
        if not self._buffers or self._count > len(self._buffers[0]):
            self._buffers = [np.resize(old, (2 * self._count, *old.shape[1:])) for old in self._buffers or columns]
        for buffer, column in zip(self._buffers, columns, strict=True):
            buffer[start : self._count] = column
