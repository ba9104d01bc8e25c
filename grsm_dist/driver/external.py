"""Drives a study whose runs the user makes: hands out those that are due, and stores the results that are told.

Theory of operation
-------------------
Days may pass between two calls, so no process or lock outlives one. Each call takes the lock, does what a resume does,
stores its rows, and leaves the folder `waiting`. As on any resume, the runs that are due follow from the stored rows.
A caller that finds the folder as it left it goes on with the search that it has in memory, which comes to the same.

Only one thing is stored for the sake of this: an event `asked`, with the numbers of the runs that were handed out. It
shows a run that was never asked for, and one whose number may stand for another point since the settings changed.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grsm_dist.driver.backlog import Backlog
from grsm_dist.driver.ledger import Trial
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.progress import Progress, log_error
from grsm_dist.driver.request import Overrides, StudyRequest, planned
from grsm_dist.driver.resume import OpenStudy, open_for_writing, reopened
from grsm_dist.driver.reuse.copying import split_runs
from grsm_dist.driver.reuse.sources import Source
from grsm_dist.driver.search import SearchRunner
from grsm_dist.driver.selection import choose_row
from grsm_dist.errors import InputError, blaming
from grsm_dist.methods.base import FAILED, INFEASIBLE
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.outcome import Outcome, Result
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec
from grsm_dist.spec.reading import read_tables, with_overrides
from grsm_dist.stats.arrays import one_blas_thread
from grsm_dist.store.columns import to_rows
from grsm_dist.store.files import Files, refusal
from grsm_dist.store.manifest import Manifest, holds_study, read_manifest, store_errors, write_manifest
from grsm_dist.store.reader import part_paths, read_table
from grsm_dist.store.rows import OK, MethodError, Record, RunRow, SolutionRow
from grsm_dist.store.writer import Writer

ASKED = "asked"
_MOVING_POINTS = "setting", "versions"
"""The events after which a run's number may stand for another point."""
_LOCK_SECONDS = 60.0
"""How long a call waits for another's to end."""


def request_of(tables: Mapping[str, Any], folder: Path, reuse: Sequence[Source]) -> StudyRequest:
    """Paths in `tables` are relative to `folder`."""
    plan, sources = planned(_without_simulator(tables), folder, reuse)
    return StudyRequest(_checked(plan), Code(""), sources=sources)


def request_in_file(path: Path, overrides: Overrides, reuse: Sequence[Source]) -> StudyRequest:
    with blaming(path):
        return request_of(with_overrides(read_tables(path), overrides), path.parent, reuse)


def request_in_folder(files: Files, overrides: Overrides = ()) -> StudyRequest:
    manifest = read_manifest(files)
    _refuse_simulator(files, manifest)
    with blaming(files.location):
        spec = validate(Spec, _without_simulator(with_overrides(manifest.study, overrides)))
        return StudyRequest(_checked(Plan.of(spec.after_budget(manifest.spec().highest_budget))), Code(""))


