"""Writes a study's tables as CSV files or an Excel workbook, and says whatever had to change on the way."""

import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from grsm_dist.errors import InputError
from grsm_dist.formatting import counted
from grsm_dist.reporting.destination import check_location, inside, save
from grsm_dist.store.reader import Snapshot, sorted_table
from grsm_dist.store.rows import TABLES

_OTHER_FORMATS = ".csv", ".tsv", ".xls", ".xlsm", ".ods", ".json", ".parquet", ".zip", ".html"


@dataclass(frozen=True)
class Exported:
    files: list[str]
    rows: dict[str, int]
    notes: list[str]
    """All that differs between the study's tables and the files."""


def is_workbook(out: str) -> bool:
    return out.lower().endswith(".xlsx")


def export(study: Snapshot, out: str) -> Exported:
    check_location(out)
    if out.lower().endswith(_OTHER_FORMATS) and not os.path.isdir(out):
        raise InputError(
            f"--out: cannot export to {out}. Name a folder for the CSV files, or a file that ends in .xlsx"
        )
    tables = {name: sorted_table(study, name) for name in TABLES}
    notes = [f"{fault}, so rows are missing. Resuming mends it." for fault in study.faults]
    if study.state in ("running", "waiting", "interrupted"):
        notes.append(f"The study is {study.state}: these are its rows so far.")
    if is_workbook(out):
        files = [out]
        save(out, as_workbook(tables, notes))
    else:
        files = [inside(out, f"{name}.csv") for name in tables]
        for file, (name, table) in zip(files, tables.items(), strict=True):
            save(file, as_csv(name, table, notes))
    return Exported(files, {name: len(table) for name, table in tables.items()}, notes)


_NEEDS_GUARD = r"^(?:\s*[=+\-@]|['\t\r])"
"""Text that a spreadsheet would run as a formula, quoted or not. Text that begins with the guard gets one too, so
that taking one off always gives back the original."""


def as_csv(name: str, table: pa.Table, notes: list[str]) -> bytes:
    """Adds to `notes`. The headings need no guard, since `x_`, `y_` or `se_` comes before each of a user's names."""
    guarded = 0
    for place, column in enumerate(table.columns):
        if column.type == pa.string():
            risky = pc.match_substring_regex(column, _NEEDS_GUARD)
            if count := pc.sum(risky).as_py():
                guarded += count
                safe = pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
                table = table.set_column(place, table.field(place), safe)
    if guarded:
        notes.append(f"{name}: put ' before {counted(guarded, 'text')} that a spreadsheet could take for a formula.")
    content = io.BytesIO()
    pyarrow.csv.write_csv(table, content)
    return content.getvalue()


SHEET_ROWS = 1_048_575
"""Excel's limit, less the heading."""
_CELL_UNITS = 32_767
_CUT = " [cut]"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_CHANGES = {
    "escaped": "wrote control characters as escapes such as \\x1b in {}, since Excel cannot hold them",
    "cut": f"cut {{}} at Excel's limit of {_CELL_UNITS:,} characters. A CSV export has the whole text",
}


def as_workbook(tables: Mapping[str, pa.Table], notes: list[str]) -> bytes:
    """Adds to `notes`, and gives them a sheet too, for whoever gets only the file."""
    try:
        from openpyxl import Workbook
    except ImportError:
        raise InputError(
            'Excel files need the excel extra: pip install "grsm-dist[excel]". Or name a folder, for CSV files'
        ) from None
    book = Workbook(write_only=True)
    for name, table in tables.items():
        changes: Counter[str] = Counter()
        starts = range(0, len(table) or 1, SHEET_ROWS)
        for number, start in enumerate(starts, 1):
            _fill(
                book.create_sheet(name if number == 1 else f"{name} {number}"), table.slice(start, SHEET_ROWS), changes
            )
        if len(starts) > 1:
            notes.append(f"{name}: its {len(table):,} rows take {len(starts)} sheets, since one holds {SHEET_ROWS:,}.")
        notes += [f"{name}: {_CHANGES[kind].format(counted(count, 'cell'))}." for kind, count in changes.items()]
    if notes:
        _fill(book.create_sheet("notes"), pa.table({"note": notes}), Counter())
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(sheet: Any, table: pa.Table, changes: Counter[str]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)  # Excel has no such number, and the cell would be left empty.
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _fitting(value, changes))
        text.data_type = "s"  # Or `=1+1` would be a formula, and `#N/A` an error.
        return text

    sheet.freeze_panes = "A2"
    for place, field in enumerate(table.schema, 1):
        least = 20 if pa.types.is_timestamp(field.type) else 12
        sheet.column_dimensions[get_column_letter(place)].width = min(max(len(field.name) + 2, least), 40)
    sheet.append([cell(name) for name in table.column_names])
    for row in _rows(table):
        sheet.append([cell(value) for value in row])


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(max_chunksize=10_000):
        # Excel's times have no zone. These stay in UTC.
        columns = (c.cast(pa.timestamp("us")) if pa.types.is_timestamp(c.type) else c for c in batch.columns)
        yield from zip(*(column.to_pylist() for column in columns), strict=True)


def _fitting(text: str, changes: Counter[str]) -> str:
    text, escaped = _NOT_XML.subn(lambda match: match[0].encode("unicode_escape").decode(), text)
    if escaped:
        changes["escaped"] += 1
    units = text.encode("utf-16-le")  # Excel counts in these.
    if len(units) <= 2 * _CELL_UNITS:
        return text
    changes["cut"] += 1
    return units[: 2 * (_CELL_UNITS - len(_CUT))].decode("utf-16-le", "ignore") + _CUT
