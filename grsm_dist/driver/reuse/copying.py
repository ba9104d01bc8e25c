"""Makes the runs of a study's sources its own first rows, and keeps them as they were when it goes on."""

import contextlib
import dataclasses
import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.driver.plan import Plan
from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.reuse.folders import read_folder
from grsm_dist.driver.reuse.sources import BLANK, Found, Source
from grsm_dist.driver.reuse.tables import read_file, read_frame
from grsm_dist.driver.sameness import Repeat
from grsm_dist.errors import DifferentStudyError, GrsmError, InputError, StoreError, blaming
from grsm_dist.formatting import counted
from grsm_dist.simulators.outcome import judged
from grsm_dist.spec.coordinates import admits
from grsm_dist.spec.formulas import FormulaError
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Point, Space
from grsm_dist.store.columns import to_rows
from grsm_dist.store.files import files_at
from grsm_dist.store.manifest import ReusedRuns, ReusedSource
from grsm_dist.store.rows import EARLIER, OK, UNKNOWN_SEED, RunRow
from grsm_dist.store.sweep import begun_stages, read_sweep, stage_files

Warn = Callable[[str], None]
_COPIED = "seed", "x", "status", "y", "extra", "started", "seconds", "node", "error"
_EQUAL = 1e-9


class Copy(NamedTuple):
    runs: tuple[RunRow, ...]
    record: ReusedRuns


