"""What a study folder still lacks: the searches that are unfinished or not begun."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.selection import choose_in_table
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, TIME
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.rows import AFTER_CHOICE, CUT, OK


def standing_solutions(
    runs: pa.Table, iterations: pa.Table, solutions: pa.Table, raised: bool, mended: bool, postreplicates: int
) -> pa.Table:
    """The solutions that still stand: their rows are all there, and no new time, budget or mend reopens them."""
    ended = numbers(solutions, "macroreplicate")
    counted = pc.and_(pc.equal(runs["status"], OK), pc.invert(pc.is_in(runs["purpose"], pa.array(AFTER_CHOICE))))
    size = int(ended.max(initial=0)) + 1
    runs_ok = np.bincount(runs["macroreplicate"].filter(counted).to_numpy(), minlength=size)[ended]
    steps = np.bincount(numbers(iterations, "macroreplicate"), minlength=size)[ended]
    stands = (runs_ok == numbers(solutions, "runs_ok")) & (steps == numbers(solutions, "iterations"))
    stands &= ~_stopped(solutions, TIME)
    if raised:
        # One that is infeasible for another reason than its budget gets its solution back, with no new run.
        stands &= ~_stopped(solutions, BUDGET, INFEASIBLE)
    if mended:
        stands &= ~_stopped(solutions, FAILED) & (numbers(solutions, "replicates") == postreplicates)
    return solutions.filter(stands)


def standing_iterations(iterations: pa.Table, solutions: pa.Table) -> pa.Table:
    """Without those that ended a search early which is now to go on."""
    ended = pc.is_in(iterations["macroreplicate"], solutions["macroreplicate"].combine_chunks())
    return iterations.filter(pc.or_(ended, pc.not_equal(iterations["decision"], CUT)))


def count_fruitless(solutions: pa.Table) -> int:
    """How many searches failed or found nothing feasible."""
    return int(_stopped(solutions, FAILED, INFEASIBLE).sum())


def _stopped(solutions: pa.Table, *stops: str) -> NDArray[np.bool_]:
    return np.asarray(pc.is_in(solutions["stop"], pa.array(stops)).to_numpy(), dtype=bool)


class Backlog:
    """Hands out the ledger of each search that has no solution. Only one that is asked for becomes Python objects."""

    def __init__(self, plan: Plan, runs: pa.Table, iterations: pa.Table, solutions: pa.Table) -> None:
        ended = numbers(solutions, "macroreplicate")
        self._inputs = plan.spec.inputs
        self.ended = len(ended)
        self.fruitless = count_fruitless(solutions)
        self.left = plan.spec.study.macroreplicates - self.ended
        self.any_ok = bool(pc.any(pc.equal(runs["status"], OK)).as_py())
        self.leader = choose_in_table(plan.spec, solutions)
        self._is_ended = np.zeros(int(ended.max(initial=-1)) + 1, dtype=bool)
        self._is_ended[ended] = True
        first_attempts = numbers(runs, "macroreplicate")[numbers(runs, "attempt") == 0]
        self.runs_done = len(first_attempts)
        self.runs_of_ended = int(np.isin(first_attempts, ended).sum())
        needless = ended[ended != self.leader.macroreplicate] if self.leader else ended
        self._tables = {"runs": _by_search(runs, needless), "iterations": _by_search(iterations, needless)}
        self._numbers = self._unended()
        self._last_begun = int(numbers(runs, "macroreplicate").max(initial=-1))
        self._next = 0

    def drop_unbegun(self) -> None:
        """Leaves for a later call the searches that come after the last with a stored run."""
        ended = np.flatnonzero(self._is_ended)
        begun = self._last_begun + 1 - self._next - int(((ended >= self._next) & (ended <= self._last_begun)).sum())
        self.left = min(self.left, max(begun, 0))

    def pop(self) -> Ledger:
        self.left -= 1
        number = next(self._numbers)
        self._next = number + 1
        return self.ledger(number)

    def ledger(self, macroreplicate: int) -> Ledger:
        """The stored rows of an unfinished search, or of the leader."""
        rows = []
        for name, (owners, table) in self._tables.items():
            if len(owners) and macroreplicate <= owners[-1]:
                start, end = owners.searchsorted([macroreplicate, macroreplicate + 1])
                rows += to_rows(name, table.slice(start, end - start), self._inputs)
        return Ledger(macroreplicate, rows)

    def _unended(self) -> Iterator[int]:
        yield from map(int, np.flatnonzero(~self._is_ended))
        yield from range(len(self._is_ended), 2**62)


def _by_search(table: pa.Table, needless: NDArray[Any]) -> tuple[NDArray[Any], pa.Table]:
    """The rows of all other searches, by search and then in the order of writing, and the search of each."""
    owners = numbers(table, "macroreplicate")
    needed = ~np.isin(owners, needless)
    order = np.argsort(owners[needed], kind="stable")
    return owners[needed][order], table.filter(needed).take(order)
