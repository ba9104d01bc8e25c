"""What one task does: a group of runs, or a group of whole searches.

A task reports what has ended every `SLICE` seconds. It starts no further job once it is that old, and hands the rest
back, so that nothing waits behind a slow run while other slots idle.
"""

import math
import pickle
import time
from collections import deque
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from grsm_dist.execution.executors import Executor
from grsm_dist.simulators.outcome import Outcome

if TYPE_CHECKING:  # A worker that only makes runs need not load NumPy, pydantic or a method.
    from grsm_dist.driver.ledger import Ledger
    from grsm_dist.driver.plan import Plan

SLICE = 0.25


class Runs(NamedTuple):
    runs: list[tuple[Sequence[Any], int]]
    """Each run's point and seed."""
    deadline: float = math.inf
    """The time after which none is started."""


class Searches(NamedTuple):
    ledgers: list["Ledger"]
    deadline: float = math.inf


class Report(NamedTuple):
    ended: list[Any]
    """Since the last report: the outcomes of runs, in order, or the rows of searches."""
    started: int
    """How many of the jobs were started. After any report, the others are the driver's again."""


Reporting = Generator[Report, None, Report]


class Worker:
    """The `Work` of a study."""

    def __init__(self, plan: "Plan") -> None:
        self._pickled_plan = pickle.dumps(plan)
        self._plan: Plan | None = None

    def __call__(self, executor: Executor, jobs: Runs | Searches) -> Reporting:
        if isinstance(jobs, Runs):
            return _make_runs(executor, *jobs)
        if self._plan is None:
            from grsm_dist.stats.arrays import one_blas_thread

            one_blas_thread()
            self._plan = pickle.loads(self._pickled_plan)
        return _make_searches(executor, self._plan, *jobs)


def _make_runs(executor: Executor, runs: list[tuple[Sequence[Any], int]], deadline: float) -> Reporting:
    outcomes: list[Outcome] = []
    due = time.monotonic() + SLICE
    for started, run in enumerate(runs, 1):
        if time.time() >= deadline:
            break
        executor.start(*run)
        outcome = executor.wait(max(due - time.monotonic(), 0.02))
        if outcome is None:
            if len(runs) > 1:
                yield Report(outcomes, started)
            # Short waits, since Ray cannot cancel a task that is inside a blocking call.
            while (outcome := executor.wait(SLICE)) is None:
                pass
            return Report([outcome], started)
        outcomes.append(outcome)
        if time.monotonic() > due:
            break
    return Report(outcomes, len(outcomes))


def _make_searches(executor: Executor, plan: "Plan", ledgers: list["Ledger"], deadline: float) -> Reporting:
    from grsm_dist.driver.search import SearchRunner

    rows: list[Any] = []
    due, reported = time.monotonic() + SLICE, False

    def report(started: int) -> Report:
        nonlocal due, reported
        due, reported, ended = time.monotonic() + SLICE, True, rows[:]
        rows.clear()
        return Report(ended, started)

    for started, ledger in enumerate(ledgers, 1):
        if time.time() >= deadline:
            return report(started - 1)
        runner = SearchRunner(plan, ledger, rows.append)
        while wanted := deque(runner.ask()):
            while wanted:
                trial = wanted.popleft()
                if trial.in_budget and time.time() >= deadline:
                    runner.withdraw(trial)
                    continue
                executor.start(trial.x, trial.seed)
                while (outcome := executor.wait(SLICE)) is None:
                    if rows or not reported:
                        yield report(started)
                if retry := runner.tell(trial, outcome):
                    wanted.appendleft(retry)
                if time.monotonic() > due:
                    yield report(started)
        if reported:
            break
    return report(started)
