"""One sitting of a study: take the folder, run until the study ends or is stopped, and leave the folder in order."""

import contextlib

from grsm_dist.driver.orders import Order
from grsm_dist.driver.scheduler import Scheduler
from grsm_dist.driver.signals import Signals
from grsm_dist.driver.takeover import taken_over
from grsm_dist.driver.tally import Observer, Tally
from grsm_dist.driver.tasks import Worker
from grsm_dist.driver.threads import one_blas_thread
from grsm_dist.errors import StoreError
from grsm_dist.execution.places import Place, open_pool
from grsm_dist.execution.pool import Pool
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import StudyState, store_errors, write_manifest
from grsm_dist.store.reader import part_paths
from grsm_dist.store.writer import Writer


def prepare(order: Order, files: Files, observer: Observer, accept_changes: bool = False) -> None:
    """Stores the study and its simulator, so that `resume` can take it from there. Runs nothing."""
    with taken_over(order, files, observer, accept_changes) as holding:
        for appender in holding.appenders.values():
            with store_errors(files, "write"):
                appender.finish()


def conduct(order: Order, files: Files, place: Place, observer: Observer, accept_changes: bool = False) -> None:
    """Runs or continues the study in `files`. A signal raises `Stopped`, once all that has ended is stored."""
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(Signals())
        manifest, plan, backlog, appenders = stack.enter_context(taken_over(order, files, observer, accept_changes))

        def pool() -> Pool:
            with signals.starting_ray():
                return stack.enter_context(open_pool(place, plan.spec, order.code, order.function, Worker(plan)))

        def end(state: StudyState, error: str | None = None) -> None:
            ended = manifest.with_event(state, error or "", state=state, error=error, parts=part_paths(files))
            write_manifest(files, ended)

        tally = Tally(plan, backlog, observer)
        try:
            with contextlib.closing(Writer(files, appenders)) as writer, one_blas_thread():
                Scheduler(plan, backlog, tally, pool, writer.add, signals).run()
        except StoreError as error:
            raise StoreError(f"{error}. What was stored is safe. Resume the study once that is mended") from None
        except BaseException as error:
            with contextlib.suppress(StoreError):
                end("failed" if isinstance(error, Exception) else "interrupted", str(error) or None)
            raise
        if tally.fruitless < tally.ended:
            end("finished")
        else:
            end("failed", "Every search failed or found nothing feasible.")
