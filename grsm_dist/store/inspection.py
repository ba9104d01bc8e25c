"""Reads a study folder with suspicion, for an audit. Unlike a driver, it also reads what a changed part now says."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

import pyarrow as pa

from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import conform, in_order, outputs_among, schema_of
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import CodeRecord, store_errors
from grsm_dist.store.parts import Part, list_parts, open_parquet
from grsm_dist.store.reader import faults_in, read_table

_NULLABLE = ("y_", "se_", "extra", "error", "stop", "verdict", "kkt")


@dataclass(frozen=True)
class Inspection:
    rows: pa.Table
    faults: list[str]


def inspect_table(files: Files, table: str, spec: Spec, sealed: Collection[str], at_rest: bool) -> Inspection:
    """`sealed` lists all parts as the last driver left them, if it did. `at_rest` is that it ended in order."""
    try:
        contents = read_table(files, table, spec)
    except (pa.ArrowException, KeyError):
        empty = schema_of(table, spec.inputs, spec.objective.outputs).empty_table()
        return Inspection(empty, [f"{table} has a part whose columns are not those of the table"])
    faults = faults_in({table: contents}, sealed)
    with store_errors(files, "read"):
        live, replaced = list_parts(files, table)
        present = {part.path for part in [*live, *replaced]}
        # Names that begin with a dot are passed over by every Parquet reader, and a driver writes under one.
        listed = {f"{table}/{name}" for name in files.sizes(table) if not name.startswith(".")}
        pieces = [contents.rows, *(data for part in contents.damaged for data in _salvage(files, part, spec))]
    if not files.is_locked():
        faults += [f"{path} is no part of the study, and pandas would read it in" for path in sorted(listed - present)]
    if sealed:
        faults += [f"{path} was not written by the study" for path in sorted(present - set(sealed))]
    elif at_rest:
        faults += [f"{part.path} repeats the rows of another part" for part in replaced]
        faults += [f"{table} has no part at all"] * (not live)
    outputs = in_order(spec.objective.outputs, {name for data in pieces for name in outputs_among(data.column_names)})
    schema = schema_of(table, spec.inputs, outputs)
    rows = pa.concat_tables(conform(data, schema) for data in pieces)
    for name in rows.column_names:
        if rows[name].null_count and not name.startswith(_NULLABLE):
            faults.append(f"{table} has no {name} in {rows[name].null_count} of its rows")
            rows = rows.filter(rows[name].is_valid())
    return Inspection(rows, faults)


def strangers_in_code(files: Files, code: CodeRecord) -> list[str]:
    """The entries among the stored simulator's files that study.json does not list."""
    top = f"simulator/{code.digest}"
    paths = [PurePosixPath(name) for name in code.hashes]
    known = {f"{top}/{entry}" for path in paths for entry in [path, *path.parents[:-1]]}
    folders = {path.rpartition("/")[0] for path in known}
    with store_errors(files, "read"):
        names = [(folder, name) for folder in folders for name in files.sizes(folder)]
    found = {f"{folder}/{name}" for folder, name in names if not name.startswith(".") and name != "__pycache__"}
    return sorted(found - known)


def _salvage(files: Files, part: Part, spec: Spec) -> Iterator[pa.Table]:
    with contextlib.suppress(pa.ArrowException, OSError, KeyError, ValueError):
        data = open_parquet(files.read(part.path)).read()
        schema = schema_of(part.table, spec.inputs, outputs_among(data.column_names))
        yield data.select(schema.names).cast(schema)
