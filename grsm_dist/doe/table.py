"""Finds the table in a file, below any title, and reads its columns by name."""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from grsm_dist.doe.cells import (
    DecimalMark,
    as_text,
    is_missing,
    is_number,
    is_word,
    marks_shown,
    name_key,
    readings,
    tidy,
)
from grsm_dist.doe.files import Grid, Row, read_grids
from grsm_dist.errors import InputError
from grsm_dist.spec.suggestions import nearest

_LARGEST = 1e60
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_UNIT = re.compile(r"[(\[].*[)\]]|%|°.?|[kmcnµμ]?(?:[gmlLsVAWNJM]|Pa|Hz|mol)(?:/\w+)?|min|sec|hr?|K|bar|psi|rpm|ppm")


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: Row
    rows: list[Row]

    @functools.cached_property
    def names(self) -> list[str]:
        return [as_text(cell).removeprefix("# ") for cell in self.header.cells]

    def find(self, name: str) -> int:
        """The column of this name. Letter case and spaces count only where they tell two columns apart."""
        exact = [column for column, known in enumerate(self.names) if known == name]
        found = exact or [column for column, known in enumerate(self.names) if name_key(known) == name_key(name)]
        if not found:
            legacy = self.grid.code_page and not name.isascii()
            mend = "Save the file as UTF-8" if legacy else nearest(name, filter(None, self.names))
            raise InputError(f"has no column {name}. {mend}")
        if len(found) > 1:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both named {name}. Rename one")
        return found[0]

    def holds_numbers(self, column: int) -> bool:
        """Whether most of its cells do, so that a typing error does not turn a column into text."""
        filled = [cell for row in self.rows if not is_missing(cell := row.cell(column))]
        return 2 * sum(map(is_number, filled)) >= max(len(filled), 1)

    def numbers(self, column: int, rows: Sequence[Row], notes: list[str]) -> list[float]:
        """The column's values in `rows`, for a fit. A guess at the decimal mark is added to `notes`."""
        values = []
        for row in rows:
            value = self.number(column, row, notes)
            if value and not 1 / _LARGEST <= abs(value) <= _LARGEST:
                raise InputError(
                    f"{row.place}: {self.names[column]} is {as_text(row.cell(column)):.40}, outside the sizes "
                    "1e-60 to 1e60. Use other units"
                )
            # As in a spreadsheet, 0.1 + 0.2 is the same level as 0.3.
            values.append(float(f"{value:.15g}"))
        return values

    def number(self, column: int, row: Row, notes: list[str]) -> float:
        """One cell's value, with all its digits."""
        read = readings(row.cell(column))
        if not read:
            raise InputError(f"{row.place}: {self.names[column]} {_why_no_number(as_text(row.cell(column)))}")
        if len(set(read.values())) == 1:
            return next(iter(read.values()))
        if column not in self._marks:
            self._marks[column] = self._decimal_mark(column, row, notes)
        return read[self._marks[column]]

    @functools.cached_property
    def _marks(self) -> dict[int, DecimalMark]:
        """Of the columns where it has been needed."""
        return {}

    def _decimal_mark(self, column: int, doubtful: Row, notes: list[str]) -> DecimalMark:
        """The mark for a cell such as 1,234: that of the column, else of the table, else the delimiter's usual one."""
        shown = marks_shown(row.cell(column) for row in self.rows)
        shown = shown or marks_shown(cell for row in self.rows for cell in row.cells)
        if len(shown) == 1:
            return shown.pop()
        cell = as_text(doubtful.cell(column))
        usual: DecimalMark = "," if self.grid.delimiter == ";" else "."
        if shown or usual not in cell:
            small, large = sorted(readings(cell).values(), key=abs)
            raise InputError(
                f"{doubtful.place}: {self.names[column]} is {cell}, which is ambiguous: it may mean {small:g} or "
                f"{large:g}. Remove the thousands separators or, if these are decimals, write it as {cell}0"
            )
        if self.grid.delimiter != ",":
            notes.append(f"In {self.names[column]}, {cell} was read as a number with three decimals.")
        return usual


def _why_no_number(text: str) -> str:
    if is_missing(text):
        return "has no value. Fill it in, or remove the run"
    if text[-1] in ")-" and is_number(size := text.strip("()-")):
        return f"is {text}, which is ambiguous. Write it as -{size} or as {size}"
    if text.startswith("="):
        return "is a formula with no stored value. Open the file in a spreadsheet program and save it again"
    return f"is {text[:40]!r}, which is not a number. Write a plain number, with no unit, or remove the run"