def split_runs(runs: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The study's own attempts, and the runs that it reuses."""
    earlier = pc.equal(runs["macroreplicate"], EARLIER)
    return (runs.filter(pc.invert(earlier)), runs.filter(earlier)) if pc.any(earlier).as_py() else (runs, runs[:0])


def stored_copy(earlier: pa.Table, spec: Spec, record: ReusedRuns | None) -> tuple[RunRow, ...] | None:
    """None unless the rows are those that were copied."""
    runs = tuple(to_rows("runs", earlier.sort_by("run"), spec.inputs))
    return runs if (_digest(runs) == record.digest if record else not runs) else None


def new_copy(request: StudyRequest, accept_changes: bool, repeat: Repeat | None, warn: Warn) -> Copy:
    runs: dict[Hashable, RunRow] = {}
    records = []
    for source in request.sources:
        notes: list[str] = []
        with blaming(f"reuse: {source.name}"):
            found = _read(source, request, repeat, notes)
            if found.changes and not accept_changes:
                raise InputError(
                    f"its runs are of another simulator: {'; '.join(found.changes)}. If that cannot matter to their "
                    "outputs, add --accept-changes (in Python, accept_changes=True)"
                )
            if not found.runs:
                raise InputError(f"has no run that can be used{_reasons(found)}")
        count = _add(found, runs, request.plan.spec)
        for note in notes + [f"reusing {counted(count, 'run')}{_reasons(found)}"] * bool(found.left_out):
            warn(f"{source.name}: {note.removesuffix('.')}.")
        counts = {"runs": count, "left_out": dict(found.left_out), "changes": found.changes}
        records.append(ReusedSource(name=source.name, location=source.location, digest=_digest(found.runs), **counts))
    copied = tuple(runs.values())
    if not any(run.status == OK for run in copied):
        raise InputError(f"reuse: there is no good run in {', '.join(request.plan.spec.study.reuse)}")
    return Copy(copied, ReusedRuns(digest=_digest(copied), sources=records))


def check_sources(request: StudyRequest, record: ReusedRuns | None, location: str, warn: Warn) -> None:
    """A study that has begun may be told its sources again, or none, but no others."""
    known = record.sources if record else []
    for source in request.sources:
        digest = None
        with contextlib.suppress(GrsmError):
            digest = _digest(_read(source, request, None, []).runs)
        if any(each.digest == digest for each in known):
            continue
        if not source.location or not any(source.location == e.location or source.name == e.name for e in known):
            raise DifferentStudyError(
                f"{location}: holds a study that began without the runs of {source.name}, and runs can be reused "
                "only from the beginning. Name a new folder",
                location,
            )
        if digest:
            warn(f"{source.name} has changed since its runs were copied. The study goes on with that copy.")


def copy_again(request: StudyRequest, record: ReusedRuns | None, location: str) -> tuple[RunRow, ...]:
    """After damage, or a kill before the copy was written."""
    known = record.sources if record else []
    for sources in (request.sources, [Source(each.name, each.location) for each in known if each.location]):
        runs: dict[Hashable, RunRow] = {}
        with contextlib.suppress(GrsmError):
            for source, then in zip(sources, known, strict=False):
                _add(
                    dataclasses.replace(_read(source, request, None, []), changes=then.changes), runs, request.plan.spec
                )
        if record and _digest(runs.values()) == record.digest:
            return tuple(runs.values())
    names = ", ".join(each.name for each in known) or "its sources"
    raise StoreError(
        f"{location}: its copy of the runs that it reuses is damaged, and the same cannot be had again from {names}. "
        "Restore either, or reuse what is left in a new folder"
    )


def _read(source: Source, request: StudyRequest, repeat: Repeat | None, notes: list[str]) -> Found:
    """Those of its runs that have a place among this study's inputs, and its outputs."""
    plan = request.plan
    if source.location is None:
        found = read_frame(source.frame, plan.spec, notes)
    elif (sweep := read_sweep(files := files_at(source.location))) and (stages := begun_stages(files, sweep)):
        found = read_folder(stage_files(files, stages[-1]), request, repeat, notes)  # It holds the runs of all.
    elif "://" in source.location or Path(source.location, "study.json").is_file():
        found = read_folder(files, request, repeat, notes)
    else:
        found = read_file(Path(source.location), plan.spec, notes)
    runs, found.runs = found.runs, []
    for run in runs:
        done = _misfit(plan.space, run.x) or _completed(plan, run)
        if isinstance(done, str):
            found.leave_out(done, found.lines[run.run] if found.lines else "")
        else:
            found.runs.append(done)
    return found


def _misfit(space: Space, x: Point) -> str | None:
    """Why no vector stands for a point. One beyond a bound has a vector, and tells of what lies just within."""
    for (name, given), value in zip(space.inputs.items(), x, strict=True):
        if not _has_place(given, value):
            return f"{name} has a value that it cannot take"
    due = space.values(space.to_vectors([x])) if space.solved else {}
    for name in space.solved:
        if not math.isclose(space.named(x)[name], due[name][0], rel_tol=_EQUAL, abs_tol=_EQUAL * 1e-3):
            return "it breaks an equality of the inputs"
    return None


def _has_place(given: Input, value: Value) -> bool:
    if isinstance(value, bool) != isinstance(given.start, bool):
        return False
    if given.choices or given.fixed or isinstance(value, str):
        return admits(given, value)
    low = given.bounds[0]
    # Zero is often where a simulator changes its nature, and a search may go by the logarithm of what stays above it.
    beyond_zero = value < low and value <= 0 <= low
    return not beyond_zero and (given.continuous or (isinstance(value, int) and abs(value) < 2**53))


def _completed(plan: Plan, run: RunRow) -> RunRow | str:
    """With this study's formulas, and the status that it would have here; or why it cannot be had."""
    if run.status != OK:
        return run
    spec, y = plan.spec, dict(run.y)
    given = spec.simulator.params | plan.space.named(run.x)
    for name, formula in spec.formulas.items():
        if formula.names <= y.keys() | given.keys():
            try:
                y[name] = float(formula.evaluate(y | given))
            except FormulaError:
                y.pop(name, None)
    if lacking := [name for name in spec.objective.outputs if name not in y]:
        return f"{lacking[0]} has no value"
    result = judged(y, run.extra, spec.objective.outputs)
    return run._replace(y=y, status=result.status, error=result.error)


def _add(found: Found, runs: dict[Hashable, RunRow], spec: Spec) -> int:
    """Gives how many were new. Equal rows of one table are replicates, unless their seed shows them to be one run."""
    before, seen = len(runs), Counter[Hashable]()
    for run in found.runs:
        key: Hashable = run.seed, _rounded(run.x), run.status, _rounded(map(run.y.get, spec.objective.outputs))
        seen[key] += run.seed == UNKNOWN_SEED
        if found.changes and run.status != OK:
            found.leave_out("it failed, with another simulator")
        elif (key := (key, seen[key])) in runs:
            found.leave_out("it is the same run as an earlier one")
        else:
            own = {name: getattr(run, name) for name in _COPIED}
            runs[key] = BLANK._replace(**own, run=len(runs), revision=-bool(found.changes))
    return len(runs) - before


def _rounded(values: Iterable[object]) -> tuple[object, ...]:
    """A run that has been through a spreadsheet is still the same run."""
    return tuple(f"{float(f'{value:.15g}'):.10g}" if isinstance(value, float) else value for value in values)


def _reasons(found: Found) -> str:
    places = {reason: f" (first on {place})" for reason, place in found.places.items() if place}
    told = (f"{counted(n, 'row')} where {reason}{places.get(reason, '')}" for reason, n in found.left_out.items())
    return f". Left out: {'; '.join(told)}" if found.left_out else ""


def _digest(runs: Iterable[RunRow]) -> str:
    """Of all that a search or a seed can depend on."""
    facts = [(run.seed, run.x, run.status, sorted(run.y.items())) for run in runs]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
