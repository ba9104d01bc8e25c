"""Reads a study's tables, also while a driver is writing them."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.errors import StoreError
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import conform, in_order, outputs_among, outputs_with_values, schema_of
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import Manifest, StudyState, read_manifest, store_errors
from grsm_dist.store.parts import Part, gaps_in, list_parts, read_part
from grsm_dist.store.rows import TABLES

_LOOKS = 50
_BULKY = {"details", "state", "extra"}


@dataclass(frozen=True)
class TableContents:
    rows: pa.Table
    parts: dict[Part, list[str]]
    """Each sound part, and the outputs that it has columns for."""
    damaged: list[Part]
    gaps: list[tuple[int, int]]


@dataclass(frozen=True)
class Snapshot:
    """A whole study at one moment. Rows are in the order of writing."""

    location: str
    manifest: Manifest
    spec: Spec
    state: StudyState
    runs: pa.Table
    iterations: pa.Table
    solutions: pa.Table
    faults: list[str]
    """One sentence for each part that is damaged or missing. The tables lack its rows."""
    files: Files


def read_table(files: Files, table: str, spec: Spec, without: Collection[str] = ()) -> TableContents:
    with store_errors(files, "read"):
        found = _read_live_parts(files, table, without)
    sound = {part: data for part, data in found.items() if data is not None}
    outputs = {part: outputs_among(data.column_names) for part, data in sound.items()}
    valued = set[str]().union(*map(outputs_with_values, sound.values()))
    schema = schema_of(table, spec.inputs, in_order(spec.objective.outputs, valued))
    rows = pa.concat_tables([conform(data, schema) for data in sound.values()] or [schema.empty_table()])
    return TableContents(rows, outputs, [part for part in found if part not in sound], gaps_in(list(found)))


def read_state(files: Files) -> tuple[Manifest, StudyState]:
    # The lock is looked at on both sides, so that a driver which starts or ends meanwhile is not taken for dead.
    with store_errors(files, "read"):
        running = files.is_locked()
        manifest = read_manifest(files)
        running = running or (manifest.state == "running" and files.is_locked())
    return manifest, "running" if running else "interrupted" if manifest.state == "running" else manifest.state


def read_study(files: Files, brief: bool = False) -> Snapshot:
    """With `brief`, the bulky JSON columns that no summary needs are left null."""
    manifest, state = read_state(files)
    spec = manifest.spec()
    # Read against the order of writing, so that every row comes with the rows that it was derived from.
    tables = {table: read_table(files, table, spec, _BULKY if brief else ()) for table in reversed(TABLES)}
    faults = faults_in(tables, manifest.parts)
    if faults and read_manifest(files).model_dump_json() != manifest.model_dump_json():
        faults = faults_in(tables, ())  # A driver began meanwhile, and may have merged those parts.
    runs, iterations, solutions = (tables[table].rows for table in TABLES)
    return Snapshot(files.location, manifest, spec, state, runs, iterations, solutions, faults, files)


def details_of(study: Snapshot, macroreplicate: int, iteration: int) -> dict[str, Any]:
    """One iteration's `details`. A brief snapshot lacks them, so they are then fetched from the folder."""

    def own(rows: pa.Table) -> pa.Table:
        return rows.filter(
            pc.and_(pc.equal(rows["macroreplicate"], macroreplicate), pc.equal(rows["iteration"], iteration))
        )

    found = own(study.iterations)["details"].to_pylist()
    if found == [None]:
        with store_errors(study.files, "read"):
            parts = _read_live_parts(study.files, "iterations", {"state"}, own).values()
        found = [text for rows in parts if rows is not None for text in rows["details"].to_pylist()]
    return dict(json.loads(found[0])) if found else {}


def part_paths(files: Files) -> list[str]:
    with store_errors(files, "read"):
        return [part.path for table in TABLES for part in list_parts(files, table)[0]]


def faults_in(tables: Mapping[str, TableContents], sealed: Collection[str]) -> list[str]:
    """`sealed` lists the parts as the last driver left them, if it did. Only that shows a last part to be missing."""
    faults = []
    for table, contents in tables.items():
        present = {part.path for part in [*contents.parts, *contents.damaged]}
        gone = [f"{path} is missing" for path in sealed if path.startswith(f"{table}/") and path not in present]
        faults += gone or [f"{table} lacks the part that held appends {low} to {high}" for low, high in contents.gaps]
        faults += [f"{p.path} is damaged: it was cut short or changed after it was written" for p in contents.damaged]
    return faults


def _read_live_parts(
    files: Files, table: str, without: Collection[str], kept: Callable[[pa.Table], pa.Table] | None = None
) -> dict[Part, pa.Table | None]:
    """Looks again if compaction removes a part meanwhile. Parts never change, so what was read still holds."""
    read: dict[Part, pa.Table | None] = {}
    for _ in range(_LOOKS):
        live, _replaced = list_parts(files, table)
        try:
            for part in live:
                if part not in read:
                    rows = read_part(files, part, without)
                    read[part] = kept(rows) if kept and rows is not None else rows
        except FileNotFoundError:
            continue
        if not gaps_in(live) or list_parts(files, table)[0] == live:
            return {part: read[part] for part in live}
    raise StoreError(f"{files.location}: the parts of {table} keep changing or cannot be opened")


_KEYS = {"runs": ("run", "attempt"), "iterations": ("iteration",), "solutions": ()}


def sorted_table(study: Snapshot, name: str) -> pa.Table:
    return getattr(study, name).sort_by([(column, "ascending") for column in ("macroreplicate", *_KEYS[name])])
