"""Takes a verification from its stored runs to its end."""

import json
from collections.abc import Callable, Iterator, Sequence

from grsm_dist.driver.evidence import Background
from grsm_dist.driver.iterations import Wanting
from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.verification.retreat import Retreat
from grsm_dist.driver.verification.strategy import allowance, next_look, next_point
from grsm_dist.driver.verification.visits import MOST_RUNS, Visit, by_visit, with_visit
from grsm_dist.spec.space import Point
from grsm_dist.store.rows import POSTREPLICATE, VERIFICATION, IterationRow, RunRow

Have = Callable[[Point, Sequence[int], bool], Wanting[list[RunRow]]]
"""Gives the runs at a point on these streams. The flag says whether stored failures may be tried again."""
_MOST_AT_A_TIME = 64
"""Larger looks would use up an ordinary allowance before a safer point could be tried."""


def _begun_at(x: Point, ledger: Ledger, runs: Sequence[RunRow]) -> Iterator[RunRow]:
    """A search that went on may have ended at several points, each with a verification of its own.

    One iteration can have had several of them, if it was cut short and finished later.
    """
    origins = {number: row.x for number, row in ledger.iterations.items()}
    for run in sorted(runs, key=lambda run: (run.started, run.run)):
        if run.stream < MOST_RUNS:
            origins[run.iteration] = run.x
        if origins.get(run.iteration) == x:
            yield run


class Verifier:
    def __init__(self, plan: Plan, ledger: Ledger, last: IterationRow) -> None:
        self._spec, self._start, self._retreat = plan.spec, last.x, Retreat(plan, ledger, last)
        runs = ledger.last_attempts(sorted(ledger.attempts))
        earlier = [run for run in runs if run.in_budget or run.purpose == POSTREPLICATE]
        self.background = Background.of(plan.space, earlier, plan.spec.objective.outputs)
        self.stored = by_visit(_begun_at(last.x, ledger, [run for run in runs if run.purpose == VERIFICATION]))
        # A look waits for its slowest run, so it has as many as the search had going.
        going = plan.spec.method.get("batch") or json.loads(last.details).get("in_flight") or 1
        self._at_a_time = min(going, _MOST_AT_A_TIME)

    def verify(self, have: Have, checked: Callable[[Point | None, Point], None] | None = None) -> Wanting[list[Visit]]:
        """A decision that stored runs show stands, whatever the allowance is now.

        `checked` is called for each of those, with the point that would be chosen today and the one that was.
        """
        ended: list[Visit] = []
        runs: list[RunRow] = []
        x = self._start
        while True:
            number, left = len(ended), allowance(self._spec) - len(runs) - sum(len(visit.runs) for visit in ended)
            look = next_look(len(runs), left, self._at_a_time)
            taken = self._stored_after(number, look, x)
            streams = range(number * MOST_RUNS + len(runs), number * MOST_RUNS + look)
            # Once a failure has been acted on, trying that run again would rewind a decision.
            runs = runs + (yield from have(x, streams, taken is None))
            visits = with_visit(self._spec, self.background, ended, runs)
            if taken is not None and checked:
                checked(next_point(visits, self._retreat), taken)
            following = next_point(visits, self._retreat) if taken is None else taken
            if following is None or len(streams) == left:
                return visits
            if following != x:
                ended, runs, x = visits, [], following

    def _stored_after(self, number: int, look: int, x: Point) -> Point | None:
        if max(self.stored.get(number, ()), default=-1) >= look:
            return x
        return next((run.x for run in self.stored.get(number + 1, {}).values()), None)
