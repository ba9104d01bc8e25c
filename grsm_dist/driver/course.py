"""One macro-replicate from where its ledger stands to its solution. The driver and the workers run this same code."""

from collections.abc import Callable

from grsm_dist.driver.judging import Judge
from grsm_dist.driver.ledger import Ledger, Request
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.searching import Searcher, Wanting
from grsm_dist.execution.outcome import Outcome
from grsm_dist.store.rows import KeptFile, Record, RunRow


class Course:
    """Call `advance`, have each attempt made and pass it to `record`, and repeat when nothing is `unsettled`."""

    def __init__(self, plan: Plan, ledger: Ledger, emit: Callable[[Record], None], confirming: bool = False) -> None:
        """With `confirming`, the search has ended, and the course is that of its confirmation runs."""
        self.ledger = ledger
        self.unsettled = 0
        self._plan, self._emit = plan, emit
        self._steps = self._confirm() if confirming else self._solve()

    def advance(self) -> list[Request]:
        """Does the method's arithmetic. Gives the attempts that are wanted next, and none at the end."""
        wanted = next(self._steps, [])
        self.unsettled = len(wanted)
        return wanted

    def record(self, request: Request, outcome: Outcome) -> Request | None:
        """Gives the retry, if the attempt failed and the run has one left."""
        (status, y, extra, error, kept), started, seconds, node = outcome
        row = RunRow(*request, status, y, extra, started, seconds, node, error, self._plan.revision)
        for name, content in kept:
            self._emit(KeptFile(row.macroreplicate, row.run, row.attempt, name, content))
        self.ledger.add(row)
        self._emit(row)
        retry = self.ledger.next_attempt(row.run, self._plan)
        self.unsettled -= retry is None
        return retry

    def _solve(self) -> Wanting[None]:
        last = yield from Searcher(self._plan, self.ledger).search(self._emit)
        self._emit((yield from Judge(self._plan, self.ledger, last).solution()))

    def _confirm(self) -> Wanting[None]:
        return Judge(self._plan, self.ledger, self.ledger.iterations[max(self.ledger.iterations)]).confirm()
