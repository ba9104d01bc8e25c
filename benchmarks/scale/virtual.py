"""The real scheduler, methods and task code against a simulated pool, on a virtual clock."""

import contextlib
import heapq
import itertools
import pickle
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from benchmarks.scale.simulators import empty
from grsm_dist.driver import tasks
from grsm_dist.driver.backlog import Backlog
from grsm_dist.driver.progress import ProgressTracker
from grsm_dist.driver.request import from_file
from grsm_dist.driver.scheduler import Scheduler
from grsm_dist.driver.signals import Signals
from grsm_dist.execution.pool import News
from grsm_dist.simulators.outcome import OK, Outcome, Result
from grsm_dist.store.columns import to_table
from grsm_dist.store.rows import TABLES

STUDY = Path(__file__).with_name("study.toml")


@dataclass(frozen=True)
class Costs:
    """Seconds of the driver's time. With any costs at all, the driver's own Python is charged as it runs, too."""

    task: float
    """To submit one task and take its last report."""
    report: float
    """To take a further report."""
    watching: float
    """For each task in flight, each time the driver looks for news."""
    row: float
    """To store one row."""


class EnoughError(Exception):
    pass


class _Executor:
    """One slot, with a clock of its own that only runs move."""

    def __init__(self, now, seconds_of, intervals):
        self.now, self._seconds_of, self._intervals = now, seconds_of, intervals

    def start(self, point, seed):
        x = dict(zip("ab", point, strict=True))
        self._outcome = Outcome(Result(OK, empty(x, seed)), self.now, self._seconds_of(x, seed), "")
        self._end, self._waited = self.now + self._outcome.seconds, False
        self._intervals.append((self.now, self._end))

    def wait(self, seconds):
        if self.now + seconds < self._end and not self._waited:
            self.now, self._waited = self.now + seconds, True
            return None
        self.now = self._end
        return self._outcome


class VirtualPool:
    groups = True

    def __init__(self, work, slots, seconds_of, costs, most_runs):
        self.slots, self.capacity = slots, 2 * slots
        self.now, self.tasks_sent, self.searches_sent = 0.0, 0, 0
        self.intervals = []
        """The start and end of each run."""
        self._work, self._seconds_of, self._costs, self._most_runs = work, seconds_of, costs, most_runs
        self._free, self._waiting, self._events, self._order = slots, deque(), [], itertools.count()
        self._arrived, self._in_flight, self._executor = [], 0, None
        self._left = time.thread_time()

    def executor_time(self):
        return self._executor.now

    def submit(self, ticket, jobs):
        packed = pickle.dumps(jobs)
        self.tasks_sent += 1
        self.searches_sent += len(getattr(jobs, "ledgers", ()))
        self._in_flight += 1
        with self._outside_the_driver(self._costs and self._costs.task):
            self._waiting.append((ticket, pickle.loads(packed)))
            self._start_waiting(self.now)

    def poll(self, seconds):
        with self._outside_the_driver(self._costs and self._costs.watching * self._in_flight):
            if not self._arrived and seconds:
                self.now = self._events[0][0]
                self._catch_up()
            arrived, self._arrived = self._arrived, []
        if len(self.intervals) >= self._most_runs:
            raise EnoughError
        self._in_flight -= sum(last for *_, last in arrived)
        self.now += self._costs.report * sum(not last for *_, last in arrived) if self._costs else 0
        return [News(ticket, pickle.loads(report), last) for ticket, report, last in arrived]

    def store(self, rows):
        self.now += self._costs.row * len(rows) if self._costs else 0

    def slot_use(self, begin=0.0, end=None):
        end = end or self.now
        busy = sum(max(min(ended, end) - max(started, begin), 0) for started, ended in self.intervals)
        return busy / (self.slots * (end - begin))

    @contextlib.contextmanager
    def _outside_the_driver(self, charge):
        if self._costs:
            self.now += time.thread_time() - self._left + charge
        self._catch_up()
        yield
        self._left = time.thread_time()

    def _catch_up(self):
        while self._events and self._events[0][0] <= self.now:
            moment, _, ticket, report, executor, reports = heapq.heappop(self._events)
            self._arrived.append((ticket, report, reports is None))
            if reports is None:
                self._free += 1
                self._start_waiting(moment)
            else:
                self._go_on(ticket, executor, reports)

    def _start_waiting(self, moment):
        if self._free and self._waiting:
            self._free -= 1
            ticket, jobs = self._waiting.popleft()
            executor = _Executor(moment, self._seconds_of, self.intervals)
            self._go_on(ticket, executor, self._work(executor, jobs))

    def _go_on(self, ticket, executor, reports):
        self._executor = executor
        try:
            report = next(reports)
        except StopIteration as end:
            report, reports = end.value, None
        heapq.heappush(self._events, (executor.now, next(self._order), ticket, pickle.dumps(report), executor, reports))


def simulate(settings, slots, seconds_of, costs=None, most_runs=float("inf"), warm=False):
    """Runs the benchmark's study until it ends or has begun `most_runs`. Gives the pool and the backlog.

    With `warm`, the simulator is known to work, as it is once a study is under way.
    """
    plan = from_file(STUDY, settings.items()).plan
    pool = VirtualPool(tasks.Worker(plan), slots, seconds_of, costs, most_runs)
    backlog = Backlog(plan, *(to_table(table, [], plan.spec.inputs, plan.spec.objective.outputs) for table in TABLES))
    backlog.any_ok = warm
    tracker = ProgressTracker(plan, backlog, SimpleNamespace(update=lambda progress: None, warn=print))
    clock = SimpleNamespace(monotonic=pool.executor_time, time=time.time)
    with mock.patch.object(tasks, "time", clock), contextlib.suppress(EnoughError):
        Scheduler(plan, backlog, tracker, lambda: pool, pool.store, Signals()).run()
    return pool, backlog
