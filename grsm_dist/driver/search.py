"""A search as ask and tell: one macro-replicate, from where its ledger stands to its solution.

The scheduler, the workers and anything else that drives a search go through `SearchRunner`. It does no I/O.
"""

from collections import deque
from collections.abc import Callable

from grsm_dist.driver.fresh_runs import FreshRuns
from grsm_dist.driver.iterations import MethodStepper, Overlapping, Wanting
from grsm_dist.driver.ledger import Ledger, Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.simulators.outcome import Outcome
from grsm_dist.store.rows import KeptFile, Record, RunRow


class SearchRunner:
    """`ask` for trials and `tell` their outcomes, in any order, until `ask` gives none. New rows go to `emit`."""

    def __init__(self, plan: Plan, ledger: Ledger, emit: Callable[[Record], None], confirming: bool = False) -> None:
        """With `confirming`, the search has ended, and the trials confirm and verify its point."""
        self.ledger = ledger
        self.pending: dict[int, Trial] = {}
        """The trials that were handed out and have no outcome yet, by run."""
        self.slots = 1
        """How many runs an asynchronous search keeps going, unless its method has a `batch`."""
        self._plan, self._emit = plan, emit
        self._stepper = MethodStepper(plan, ledger, emit)
        self._steps = self._confirm() if confirming else self._solve(out_of_time=False)
        self._waiting: deque[Trial] = deque()
        """Trials that are chosen, and not handed out yet."""
        self._overlaps = self._out_of_time = False

    def ask(self) -> list[Trial]:
        """The pending trials. If there is room for more, it first does the method's arithmetic to find them."""
        self.more()
        return list(self.pending.values())

    def more(self) -> list[Trial]:
        """The trials that can be run now and were not handed out before."""
        if self._out_of_time:
            if self.pending:
                return []
            self._steps, self._out_of_time = self._solve(out_of_time=True), False
        most = self._stepper.in_flight = self._plan.in_flight(self.slots)
        new, pending, waiting = [], self.pending, self._waiting
        while True:
            while waiting and (len(pending) < most or not waiting[0].in_budget):
                new.append(trial := waiting.popleft())
                pending[trial.run] = trial
            if waiting or (pending and (not self._overlaps or len(pending) >= most)):
                return new
            if (wanted := next(self._steps, None)) is None:
                return new
            self._overlaps = isinstance(wanted, Overlapping)
            waiting.extend(trial for trial in wanted if trial.run not in pending)

    def withdraw(self, trial: Trial) -> None:
        """A search run comes too late to start. Once no other is pending, the search ends with the runs that it has."""
        del self.pending[trial.run]
        self._waiting.clear()
        self._out_of_time = True

    def tell(self, trial: Trial, outcome: Outcome) -> Trial | None:
        """Gives the retry, which is then pending, if the attempt failed and the run has one left."""
        if self.pending.get(trial.run) != trial:
            raise ValueError(f"attempt {trial.attempt} at run {trial.run} is not pending")
        (status, y, extra, error, kept), started, seconds, node = outcome
        row = RunRow(*trial, status, y, extra, started, seconds, node, error, self._plan.revision)
        for name, content in kept:
            self._emit(KeptFile(row.macroreplicate, row.run, row.attempt, name, content))
        self.ledger.add(row)
        self._emit(row)
        del self.pending[row.run]
        if retry := self.ledger.next_attempt(row.run, self._plan):
            self.pending[row.run] = retry
        return retry

    def _solve(self, out_of_time: bool) -> Wanting[None]:
        last = yield from self._stepper.search(out_of_time)
        self._emit((yield from FreshRuns(self._plan, self.ledger, last, self._emit).solution()))

    def _confirm(self) -> Wanting[None]:
        last = self.ledger.iterations[max(self.ledger.iterations)]
        yield from FreshRuns(self._plan, self.ledger, last, self._emit).confirm_and_verify()
