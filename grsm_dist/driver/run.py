"""Runs a study: opens its folder, goes on until the study ends or is stopped, and leaves the folder in order."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace

from grsm_dist.driver.progress import Observer, ProgressTracker
from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.resume import open_for_writing
from grsm_dist.driver.sameness import FileRecorder
from grsm_dist.driver.scheduler import Scheduler
from grsm_dist.driver.signals import Signals, Stopped
from grsm_dist.driver.tasks import Worker
from grsm_dist.errors import StoreAwayError, StoreError
from grsm_dist.execution.backends import Backend, open_pool, packed, run_once
from grsm_dist.execution.pool import Pool
from grsm_dist.formatting import counted
from grsm_dist.simulators.outcome import Result
from grsm_dist.stats.arrays import one_blas_thread
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import OUT_OF_TIME, StudyState, store_errors, write_manifest
from grsm_dist.store.reader import part_paths
from grsm_dist.store.rows import RunRow
from grsm_dist.store.writer import Writer


def prepare_study(request: StudyRequest, files: Files, observer: Observer, accept_changes: bool = False) -> None:
    """Stores the study and its simulator, so that `resume` can take it from there. Runs nothing."""
    with open_for_writing(request, files, observer, accept_changes) as opened:
        for appender in opened.appenders.values():
            with store_errors(files, "write"):
                appender.finish()


def run_study(
    request: StudyRequest,
    files: Files,
    backend: Backend,
    observer: Observer,
    accept_changes: bool = False,
    deadline: float = math.inf,
) -> None:
    """Runs or continues the study in `files`. A signal raises `Stopped`, once all that has ended is stored.

    A `deadline`, on the wall clock, acts as a time limit does.
    """
    deadline = min(deadline, time.time() + (request.plan.spec.study.time_limit or math.inf))
    config = packed(backend, request.config, request.function)
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(Signals())
        stack.enter_context(_signals_ending_waits(files, signals, observer))

        def repeat(row: RunRow, hidden: tuple[str, ...]) -> Result:
            with signals.at_once(), one_blas_thread():
                return run_once(replace(config, hidden=hidden), request.code, request.function, row.x, row.seed)

        manifest, plan, backlog, appenders = stack.enter_context(
            open_for_writing(request, files, observer, accept_changes, repeat)
        )
        recorder = FileRecorder(files, manifest, request, repeat, observer.warn)

        def pool() -> Pool:
            with signals.starting_ray():
                simulator = plan.spec.simulator, replace(config, hidden=manifest.unlisted.made), request.code
                return stack.enter_context(
                    open_pool(backend, *simulator, request.function, Worker(plan), recorder.record, observer.warn)
                )

        def end(state: StudyState, error: str | None = None, detail: str = "") -> None:
            ended = recorder.manifest.with_event(
                state, error or detail, state=state, error=error, parts=part_paths(files)
            )
            write_manifest(files, ended)

        tracker = ProgressTracker(plan, backlog, observer)
        try:
            with contextlib.closing(Writer(files, appenders)) as writer, one_blas_thread():
                Scheduler(plan, backlog, tracker, pool, writer.add, signals, deadline).run()
        except StoreError as error:
            raise type(error)(f"{error}. What was stored is safe. Resume the study once that is mended") from None
        except BaseException as error:
            with contextlib.suppress(StoreError):
                end("failed" if isinstance(error, Exception) else "interrupted", str(error) or None)
            raise
        if tracker.fruitless < tracker.ended or tracker.unfinished:
            end("finished", detail=OUT_OF_TIME if tracker.unfinished else "")
            if tracker.unfinished:
                left = f"{tracker.unfinished:,} of {counted(plan.spec.study.macroreplicates, 'search', 'searches')}"
                observer.warn(f"The time limit left {left} unfinished. Run or resume the study again to go on.")
        else:
            end("failed", "Every search failed or found nothing feasible.")


@contextlib.contextmanager
def _signals_ending_waits(files: Files, signals: Signals, observer: Observer) -> Iterator[None]:
    """A study that is told to stop while its storage is away ends as stopped, so that its job is not requeued."""
    files.patience.stopping = lambda: bool(signals.received)
    try:
        yield
    except StoreAwayError as error:
        if not signals.received:
            raise
        observer.warn(f"{error}.")
        raise Stopped(signals.received, stored=False) from None
