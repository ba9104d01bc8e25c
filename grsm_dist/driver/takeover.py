"""Takes over a study folder: locks it, checks the order against it, and clears up after any kill or damage."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow.compute as pc

from grsm_dist.driver.backlog import Backlog, standing_solutions
from grsm_dist.driver.orders import Order
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.reconciling import reconciled
from grsm_dist.driver.tally import Observer
from grsm_dist.store.appender import Appender
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import (
    Manifest,
    holds_study,
    read_code,
    read_manifest,
    store_errors,
    write_code,
    write_manifest,
)
from grsm_dist.store.reader import describe_faults, read_table
from grsm_dist.store.rows import OK, TABLES


class Holding(NamedTuple):
    manifest: Manifest
    plan: Plan
    backlog: Backlog
    appenders: dict[str, Appender]


@contextlib.contextmanager
def taken_over(order: Order, files: Files, observer: Observer, accept_changes: bool) -> Iterator[Holding]:
    with contextlib.ExitStack() as stack:
        with store_errors(files, "open"):
            holds_study(files)  # A folder that is not ours is refused before a lock is put in it.
            stack.enter_context(files.lock())
        yield _put_in_order(order, files, observer, accept_changes)


def _put_in_order(order: Order, files: Files, observer: Observer, accept_changes: bool) -> Holding:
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
    return Holding(manifest, plan, Backlog(plan, runs, iterations, solutions), appenders)
