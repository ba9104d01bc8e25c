"""Reads CSV, TSV, Excel and Parquet files into rows of cells. The content decides the format, not the name."""

import contextlib
import csv
import io
import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grsm_dist.doe.cells import Cell, as_text, is_number, name_key, tidy
from grsm_dist.errors import InputError
from grsm_dist.spec.charsets import unicode_encoding
from grsm_dist.spec.reading import read_at_most

MAX_FILE_BYTES = 50 * 2**20
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "mac_roman",
]
_FORMATS = "Save it as CSV, TSV, .xlsx or Parquet"


@dataclass(frozen=True)
class Row:
    place: str
    """Where a user finds it, such as `line 7`."""
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def label(self) -> str:
        """The first cell that is not empty."""
        return as_text(next(cell for cell in self.cells if cell != ""))


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, of one sheet or of a text split at one delimiter."""

    rows: list[Row]
    sheet: str | None = None
    delimiter: str | None = None
    code_page: str | None = None
    fault: str | None = None
    """Why the rows end early. It is an error only if this delimiter proves to be the file's."""


def read_grids(path: Path, names: Collection[str]) -> list[Grid]:
    """Every grid that could be the file's table. `names`, which its header should hold, settle the code page."""
    if path.is_dir():
        if not any(path.glob("*.parquet")):
            raise InputError("is a folder with no Parquet files in it. Name the file that holds the runs")
        return [_parquet_grid(path)]
    data = read_at_most(path, MAX_FILE_BYTES, "Keep only the columns and runs to analyse")
    if data.startswith(b"PAR1") and b"\0" in data:
        return [_parquet_grid(data)]
    if data.startswith(b"PK\x03\x04"):
        return _excel_grids(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook, or has a password. Save it as .xlsx with no password, or as CSV")
    text, code_page = _decode(data, names)
    delimiters = [delimiter for delimiter in "\t;,| " if delimiter in text]
    return [_split(text, delimiter, code_page) for delimiter in delimiters or ","]


def _decode(data: bytes, names: Collection[str]) -> tuple[str, str | None]:
    encoding, code_page = unicode_encoding(data), None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"is cut short, or is not text. {_FORMATS}") from None
        # Numbers are the same in every code page, so only names can tell them apart, and only names depend on it.
        heads = {page: name_key(data[:65536].decode(page, "replace")) for page in _CODE_PAGES}
        code_page = max(heads, key=lambda page: sum(name_key(name) in heads[page] for name in names))
        text = data.removeprefix(b"\xef\xbb\xbf").decode(code_page, "replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"is not text. {_FORMATS}")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", ""), code_page


def _split(text: str, delimiter: str, code_page: str | None) -> Grid:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    start = 1
    with contextlib.suppress(csv.Error):  # Raised for an endless cell.
        for cells in reader:
            if any(_swallows_a_run(cell) for cell in cells if "\n" in cell):
                break
            rows += _row(f"line {start}", cells)
            start = reader.line_num + 1
        else:
            return Grid(rows, None, delimiter, code_page)
    fault = f"line {start} has a cell that does not end. Close or remove its quotation mark"
    return Grid(rows, None, delimiter, code_page, fault)


def _swallows_a_run(cell: str) -> bool:
    later_lines = (re.split(r"[\t;,|]", line) for line in cell.split("\n")[1:])
    return any(sum(is_number(part.strip()) for part in parts) >= 2 for parts in later_lines)


def _row(place: str, values: Iterable[Any]) -> Iterator[Row]:
    cells = [_cell(value) for value in values]
    if any(cell != "" for cell in cells):
        yield Row(place, cells)


def _cell(value: Any) -> Cell:
    if isinstance(value, float) and math.isfinite(value):
        return value
    return "" if value is None else tidy(str(value))


def _parquet_grid(source: Path | bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from grsm_dist.store.parts import open_parquet

    def values(column: Any) -> Any:
        # By way of text, 0.1 in single precision stays 0.1.
        if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())
        return column.to_pylist()

    try:
        table = pq.read_table(source) if isinstance(source, Path) else open_parquet(source).read()
        columns = [values(column) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot be read as Parquet: {tidy(str(error))}") from None
    rows = list(_row("the header", table.column_names))
    for number, cells in enumerate(zip(*columns, strict=True), start=1):
        rows += _row(f"row {number}", cells)
    return Grid(rows)


def _excel_grids(data: bytes) -> list[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "is an Excel file, which needs the excel extra: pip install 'grsm-dist[excel]'. Or save it as CSV"
        ) from None
    try:
        with warnings.catch_warnings():
            # They are about styles and other parts that are not read here.
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            visible = (sheet for sheet in values.worksheets if sheet.sheet_state == "visible")
            return [Grid(list(_sheet_rows(sheet, formulas[sheet.title])), tidy(sheet.title)) for sheet in visible]
    except Exception:  # openpyxl lets the errors of zipfile, zlib and its XML parser through, and adds its own.
        raise InputError(f"is damaged, or is an archive that is no Excel workbook. {_FORMATS}") from None


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    # Some programs write a wrong size, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (stored, typed) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), start=1):
        # A formula that was never worked out stays as its text, so that it is not taken for a missing value.
        cells = (
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(stored, typed, strict=True)
        )
        yield from _row(f"row {number}", cells)
