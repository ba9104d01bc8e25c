"""One sitting of a study: take the folder, run until the study ends or is stopped, and leave the folder in order."""

import contextlib
import dataclasses
from collections.abc import Callable

import pyarrow.compute as pc

from grsm_dist.driver.backlog import Backlog, standing_solutions
from grsm_dist.driver.orders import Order
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.reconciling import reconciled
from grsm_dist.driver.scheduler import Scheduler
from grsm_dist.driver.signals import Signals
from grsm_dist.driver.tally import Observer, Tally
from grsm_dist.driver.tasks import Worker
from grsm_dist.driver.threads import one_blas_thread
from grsm_dist.errors import StoreError
from grsm_dist.execution.places import Place, open_pool
from grsm_dist.execution.pool import Pool
from grsm_dist.store.appender import Appender
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import (
    Manifest,
    StudyState,
    holds_study,
    read_code,
    read_manifest,
    store_errors,
    write_code,
    write_manifest,
)
from grsm_dist.store.reader import describe_faults, read_table
from grsm_dist.store.rows import OK, TABLES
from grsm_dist.store.writer import Writer


def conduct(order: Order, files: Files, place: Place, observer: Observer, accept_changes: bool = False) -> None:
    """Runs or continues the study in `files`. A signal raises `Stopped`, once all that has ended is stored."""
    with contextlib.ExitStack() as stack:
        with store_errors(files, "open"):
            holds_study(files)
            stack.enter_context(files.lock())
        signals = stack.enter_context(Signals())
        manifest, plan, backlog, writer = _take_over(order, files, accept_changes, observer)

        def pool() -> Pool:
            with signals.starting_ray():
                return stack.enter_context(open_pool(place, plan.spec, order.code, order.function, Worker(plan)))

        def work() -> bool:
            with contextlib.closing(writer), one_blas_thread():
                tally = Tally(plan, backlog, observer)
                Scheduler(plan, backlog, tally, pool, writer.add, signals).run()
            return tally.fruitless < tally.ended

        _record_ending(files, manifest, work)


def _record_ending(files: Files, manifest: Manifest, work: Callable[[], bool]) -> None:
    def end(state: StudyState, error: str | None = None) -> None:
        write_manifest(files, manifest.with_event(state, error or "", state=state, error=error))

    try:
        fruitful = work()
    except BaseException as error:
        with contextlib.suppress(StoreError):
            failed = isinstance(error, Exception) and not isinstance(error, StoreError)
            end("failed" if failed else "interrupted", str(error) or None)
        if isinstance(error, StoreError):
            raise StoreError(f"{error}. What was stored is safe. Resume the study once that is mended") from None
        raise
    if fruitful:
        end("finished")
    else:
        end("failed", "Every search failed or found nothing feasible.")


def _take_over(
    order: Order, files: Files, accept_changes: bool, observer: Observer
) -> tuple[Manifest, Plan, Backlog, Writer]:
    with store_errors(files, "read"):
        stored = read_manifest(files) if holds_study(files) else None
    spec = order.plan.spec
    tables = {table: read_table(files, table, spec) for table in TABLES}
    runs, iterations, solutions = (contents.rows for contents in tables.values())
    good = pc.sum(pc.equal(runs["status"], OK)).as_py() or 0
    manifest = reconciled(stored, order, files.location, accept_changes, good > 0, good < len(runs))
    plan = dataclasses.replace(order.plan, revision=manifest.revision)

    if stored is None or read_code(files, manifest.code)[1]:
        write_code(files, manifest.code, order.code.contents)
    faults = [fault for table, contents in tables.items() for fault in describe_faults(table, contents)]
    for fault in faults:
        observer.warn(f"{fault}. What it held is simulated or worked out again; damaged parts are kept in damaged/.")
        manifest = manifest.with_event("damage", fault)
    with store_errors(files, "write"):
        appenders = {table: Appender(files, table, spec, contents) for table, contents in tables.items()}
        if stored is not None:
            raised, mended = spec.study.budget > stored.spec().study.budget, manifest.revision > stored.revision
            standing = standing_solutions(runs, iterations, solutions, raised, mended, spec.study.postreplicates)
            # This comes before the new settings are written, or a kill could leave them with outdated solutions.
            if len(standing) < len(solutions):
                write_manifest(files, stored.model_copy(update={"state": "running"}))
                appenders["solutions"].replace(standing)
            solutions = standing
    write_manifest(files, manifest)
    return manifest, plan, Backlog(plan, runs, iterations, solutions), Writer(files, appenders)
