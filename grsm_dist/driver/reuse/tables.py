"""Reads earlier runs from a table as people save it, or from a DataFrame."""

import itertools
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from grsm_dist.doe.cells import Cell, as_text, is_missing, name_key, readings, tidy
from grsm_dist.doe.columns import without_remarks
from grsm_dist.doe.files import Grid, Row
from grsm_dist.doe.table import Table, read_table
from grsm_dist.driver.reuse.sources import BLANK, Found
from grsm_dist.errors import InputError
from grsm_dist.simulators.outcome import BAD_OUTPUT, CRASH, EXCEPTION, EXIT_CODE, LOST, NOT_FINITE, TIMEOUT
from grsm_dist.spec.coordinates import typed
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.spec.model import Spec
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.rows import UNKNOWN_SEED

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_FAILURES = {BAD_OUTPUT, CRASH, EXCEPTION, EXIT_CODE, LOST, NOT_FINITE, TIMEOUT, "failed", "fail", "error"}
_UNDECIDED = re.compile(r'\([\d.,\s]+\)|\d[\d.,\s]*-|=[^"].*')
"""A negative number as accountants write it, or a formula that was never worked out."""
_SAME = 1e-12
"""A spreadsheet keeps 15 digits."""


class UnusableError(Exception):
    """Why one row is left out."""


def read_file(path: Path, spec: Spec, notes: list[str]) -> Found:
    """An export has `x_` and `y_` before the names, and its workbook has other sheets beside that of the runs."""
    if not path.exists():
        raise InputError(f"there is no folder or file {path}")
    if path.is_dir() and not any(path.glob("*.parquet")):
        raise InputError("is a folder that holds no study. Name a study's folder, or a file with a table of runs")
    errors = []
    for names in ([*spec.inputs], [*(f"x_{name}" for name in spec.inputs), "seed"]):
        try:
            table = read_table(path, names)
            _columns(table, spec)
        except InputError as error:
            errors.append(str(error).replace("Choose one with --sheet", "Save the one with the runs as its own file"))
        else:
            return _read(without_remarks(table, notes), spec, notes)
    raise InputError(errors[0])


def read_frame(frame: Any, spec: Spec, notes: list[str]) -> Found:
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named_levels) if named_levels else frame
    header = Row("the header", [tidy(str(name)) for name in frame.columns])
    rows = [Row(f"row {label}", list(map(_cell, cells))) for label, *cells in frame.itertuples(name=None)]
    return _read(Table(Grid(rows), header, rows), spec, notes)


def _cell(value: Any) -> Cell:
    return float(value) if isinstance(value, float) and math.isfinite(value) else tidy(str(value))


def column_of(table: Table, name: str, prefix: str = "") -> int | None:
    """In an export, `seconds` is the run's own time and `y_seconds` the output."""
    keys = set(map(name_key, table.names))
    if prefix + name in table.names:
        return table.find(prefix + name)
    return table.find(name) if name_key(name) in keys else None


def _columns(table: Table, spec: Spec) -> tuple[dict[str, int], dict[str, int]]:
    """Of the inputs, and of the outputs. A formula's own column stands in if the table lacks what it needs."""
    inputs = {name: column_of(table, name, "x_") for name in spec.inputs}
    outputs = {name: column_of(table, name, "y_") for name in spec.named_outputs}

    def lacks(name: str) -> list[str]:
        if name not in outputs or outputs[name] is not None:
            return []
        formula = spec.formulas.get(name)
        return [lacking for used in sorted(formula.names) for lacking in lacks(used)] if formula else [name]

    missing = [name for name, column in inputs.items() if column is None]
    missing += dict.fromkeys(lacking for name in spec.objective.outputs for lacking in lacks(name))
    if missing:
        legacy = table.grid.code_page and not "".join(missing).isascii()
        mend = "Save the file as UTF-8" if legacy else nearest(missing[0], filter(None, table.names))
        raise InputError(f"has no column {', '.join(missing)}. {mend}")
    x, y = ({name: column for name, column in own.items() if column is not None} for own in (inputs, outputs))
    for (one, column), (other, same) in itertools.combinations([*x.items(), *y.items()], 2):
        if column == same:
            own = f"y_{other}" if one == other else f"{one} and {other}, exactly"
            raise InputError(f"has one column, {table.names[column]}, for both {one} and {other}. It needs {own}")
    return x, y