def _without_simulator(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Of any `[simulator]` table only `params` count, which formulas can use."""
    simulator = tables.get("simulator")
    params = simulator.get("params", {}) if isinstance(simulator, Mapping) else {}
    return {**tables, "simulator": {"function": None, "command": None, "params": params, "retries": 0}}


def _checked(plan: Plan) -> Plan:
    if plan.spec.study.macroreplicates > 1:
        raise InputError("study.macroreplicates: ask and tell makes one search. Set it to 1, or leave it out")
    if plan.spec.study.time_limit is not None:
        raise InputError("study.time_limit: ask and tell keeps no time. Leave it out. To end early, lower the budget")
    return plan


def _refuse_simulator(files: Files, manifest: Manifest) -> None:
    if not manifest.spec().simulator.external:
        raise InputError(
            f"{files.location}: holds a study with a simulator of its own, which makes its runs. "
            "Continue it with `grsm resume`, or name a new folder for ask and tell"
        )


def told_runs(files: Files) -> dict[int, RunRow]:
    """By number. A new folder has none."""
    with store_errors(files, "read"):
        if not holds_study(files):
            return {}
    spec = read_manifest(files).spec()
    own, _ = split_runs(read_table(files, "runs", spec).rows)
    return {row.run: row for row in to_rows("runs", own, spec.inputs)}


@dataclass(frozen=True)
class _Warnings:
    warn: Callable[[str], None]

    def update(self, progress: Progress) -> None:
        """A call is over too soon to show any."""


class ExternalStudy:
    """A folder, and the search in it as this process last saw it."""

    def __init__(
        self, files: Files, request: StudyRequest | None, warn: Callable[[str], None], accept_changes: bool = False
    ) -> None:
        """`request` begins the study or changes its settings, once. After that the folder's own hold."""
        self.files, self._request, self._observer = files, request, _Warnings(warn)
        self._accept_changes = accept_changes
        self._search: ExternalSearch | None = None
        self._guard = threading.Lock()

    @contextlib.contextmanager
    def opened(self) -> Iterator["ExternalSearch"]:
        """Whatever the search is told within the block is on disk once the block has ended, also by a refusal."""
        with self._guard, one_blas_thread(), contextlib.ExitStack() as stack:
            search = self._when_free(stack)
            self._search = None  # If it is cut short anywhere, only the folder knows how far it came.
            search.advance()
            try:
                yield search
            except InputError:
                search.save()
                self._search = search
                raise
            search.save()
            self._search = search

    def _when_free(self, stack: contextlib.ExitStack) -> "ExternalSearch":
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                return self._kept(stack) or self._resumed(stack)
            except InputError as error:
                if error.args != refusal(self.files.location).args or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def _kept(self, stack: contextlib.ExitStack) -> "ExternalSearch | None":
        if self._search is None:
            return None
        with contextlib.ExitStack() as lock:
            with store_errors(self.files, "open"):
                lock.enter_context(self.files.lock())
            left = self._search.manifest
            if read_manifest(self.files).model_dump_json() != left.model_dump_json():
                return None
            if part_paths(self.files) != left.parts:
                return None
            stack.enter_context(lock.pop_all())
        return self._search

    def _resumed(self, stack: contextlib.ExitStack) -> "ExternalSearch":
        files = self.files
        with store_errors(files, "open"):
            if holds_study(files):
                _refuse_simulator(files, read_manifest(files))
        request = self._request or request_in_folder(files)
        opened = stack.enter_context(open_for_writing(request, files, self._observer, self._accept_changes))
        self._request = None
        return ExternalSearch(files, opened)


class ExternalSearch:
    """The one search of an open folder, with the runs that confirm its answer."""

    def __init__(self, files: Files, opened: OpenStudy) -> None:
        self._files, self._appenders = files, opened.appenders
        self.manifest: Manifest = opened.manifest
        self.plan: Plan = opened.plan
        self.told = told_runs(files)
        self._asked, self._asked_earlier = _asked_in(self.manifest)
        self._rows: list[Record] = []
        self._is_fruitless = bool(opened.backlog.fruitless)
        self._runners = self._in_turn(opened.backlog)
        self._runner = next(self._runners, None)

    @property
    def pending(self) -> Mapping[int, Trial]:
        return self._runner.pending if self._runner else {}

    def ask(self) -> list[Trial]:
        """The runs that are due, by number."""
        if new := sorted(self.pending.keys() - self._asked):
            self.manifest = self.manifest.with_event(ASKED, f"runs {_spans(new)}")
            write_manifest(self._files, self.manifest)
            self._asked.update(new)
        return [self.pending[run] for run in sorted(self.pending)]

    def find(self, run: int, with_point: bool) -> Trial:
        """The run of this number, due or told. `with_point` is whether the caller will check its point."""
        if run in self.told:
            return Trial.of(self.told[run])
        if run not in self._asked and run not in self._asked_earlier:
            raise InputError("was never asked for")
        if run not in self.pending:
            raise InputError("is no longer asked for, since the study has changed")
        if run in self._asked_earlier and not with_point:
            raise InputError(
                "may have stood for another point before the study's settings or software changed. Give its inputs too"
            )
        return self.pending[run]

    def tell(self, trial: Trial, result: Result) -> None:
        """`trial` is pending."""
        assert self._runner is not None
        self._runner.tell(trial, Outcome(result, time.time(), 0.0, ""))
        self.told[trial.run] = self._runner.ledger.attempts[trial.run][-1]

    def advance(self) -> None:
        """Does the method's arithmetic, until runs are due or the study has ended."""
        while self._runner and not self._runner.ask():
            self._runner = next(self._runners, None)

    def save(self) -> None:
        if not self._rows and self.manifest.state != "running":
            return
        if self.manifest.state != "running":
            self.manifest = reopened(self.manifest)
            write_manifest(self._files, self.manifest)
        with contextlib.closing(Writer(self._files, self._appenders)) as writer:
            # The results are safe before the arithmetic, which may be slow and be interrupted.
            writer.add(self._rows)
            writer.flush()
            self._rows.clear()
            self.advance()
            writer.add(self._rows)
            self._rows.clear()
        manifest = self.manifest.model_copy(update={"state": "waiting", "parts": part_paths(self._files)})
        if not self.pending:
            error = "The search failed or found nothing feasible." if self._is_fruitless else None
            error = (
                error if any(row.status == OK for row in self.told.values()) or not self.told else "Every run failed."
            )
            state = "failed" if error else "finished"
            manifest = manifest.with_event(state, error or "", state=state, error=error)
        write_manifest(self._files, manifest)
        self.manifest = manifest

    def _in_turn(self, backlog: Backlog) -> Iterator[SearchRunner]:
        self._leader = backlog.leader
        ledger = backlog.pop() if backlog.left else None
        if ledger:
            yield SearchRunner(self.plan, ledger, self._emit)
        if self._leader and self.plan.confirmation_runs:
            yield SearchRunner(self.plan, ledger or backlog.ledger(0), self._emit, confirming=True)

    def _emit(self, row: Record) -> None:
        if type(row) is MethodError:
            log_error(row)
            return
        if type(row) is SolutionRow:
            self._leader, self._is_fruitless = choose_row(self.plan.spec, [row]), row.stop in (FAILED, INFEASIBLE)
        self._rows.append(row)


def _spans(runs: Iterable[int]) -> str:
    """Rising numbers, as in `0-9, 12`."""
    groups = itertools.groupby(enumerate(runs), key=lambda pair: pair[1] - pair[0])
    spans = ([run for _, run in group] for _, group in groups)
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _asked_in(manifest: Manifest) -> tuple[set[int], set[int]]:
    """The runs that were handed out since the last change that could move a point, and those before it."""
    since: set[int] = set()
    before: set[int] = set()
    for event in manifest.events:
        if event.kind in _MOVING_POINTS:
            since, before = set(), before | since
        elif event.kind == ASKED:
            for span in event.detail.removeprefix("runs ").split(", "):
                ends = span.split("-")
                since.update(range(int(ends[0]), int(ends[-1]) + 1))
    return since, before
