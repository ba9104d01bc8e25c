"""A search as ask and tell: one macro-replicate, from where its ledger stands to its solution.

The scheduler, the workers and anything else that drives a search go through `SearchRunner`. It does no I/O.
"""

from collections.abc import Callable

from grsm_dist.driver.fresh_runs import FreshRuns
from grsm_dist.driver.iterations import MethodStepper, Wanting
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
        self._plan, self._emit = plan, emit
        self._steps = self._confirm() if confirming else self._solve()

    def ask(self) -> list[Trial]:
        """The pending trials. If there are none, it first does the method's arithmetic to find the next."""
        if not self.pending:
            self.pending = {trial.run: trial for trial in next(self._steps, [])}
        return list(self.pending.values())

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

    def _solve(self) -> Wanting[None]:
        last = yield from MethodStepper(self._plan, self.ledger, self._emit).search()
        self._emit((yield from FreshRuns(self._plan, self.ledger, last, self._emit).solution()))

    def _confirm(self) -> Wanting[None]:
        last = self.ledger.iterations[max(self.ledger.iterations)]
        fresh = FreshRuns(self._plan, self.ledger, last, self._emit)
        yield from fresh.confirm()
        yield from fresh.verify()