def _read(table: Table, spec: Spec, notes: list[str]) -> Found:
    inputs, outputs = _columns(table, spec)
    own = [*inputs.values(), *outputs.values()]
    seed, status = (None if (column := column_of(table, name)) in own else column for name in ("seed", "status"))
    wordy = {inputs[name] for name, given in spec.inputs.items() if isinstance(given.start, str)}
    numbers = {column: numbers_in(table, column, notes) for column in own if column not in wordy}
    found = Found(lines=[row.place for row in table.rows], changes=_other_params(table, spec, own))
    for place, row in enumerate(table.rows):
        values = {column: numbers[column][place] if column in numbers else None for column in own}
        try:
            if status is not None and as_text(row.cell(status)).casefold() in _FAILURES:
                raise UnusableError("it failed")
            x = tuple(value_of(name, spec.inputs[name], row.cell(at), values[at]) for name, at in inputs.items())
            y = {name: value for name, at in outputs.items() if (value := values[at]) is not None}
            for name in spec.objective.outputs:
                if name in outputs and name not in y and name not in spec.formulas:
                    raise _unreadable(name, row.cell(outputs[name]))
            known = UNKNOWN_SEED if seed is None else _seed(row.cell(seed))
            found.runs.append(BLANK._replace(run=place, x=x, y=y, seed=known))
        except UnusableError as reason:
            found.leave_out(str(reason), row.place)
    return found


def numbers_in(table: Table, column: int, notes: list[str]) -> list[float | None]:
    """With every digit. None where a cell is no number."""
    # These raise. To leave them out would leave out, say, just the runs with a negative value.
    table.numbers(column, [row for row in table.rows if _UNDECIDED.fullmatch(as_text(row.cell(column)))], notes)
    doubtful = [row for row in table.rows if len(set(readings(row.cell(column)).values())) > 1]
    settled = iter(table.numbers(column, doubtful, notes))
    values: list[float | None] = []
    for row in table.rows:
        read, truth = set(readings(cell := row.cell(column)).values()), _TRUTHS.get(as_text(cell).casefold())
        value = next(settled) if len(read) > 1 else read.pop() if read else truth
        values.append(float(value) if value is not None and math.isfinite(value) else None)
    return values


def _unreadable(name: str, cell: Cell) -> UnusableError:
    return UnusableError(f"{name} has no value" if is_missing(cell) else f"{name} is not a plain number")


def value_of(name: str, given: Input, cell: Cell, number: float | None) -> Value:
    if isinstance(given.start, str):
        if cell == "":
            raise _unreadable(name, cell)
        text, words = as_text(cell), {str(word): tidy(str(word)) for word in given.choices or ()}
        exact = [word for word, shown in words.items() if shown in (text, text.removeprefix("'"))]
        alike = exact or [word for word, shown in words.items() if name_key(shown) == name_key(text)]
        return alike[0] if len(alike) == 1 else text
    if number is None:
        raise _unreadable(name, cell)
    for exact_number in given.choices or given.bounds:
        if math.isclose(number, float(exact_number), rel_tol=_SAME):
            number = float(exact_number)
    value: Value = typed(given, number)
    return value


def _seed(cell: Cell) -> int:
    """A seed is whole, so a mark in it can only part thousands."""
    if isinstance(cell, str) and cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell) if int(cell) < 2**63 else UNKNOWN_SEED
    whole = [value for value in readings(cell).values() if value.is_integer() and 0 <= value < 2**53]
    return int(min(whole)) if whole else UNKNOWN_SEED


def _other_params(table: Table, spec: Spec, taken: Collection[int]) -> list[str]:
    """A column that is named as a parameter says which value the runs had."""
    changes = []
    for name, value in spec.simulator.params.items():
        column = column_of(table, name) if isinstance(value, int | float | str) and not _is_export(table) else None
        for row in table.rows if column is not None and column not in taken else ():
            if not is_missing(cell := row.cell(column or 0)) and not _stands_for(cell, value):
                changes.append(f"simulator.params.{name} is {value!r}, and {row.place} has {as_text(cell):.40}")
                break
    return changes


def _is_export(table: Table) -> bool:
    """Its columns `seconds` and `run` are no parameters."""
    return {"macroreplicate", "attempt", "purpose"} <= set(table.names)


def _stands_for(cell: Cell, value: Any) -> bool:
    text = as_text(cell).casefold()
    if isinstance(value, str):
        return text == tidy(value).casefold()
    read = [*readings(cell).values(), *([_TRUTHS[text]] if text in _TRUTHS else [])]
    return any(math.isclose(number, value, rel_tol=_SAME) for number in read)