def read_table(path: Path, names: Collection[str], sheet: str | None = None, words: bool = False) -> Table:
    """The table in the file at `path`, preferring one whose header holds `names`. Errors do not name the file.

    With `words`, such a table may have a single column, or no numbers.
    """
    grids = read_grids(path, names)
    if sheet is not None:
        grids = _on_sheet(grids, tidy(sheet))
    if not any(grid.rows or grid.fault for grid in grids):
        raise InputError("is empty")
    wanted = {name_key(name) for name in names}
    tables = (_headed(grids, wanted) if words else []) or _tables(grids, wanted)
    if not tables:
        raise InputError(
            grids[0].fault
            or "holds no table. It needs a header row that names two or more columns, and below it one row of numbers "
            "for each run"
        )
    if len(tables) > 1 and tables[0].grid.sheet:
        sheets = ", ".join(str(table.grid.sheet) for table in tables)
        raise InputError(f"has a table on each of the sheets {sheets}. Choose one with --sheet")
    table = max(tables, key=lambda table: (table.grid.delimiter != " ", _share_of_numbers(table)))
    if table.grid.fault:
        raise InputError(table.grid.fault)
    if table.grid.delimiter:
        _refuse_shifted_rows(table)
    return table


def _on_sheet(grids: list[Grid], sheet: str) -> list[Grid]:
    sheets = {grid.sheet: grid for grid in grids if grid.sheet}
    if not sheets:
        raise InputError("is not an Excel workbook. Leave out --sheet")
    chosen = [grid for name, grid in sheets.items() if name.casefold() == sheet.casefold()]
    if not chosen:
        raise InputError(f"has no sheet {sheet}. {nearest(sheet, sheets)}")
    return chosen


def _headed(grids: list[Grid], wanted: set[str]) -> list[Table]:
    """The tables below the first row that holds these names. Only brackets tell units from a row of words."""
    tables = []
    for grid in grids:
        heads = (place for place, row in enumerate(grid.rows[:-1]) if wanted <= set(map(name_key, row.cells)))
        if (head := next(heads, None)) is not None:
            below = grid.rows[head + 1 :]
            has_units = len(below) > 1 and all(
                _IN_BRACKETS.fullmatch(as_text(cell)) for cell in below[0].cells if cell != ""
            )
            tables.append(Table(grid, grid.rows[head], below[has_units:]))
    return tables


def _tables(grids: list[Grid], wanted: set[str]) -> list[Table]:
    """The likeliest tables. A poor one is still worth finding, for a message that names its fault."""
    for keys, least_numbers in [(wanted, 2), (wanted, 1), (set(), 2), (set(), 1)]:
        tables = [table for grid in grids if (table := _below_header(grid, keys, least_numbers))]
        if tables:
            return tables
    return []


def _below_header(grid: Grid, wanted: set[str], least_numbers: int) -> Table | None:
    """The header is the last row of names above a row of numbers. Units or a comment below it are not names."""
    header = None
    for index, row in enumerate(grid.rows):
        numbers, words = sum(map(is_number, row.cells)), [as_text(cell) for cell in row.cells if is_word(cell)]
        filled = sum(cell != "" for cell in row.cells)
        if wanted:
            is_header = bool(words) and filled >= 2 and wanted <= set(map(name_key, row.cells))
        else:
            is_remark = header is not None and (row.label.startswith("# ") or all(map(_UNIT.fullmatch, words)))
            is_header = len(words) >= 2 and not numbers and not is_remark
        if is_header:
            header = index
        elif header is not None and numbers >= least_numbers and filled >= 2:
            return Table(grid, grid.rows[header], grid.rows[header + 1 :])
    return None


def _share_of_numbers(table: Table) -> float:
    cells = [cell for row in table.rows[:200] for cell in row.cells if cell != ""]
    return sum(map(is_number, cells)) / len(cells)


def _refuse_shifted_rows(table: Table) -> None:
    width = len(table.names)
    for row in table.rows:
        too_long = any(cell != "" for cell in row.cells[width:])
        # With spaces as the delimiter, nothing shows which cell of a short row is the empty one.
        too_short = table.grid.delimiter == " " and len(row.cells) < width
        if (too_long or too_short) and sum(map(is_number, row.cells)) >= 2:
            mend = "Give every column a name, and every row a cell for each"
            if table.grid.delimiter == ",":
                mend += ". If commas are also the decimal mark, save the file with semicolons between its columns"
            raise InputError(
                f"{row.place} has {len(row.cells)} cells, and the header on {table.header.place} has {width}. {mend}"
            )
