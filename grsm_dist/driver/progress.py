"""Keeps count of a study as its rows go by: how far it is, which point leads, and whether the simulator works."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from grsm_dist.driver.backlog import Backlog
from grsm_dist.driver.idle import idle_slots
from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.selection import choose_row
from grsm_dist.errors import InputError, SimulatorError
from grsm_dist.methods.base import FAILED, INFEASIBLE, TIME
from grsm_dist.simulators.outcome import BAD_OUTPUT, EXCEPTION
from grsm_dist.store.rows import DIVERGED, OK, IterationRow, MethodError, Record, RunRow, SolutionRow

logging.getLogger("grsm_dist").addHandler(logging.NullHandler())

_MOST_FIRST_FAILURES = 20
"""Where no other point can help, a study with no good run stops when a batch, or this many runs, have stayed failed."""
_FAULT_OF_CODE = re.compile(r"^(Import|ModuleNotFound|Syntax|Indentation|Tab|Name)Error\b", re.MULTILINE)


class Progress(NamedTuple):
    runs: int
    expected_runs: int
    searches_ended: int
    searches: int
    best: Mapping[str, float]
    """The objective and constrained outputs at the best point so far; empty if there is none."""
    fresh: bool
    """Whether those come from post-replicates. If not, they are a search's own estimate."""


class Observer(Protocol):
    def update(self, progress: Progress) -> None:
        """Called often."""

    def warn(self, text: str) -> None: ...


def log_error(error: MethodError) -> None:
    logging.getLogger("grsm_dist.methods").error("macro-replicate %d, iteration %d:\n%s", *error)


def _is_plainly_broken(row: RunRow) -> bool:
    """Whether the run would have failed at any point: it gave outputs of other names, or its code cannot be called."""
    error = row.error or ""
    if row.status == BAD_OUTPUT:
        return bool(row.y) and "returned no output" in error
    uncalled = row.status == EXCEPTION and ("Traceback" not in error or ", in <module>" in error)
    return uncalled or bool(_FAULT_OF_CODE.search(error))


class ProgressTracker:
    def __init__(self, plan: Plan, backlog: Backlog, observer: Observer) -> None:
        self._plan, self._observer = plan, observer
        self.any_ok = backlog.any_ok
        self.fruitless = backlog.fruitless
        self.ended = backlog.ended
        self.leader = backlog.leader
        self.leader_ledger = backlog.ledger(self.leader.macroreplicate) if self.leader else None
        self._runs, self._runs_of_ended = backlog.runs_done, backlog.runs_of_ended
        self._incumbent: IterationRow | None = None
        self._warned: set[str] = set()
        self._first_failures = self._out_of_time = 0
        self._last_failure: RunRow | None = None
        self._fatal_run: RunRow | None = None

    @property
    def unfinished(self) -> int:
        """The searches that have no solution, or one that the time limit forced."""
        return self._plan.spec.study.macroreplicates - self.ended + self._out_of_time

    def count(self, rows: Sequence[Record], ledgers: Mapping[int, Ledger]) -> list[int]:
        """Gives the searches that these rows end."""
        solutions = []
        for row in rows:
            if type(row) is RunRow:
                self._runs += not row.attempt
                if row.status == OK:
                    self.any_ok = True
                elif self.any_ok:
                    self._warn_once(row.status, f"A run failed, and the study goes on. {self._describe(row)}")
            elif type(row) is IterationRow:
                self._note(row)
            elif type(row) is SolutionRow:
                solutions.append(row)
            elif type(row) is MethodError:
                log_error(row)
                cause = row.traceback.splitlines()[-1]
                self._warn_once("method", f"A method met an error, which is our bug: {cause}. --verbose shows where.")
        for solution in solutions:
            self.ended += 1
            self._out_of_time += solution.stop == TIME
            self.fruitless += solution.stop in (FAILED, INFEASIBLE)
            self._runs_of_ended += len(ledgers[solution.macroreplicate].attempts)
        if solutions:
            leader = choose_row(self._plan.spec, [self.leader, *solutions] if self.leader else solutions)
            if leader and leader is not self.leader:
                self.leader, self.leader_ledger = leader, ledgers[leader.macroreplicate]
        return [solution.macroreplicate for solution in solutions]

    def begin(self, slots: int) -> None:
        if advice := idle_slots(self._plan, self._plan.spec.study.macroreplicates - self.ended, slots):
            self._observer.warn(advice)

    def show(self, ended: bool = False) -> None:
        study = self._plan.spec.study
        each = self._runs_of_ended / self.ended if self.ended else self._plan.most_runs
        expected = max(round(each * study.macroreplicates) + self._plan.confirmation_runs, self._runs)
        expected = self._runs if ended else expected
        row = self.leader or self._incumbent
        best = {name: row.y[name] for name in self._plan.spec.objective.outputs if name in row.y} if row else {}
        fresh = bool(self.leader and self.leader.replicates)
        self._observer.update(Progress(self._runs, expected, self.ended, study.macroreplicates, best, fresh))

    def settle(self, row: RunRow, ends_batch: bool) -> None:
        """Takes note of a run's last attempt."""
        self.any_ok |= row.status == OK
        if not self.any_ok:
            self._first_failures += 1
            self._last_failure = row
            # A method may yet find its way out of a region where the simulator fails. Fresh runs stay where they are.
            hopeless = not row.in_budget or _is_plainly_broken(row)
            if hopeless and (ends_batch or self._first_failures >= _MOST_FIRST_FAILURES):
                self._fatal_run = row

    def check_simulator(self) -> None:
        """Raises if no run has gone well, and the simulator is plainly broken or a method has given up."""
        if (row := self._fatal_run) and not self.any_ok:
            kind = InputError if row.status == BAD_OUTPUT else SimulatorError
            mend = "Mend the simulator or the study, and run it again with --accept-changes."
            raise kind(f"the first runs all failed. {self._describe(row)}\n{mend}")

    def _note(self, row: IterationRow) -> None:
        if row.stop and row.spent and not self.any_ok:
            self._fatal_run = self._last_failure
        if row.decision == DIVERGED:
            self._warn_once(DIVERGED, f"Macro-replicate {row.macroreplicate}, iteration {row.iteration}: {row.reason}")
        if self.leader is None and self._plan.spec.objective.output in row.y:
            held = self._incumbent
            if held is None or held.macroreplicate == row.macroreplicate or self._rank(row) < self._rank(held):
                self._incumbent = row

    def _rank(self, row: IterationRow) -> tuple[bool, float]:
        objective = self._plan.spec.objective
        broken = any(b.slack(row.y.get(b.output, b.bound)) < 0 for b in objective.bounds)
        return broken, objective.sign * row.y[objective.output]

    def _describe(self, row: RunRow) -> str:
        x = self._plan.space.named(row.x)
        return f"To repeat it: x = {x!r}, seed = {row.seed}. Its status is {row.status}:\n{row.error}"

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._observer.warn(text)
