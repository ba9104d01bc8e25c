"""Interleaves a study's searches over a pool, with no barrier between them and a bound on what is in flight.

A search is stepped here, its runs going out as tasks, or it goes out whole. It can pass from one way to the other
between any two batches, since its ledger is all that it needs to go on.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from grsm_dist.driver.backlog import Backlog
from grsm_dist.driver.ledger import Ledger, Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.progress import ProgressTracker
from grsm_dist.driver.search import SearchRunner
from grsm_dist.driver.signals import Signals
from grsm_dist.driver.tasks import SLICE, Runs, Searches
from grsm_dist.execution.pool import News, Pool
from grsm_dist.simulators.outcome import LOST, Outcome, failure
from grsm_dist.store.rows import Record, RunRow

_POLL_SECONDS = 0.2
_MOST_QUEUED = 50_000


@dataclass
class _Task:
    jobs: deque[Any]
    """The trials, or the ledgers of the searches, that the task holds and that have not ended."""
    size: int
    """How many jobs it has held, less those handed back."""
    whole: bool


class Scheduler:
    def __init__(
        self,
        plan: Plan,
        backlog: Backlog,
        tracker: ProgressTracker,
        open_pool: Callable[[], Pool],
        store: Callable[[Sequence[Record]], None],
        signals: Signals,
        deadline: float = math.inf,
    ) -> None:
        """No search run starts after `deadline`, a time of the wall clock."""
        self._deadline, self._late = deadline, False
        self._plan, self._backlog, self._tracker = plan, backlog, tracker
        self._open_pool, self._store, self._signals = open_pool, store, signals
        self._pace = Pace()
        self._rows: list[Record] = []
        self._ledgers: dict[int, Ledger] = {}
        """Of every search that is open, wherever it is."""
        self._runners: dict[int, SearchRunner] = {}
        """Of the searches that are stepped here."""
        self._resting: deque[Ledger] = deque()
        """Open searches that are neither stepped here nor out."""
        self._due: dict[int, SearchRunner] = {}
        """Runners that may have more to hand out, in the order that they came to."""
        self._queue: deque[Trial] = deque()
        self._tasks: dict[int, _Task] = {}
        self._tickets = itertools.count()

    def run(self) -> None:
        """Ends every search, then confirms and verifies the point chosen among them."""
        if self._backlog.left:
            self._tracker.begin(self._pool.slots)
        self._work()
        ledger = self._tracker.leader_ledger
        if ledger and self._plan.confirmation_runs:
            self._step(self._take(ledger, confirming=True))
            self._work()
        self._tracker.show(ended=True)

    @cached_property
    def _pool(self) -> Pool:
        """Opened on first use, so that a finished study starts no Ray."""
        return self._open_pool()

    def _work(self) -> None:
        try:
            while self._runners or self._tasks or self._unplaced:
                self._fill()
                self._pass_on()
                self._tracker.show()
                with self._signals.at_once(not self._pool.groups):
                    news = self._pool.poll(0 if self._due else _POLL_SECONDS) if self._tasks else []
                for item in news:
                    self._hear(item)
                self._pass_on()
                self._signals.check()
                self._tracker.check_simulator()
        finally:
            self._pass_on()

    @property
    def _unplaced(self) -> int:
        return len(self._resting) + self._backlog.left

    def _by_searches(self) -> bool:
        # Until a run has gone well the searches stay here, where a simulator that never works is noticed at once.
        dispatch, slots = self._plan.spec.study.dispatch, self._pool.slots
        if dispatch == "runs" or not self._pool.groups or not self._tracker.any_ok or self._late:
            return False
        if self._plan.asynchronous:
            return False  # On a worker its runs could not overlap.
        unended = self._plan.spec.study.macroreplicates - self._tracker.ended
        return dispatch == "macroreplicates" or (unended >= slots and self._pace.strains_driver(slots))

    def _fill(self) -> None:
        """Does arithmetic for a short while at most, and feeds the pool between steps, so that no worker starves."""
        if not self._late and time.time() >= self._deadline and (self._ledgers or self._tracker.ended):
            self._late = True
            self._backlog.drop_unbegun()
        pool, whole = self._pool, self._by_searches()
        capacity, until = pool.capacity, time.monotonic() + _POLL_SECONDS / 4
        group = self._pace.group(1) if pool.groups else 1
        enough = min(2 * capacity * group, max(_MOST_QUEUED, capacity))
        self._send_runs(capacity, group)
        while time.monotonic() < until:
            if self._due:
                runner = self._due.pop(next(iter(self._due)))
                if whole and runner.ledger.macroreplicate in self._ledgers:
                    self._resting.append(self._runners.pop(runner.ledger.macroreplicate).ledger)
                else:
                    self._step(runner)
            # The last searches start together, so that none is left to finish alone.
            elif not whole and self._unplaced and (len(self._queue) < enough or self._unplaced < capacity):
                self._step(self._take(self._next_ledger()))
            else:
                break
            if group == 1:
                self._send_runs(capacity, group)
        self._send_runs(capacity, group)
        while whole and self._unplaced and len(self._tasks) < capacity:
            size = min(self._pace.group(self._plan.most_runs or 1), math.ceil(self._unplaced / capacity))
            ledgers = [self._next_ledger() for _ in range(size)]
            self._submit(Searches(ledgers, self._deadline), _Task(deque(ledgers), size, whole=True))

    def _send_runs(self, capacity: int, group: int) -> None:
        queue = self._queue
        if self._late:
            self._withdraw()
        while queue and len(self._tasks) < capacity:
            size = min(group, math.ceil(len(queue) / self._pool.slots))
            trials = [queue.popleft()]
            # A retry travels alone, so that if it takes its worker down no other run is blamed.
            while len(trials) < size and not trials[0].attempt and not queue[0].attempt:
                trials.append(queue.popleft())
            runs = Runs([(trial.x, trial.seed) for trial in trials], math.inf if self._late else self._deadline)
            self._submit(runs, _Task(deque(trials), len(trials), whole=False))

    def _withdraw(self) -> None:
        """Takes the search runs out of the queue. A search that has made none is left for a later call."""
        for _ in range(len(self._queue)):
            trial = self._queue.popleft()
            if not trial.in_budget:
                self._queue.append(trial)
                continue
            number, runner = trial.macroreplicate, self._runners[trial.macroreplicate]
            runner.withdraw(trial)
            if runner.pending:
                continue
            if runner.ledger.attempts or not number:
                self._due[number] = runner
            else:
                del self._runners[number], self._ledgers[number]
                self._due.pop(number, None)

    def _submit(self, jobs: Runs | Searches, task: _Task) -> None:
        ticket = next(self._tickets)
        self._tasks[ticket] = task
        self._pool.submit(ticket, jobs)

    def _next_ledger(self) -> Ledger:
        ledger = self._resting.popleft() if self._resting else self._backlog.pop()
        self._ledgers[ledger.macroreplicate] = ledger
        return ledger

    def _take(self, ledger: Ledger, confirming: bool = False) -> SearchRunner:
        runner = self._runners[ledger.macroreplicate] = SearchRunner(self._plan, ledger, self._rows.append, confirming)
        return runner

    def _step(self, runner: SearchRunner, lost: Outcome | None = None) -> None:
        """`lost` is the outcome of the first run that the runner wants, which a dead worker had."""
        clock = time.thread_time()
        if self._plan.asynchronous:
            runner.slots = math.ceil(self._pool.slots / max(len(self._runners) + self._unplaced, 1))
        wanted = runner.more()
        self._pace.thought(len(wanted), time.thread_time() - clock)
        if not runner.pending:
            del self._runners[runner.ledger.macroreplicate]
        elif lost:
            self._record(wanted.pop(0), lost)
        self._queue.extend(wanted)

    def _hear(self, news: News) -> None:
        task = self._tasks.pop(news.ticket) if news.last else self._tasks[news.ticket]
        if news.lost is not None:
            # The signal that stops the study may have reached its workers too.
            if not self._signals.received:
                self._lose(task, news.lost)
            return
        ended, started = news.report
        self._hand_back(task, task.size - started)
        if task.whole:
            for row in ended:
                self._ledgers[row.macroreplicate].add(row)
            self._rows += ended
            seconds = [row.seconds for row in ended if type(row) is RunRow]
        else:
            seconds = [outcome.seconds for outcome in ended]
            for outcome in ended:
                self._record(task.jobs.popleft(), outcome)
        self._pace.ran(len(seconds), sum(seconds))

    def _hand_back(self, task: _Task, count: int) -> None:
        task.size -= count
        (self._resting if task.whole else self._queue).extendleft(task.jobs.pop() for _ in range(count))

    def _lose(self, task: _Task, cause: str) -> None:
        """The first run that the task had not reported is recorded as lost, and everything goes out again."""
        outcome = Outcome(failure(LOST, f"The worker or its node went away. {cause}"), time.time(), 0.0, "")
        self._pass_on()
        while task.whole and task.jobs and task.jobs[0].macroreplicate not in self._ledgers:
            task.jobs.popleft()
        if task.jobs:
            first = task.jobs.popleft()
            self._hand_back(task, len(task.jobs))
            if task.whole:
                self._step(self._take(first), lost=outcome)
            else:
                self._record(first, outcome)

    def _record(self, trial: Trial, outcome: Outcome) -> None:
        runner = self._runners[trial.macroreplicate]
        retry = runner.tell(trial, outcome)
        if retry:
            self._queue.appendleft(retry)
            return
        self._tracker.settle(runner.ledger.attempts[trial.run][-1], ends_batch=not runner.pending)
        if not runner.pending or self._plan.asynchronous:
            self._due[trial.macroreplicate] = runner

    def _pass_on(self) -> None:
        rows = self._rows[:]
        self._rows.clear()
        self._store(rows)
        for ended in self._tracker.count(rows, self._ledgers):
            del self._ledgers[ended]


_TASK_SECONDS = 0.0005
"""About what one task costs the driver."""
_CALL_SECONDS = 0.0001
"""About what one run costs a worker, besides the simulator's own time."""
_BUSY = 0.25
"""Whole searches go to the workers when single runs would keep the driver busy for more than this share of the time."""
_MEMORY = 200
"""About how many of the latest runs count."""


