"""Takes over a study folder: locks it, checks the order against it, and clears up after any kill or damage."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow.compute as pc

from grsm_dist.driver.backlog import Backlog, standing_solutions
from grsm_dist.driver.orders import Order
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.reconciling import reconciled, reopened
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
from grsm_dist.store.reader import faults_in, read_table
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
    if stored is not None:
        opened = reopened(stored)
        for fault in faults_in(tables, stored.parts):
            observer.warn(f"{fault}. What it held is made again. Damaged parts are kept in damaged/.")
            opened, manifest = opened.with_event("damage", fault), manifest.with_event("damage", fault)
        # The old settings stay until the solutions that the new ones outdate are gone, in case of a kill in between.
        write_manifest(files, opened)
        raised, mended = spec.study.budget > stored.spec().study.budget, manifest.revision > stored.revision
        solutions = standing_solutions(runs, iterations, solutions, raised, mended, spec.study.postreplicates)
    with store_errors(files, "write"):
        appenders = {table: Appender(files, table, spec, contents) for table, contents in tables.items()}
        if len(solutions) < len(tables["solutions"].rows):
            appenders["solutions"].replace(solutions)
    write_manifest(files, manifest)
    return Holding(manifest, plan, Backlog(plan, runs, iterations, solutions), appenders)
