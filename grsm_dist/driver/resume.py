"""Opens a study folder for writing: locks it, checks the request against it, and clears up after a kill or damage.

Theory of operation
-------------------
Nothing is saved for the sake of resuming. The tables are the whole state, and a new study is a resume with no rows.
Its first rows may be runs that it reuses (`reuse`), which are kept apart from its own in all that follows.

1. The lock is taken, so there is one driver.
2. The request is compared with `study.json`. A different question is refused. A higher budget is an extension,
   and a lower one ends an unfinished study sooner. Changed
   code needs the user's word, and begins a new *revision*, in which failed runs get new retries. `sameness`
   looks at what the stored copy of the code does not show.
3. Damaged parts are set aside, and so are the tables of a simulator that never worked. A solution stands only if all
   the rows that it counts are there, and nothing reopens it. The others are removed before the new settings are
   written, so a kill in between is mended by the next resume.
4. Each search with no solution gets a ledger of its stored rows (`backlog`). Its method starts from the last stored
   state, and asks for the same runs as before, since its random numbers depend on the iteration alone. Those in the
   ledger are not made again (`iterations`). If it asks for others, the stored ones stay in its history, and the
   iteration is marked `diverged`.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.driver.backlog import Backlog, standing_iterations, standing_solutions
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.progress import Observer
from grsm_dist.driver.request import StudyRequest, how_to_tell
from grsm_dist.driver.reuse.copying import Copy, check_sources, copy_again, new_copy, split_runs, stored_copy
from grsm_dist.driver.sameness import MEND, Repeat, changed_results, changed_simulator, code_record, function_record
from grsm_dist.errors import DifferentStudyError, InputError
from grsm_dist.methods.version import version_of
from grsm_dist.spec.changes import Change, changes_between
from grsm_dist.spec.model import Spec
from grsm_dist.store.appender import Appender
from grsm_dist.store.columns import to_rows
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import (
    Manifest,
    UnlistedFiles,
    current_versions,
    holds_study,
    read_code,
    read_manifest,
    store_errors,
    write_code,
    write_manifest,
)
from grsm_dist.store.parts import ABANDONED, set_aside
from grsm_dist.store.reader import faults_in, read_table
from grsm_dist.store.rows import OK, TABLES


class OpenStudy(NamedTuple):
    manifest: Manifest
    plan: Plan
    backlog: Backlog
    appenders: dict[str, Appender]


@contextlib.contextmanager
def open_for_writing(
    request: StudyRequest, files: Files, observer: Observer, accept_changes: bool, repeat: Repeat | None = None
) -> Iterator[OpenStudy]:
    with contextlib.ExitStack() as stack:
        with store_errors(files, "open"):
            begun = holds_study(files)  # A folder that is not ours is refused before a lock is put in it.
        copy = (
            new_copy(request, accept_changes, repeat, observer.warn)
            if request.plan.problem.reuses and not begun
            else None
        )
        with store_errors(files, "open"):
            stack.enter_context(files.lock())
        yield _recover(request, files, observer, accept_changes, repeat, copy)


def _recover(
    request: StudyRequest,
    files: Files,
    observer: Observer,
    accept_changes: bool,
    repeat: Repeat | None,
    copy: Copy | None,
) -> OpenStudy:
    with store_errors(files, "read"):
        stored = read_manifest(files) if holds_study(files) else None
    if stored:
        request = dataclasses.replace(request, plan=request.plan.continuing(stored.spec()))
    spec = request.plan.spec
    # A request with other inputs is refused below, and until then must not decide the columns' types.
    as_stored = spec.model_copy(update={"inputs": stored.spec().inputs}) if stored else spec
    tables = {table: read_table(files, table, as_stored) for table in TABLES}
    runs, iterations, solutions = (contents.rows for contents in tables.values())
    runs, earlier = split_runs(runs)
    counts = {"runs": len(runs), "iterations": len(iterations), "solutions": len(solutions)}
    if newest_version(iterations) > request.plan.method.version.number:
        raise InputError(f"{files.location}: a newer grsm-dist, with a newer method, has run this study. Upgrade")
    good = pc.sum(pc.equal(runs["status"], OK)).as_py() or 0

    def other_results() -> list[str]:
        return changed_results(stored, request, runs, repeat, observer.warn) if stored and repeat else []

    manifest = updated_manifest(
        stored, request, files.location, accept_changes, good > 0, good < len(runs), other_results
    )
    if stored:
        check_sources(request, stored.reused, files.location, observer.warn)
        whole = stored_copy(earlier, spec, stored.reused)
        reused = copy_again(request, stored.reused, files.location) if whole is None else whole
    else:
        whole, reused = None if copy else (), copy.runs if copy else ()
        manifest = manifest.model_copy(update={"reused": copy and copy.record})
    plan = dataclasses.replace(request.plan, revision=manifest.revision).with_reused(reused)

    if stored is None or read_code(files, manifest.code)[1]:
        write_code(files, manifest.code, request.code.contents)
    if stored is not None:
        opened = reopened(stored)
        for fault in faults_in(tables, stored.parts):
            observer.warn(f"{fault}. What it held is made again. Damaged parts are kept in damaged/.")
            opened, manifest = opened.with_event("damage", fault), manifest.with_event("damage", fault)
        # The old settings stay until the solutions that the new ones outdate are gone, in case of a kill in between.
        write_manifest(files, opened)
        raised, mended = spec.study.budget > stored.spec().study.budget, manifest.revision > stored.revision
        solutions = standing_solutions(runs, iterations, solutions, raised, mended, spec.study.postreplicates)
        iterations = standing_iterations(iterations, solutions)
    if stored and not good and manifest.revision > stored.revision:
        # What a method did to get away from a simulator that never worked is no part of the search. It begins anew.
        runs, iterations, solutions = runs.filter(pc.equal(runs["iteration"], 0)), iterations[:0], solutions[:0]
        if not all(plan.space.allows(run.x) for run in to_rows("runs", runs, spec.inputs)):
            runs = runs[:0]  # The mend was of an input constraint, or of a parameter in one.
        if len(runs) < counts["runs"] or counts["iterations"]:
            parts = [part for contents in tables.values() for part in contents.parts]
            with store_errors(files, "write"):
                for part in parts:
                    set_aside(files, part, ABANDONED)
            detail = f"no run had gone well. The tables as they were are in {ABANDONED}/: "
            detail += ", ".join(part.path for part in parts)
            write_manifest(files, opened.with_event(ABANDONED, detail))
            manifest = manifest.with_event(ABANDONED, detail)
    with store_errors(files, "write"):
        appenders = {table: Appender(files, table, spec, contents) for table, contents in tables.items()}
        for table, kept in (("solutions", solutions), ("iterations", iterations)):
            if len(kept) < counts[table]:
                appenders[table].replace(kept)
        if len(runs) < counts["runs"] or (whole is None and len(earlier)):
            appenders["runs"].replace(runs if whole is None else pa.concat_tables([earlier, runs]))
    write_manifest(files, manifest)
    if whole is None and reused:
        with store_errors(files, "write"):
            appenders["runs"].append(reused)
    return OpenStudy(manifest, plan, Backlog(plan, runs, iterations, solutions), appenders)


def newest_version(iterations: pa.Table) -> int:
    """Of the method, among the stored iterations."""
    openings = pc.unique(pc.utf8_slice_codeunits(iterations["state"], 0, 32))
    return max(map(version_of, openings.to_pylist()), default=1)


def updated_manifest(
    stored: Manifest | None,
    request: StudyRequest,
    location: str,
    accept_changes: bool,
    any_ok: bool,
    any_failed: bool,
    other_results: Callable[[], list[str]],
) -> Manifest:
    """The manifest that this driver runs under. `any_ok` and `any_failed` tell of the stored runs.

    `other_results` may cost a run, so it is asked last.
    """
    spec, versions = request.plan.spec, current_versions()
    record = code_record(request)
    function = function_record(request)
    if stored is None:
        new = Manifest(
            study=spec.to_tables(),
            code=record,
            function=function,
            unlisted=UnlistedFiles(),
            versions=versions,
            events=[],
        )
        return new.with_event("started", "")

    if stored.spec().simulator.external and not spec.simulator.external:
        raise InputError(f"{location}: holds a study with no simulator. Name a new folder. {how_to_tell(location)}")
    changes = changes_between(Plan.of(stored.spec()).spec, spec)
    # While no run has gone well, a misspelt output or parameter can be mended in place: no result depends on it.
    mendable = () if any_ok or stored.reused else ("objective.", "outputs.", "simulator.params.")
    refused = ("different", "cut") if stored.is_complete else ("different",)
    different = [change for change in changes if change.kind in refused and not change.key.startswith(mendable)]
    if different:
        refusal = (
            f"{location}: holds a different study: {'; '.join(map(str, different))}. "
            "Name a new folder, or change that back. The macro-replicates can only be raised, and so can the budget "
            "of a study that has run to its end"
        )
        if stored.spec().inputs.keys() != spec.inputs.keys() or not (any_ok or stored.reused):
            raise InputError(refusal)
        raise DifferentStudyError(refusal, location, _before_reusing(spec, changes))
    new_code = changed_simulator(stored, request, changes) or other_results()
    if new_code and not accept_changes:
        raise InputError(
            f"{location}: the simulator is not the one that this study began with: {'; '.join(new_code)}. " + MEND
        )

    retried = any_failed and (stored.state == "failed" or bool(new_code) or not any_ok)
    retried &= not spec.simulator.external  # What the user has told stands, and is not asked for again.
    manifest = reopened(stored).with_event("resumed", "", study=spec.to_tables(), code=record, function=function)
    if new_code:
        manifest = manifest.model_copy(update={"unlisted": UnlistedFiles()})
    elif accept_changes and (stored.unlisted.read or not stored.unlisted.complete) and not stored.unlisted.folder:
        # These files cannot be checked from here, so the user's word has to cover them.
        manifest = manifest.model_copy(update={"unlisted": UnlistedFiles(written=stored.unlisted.written)})
    for change in changes:
        manifest = manifest.with_event("setting", str(change))
    if spec.highest_budget > spec.study.budget:
        manifest = manifest.model_copy(update={"highest_budget": spec.highest_budget})
    if new_code or retried:
        detail = f"revision {stored.revision + 1}: {'; '.join(new_code) or 'failed runs are tried again'}"
        manifest = manifest.with_event("code" if new_code else "retry", detail, revision=stored.revision + 1)
    if moved := [
        f"{name} {stored.versions.get(name)} to {now}"
        for name, now in versions.items()
        if now != stored.versions.get(name)
    ]:
        manifest = manifest.with_event("versions", "; ".join(moved), versions=versions)
    return manifest


def _before_reusing(spec: Spec, changes: list[Change]) -> str:
    advice = ['Only the method "auto" can begin with earlier runs, so choose that.'] * (spec.method["name"] != "auto")
    if any(change.key.startswith("simulator.params.") for change in changes):
        advice.append("Runs with other params are reused only if you also accept changes.")
    return " ".join(advice)


def reopened(stored: Manifest) -> Manifest:
    return stored.model_copy(update={"state": "running", "error": None, "parts": []})