class Pace:
    def __init__(self) -> None:
        self._timed = 0
        self._runs = self._run_seconds = 0.0
        self._asked = self._thinking_seconds = 0.0

    def ran(self, runs: int, seconds: float) -> None:
        self._timed += runs
        kept = _MEMORY / (_MEMORY + runs)
        self._runs, self._run_seconds = self._runs * kept + runs, self._run_seconds * kept + seconds

    def thought(self, runs: int, seconds: float) -> None:
        """The driver's arithmetic took `seconds`, and came to this many runs."""
        kept = _MEMORY / (_MEMORY + runs)
        self._asked, self._thinking_seconds = self._asked * kept + runs, self._thinking_seconds * kept + seconds

    def group(self, runs_in_job: int) -> int:
        """How many jobs a task gets: one until a run has been timed, and then most of a slice's worth."""
        if not self._runs:
            return 1
        return max(1, int(0.6 * SLICE / (runs_in_job * self._each_run)))

    def strains_driver(self, slots: int) -> bool:
        thinking = self._thinking_seconds / max(self._asked, 1)
        # The first runs to end are the quickest, and are no guide to the rest.
        return self._timed > slots and slots * (thinking + _TASK_SECONDS) > _BUSY * self._each_run

    @property
    def _each_run(self) -> float:
        return self._run_seconds / self._runs + _CALL_SECONDS
