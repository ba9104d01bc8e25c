"""The table of ask and tell: its columns, and the results that a user has filled in."""

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa

from grsm_dist.doe.cells import Cell, as_text, is_missing, is_number, marks_shown, name_key, readings, tidy
from grsm_dist.doe.columns import BOOKKEEPING, without_remarks
from grsm_dist.doe.files import Row, read_grids
from grsm_dist.doe.table import Table, read_table
from grsm_dist.driver.external import ExternalSearch
from grsm_dist.driver.ledger import Trial
from grsm_dist.driver.told import ToldOutputs, check_repeat, is_near, is_rounding, other_value
from grsm_dist.errors import InputError, blaming
from grsm_dist.simulators.outcome import OK, Result
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import schema_of
from grsm_dist.store.rows import RunRow

_FAILED = "failed", "fail"
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def headings(spec: Spec) -> tuple[dict[str, str], dict[str, str]]:
    """Of each input, and of each output that must be told. One that could be mistaken has `x_` or `y_` before it."""

    def heading(name: str, prefix: str, taken: Sequence[str]) -> str:
        is_plain = name == tidy(name) and name[0] not in "=+-@'#" and not is_number(name) and not is_missing(name)
        return name if is_plain and name not in taken else prefix + tidy(name)

    inputs = {name: heading(name, "x_", ["run", "seed"]) for name in spec.inputs}
    return inputs, {name: heading(name, "y_", ["run", "seed", *inputs.values()]) for name in ToldOutputs(spec).names}


def table_of(spec: Spec, trials: Sequence[Trial]) -> pa.Table:
    """The runs to make."""
    types = schema_of("runs", spec.inputs, ())
    columns = {name: pa.array([getattr(trial, name) for trial in trials], pa.int64()) for name in ("run", "seed")}
    for place, (name, heading) in enumerate(headings(spec)[0].items()):
        columns[heading] = pa.array([trial.x[place] for trial in trials], types.field(f"x_{name}").type)
    return pa.table(columns)


@dataclass(frozen=True)
class Unused:
    place: str
    run: int | None
    reason: str
    """What follows the run's number in a sentence."""


@dataclass
class Told:
    """What became of a table's rows."""

    stored: int = 0
    failed: int = 0
    """How many of those stored are runs that failed."""
    repeated: int = 0
    """Rows that say what is stored already."""
    unfilled: list[Unused] = field(default_factory=list)
    refused: list[Unused] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _UnfilledError(InputError):
    """The run has no result yet, which is no mistake."""


class Results:
    """A table that has come back. Its rows are matched by `run`, and each is taken or refused by itself."""

    def __init__(self, path: Path, spec: Spec, sheet: str | None = None, complete: bool = True) -> None:
        """With `complete`, it must have a column for every output."""
        self._spec, self._outputs, self._notes = spec, ToldOutputs(spec), list[str]()
        inputs, outputs = headings(spec)
        with blaming(path):
            table = read_table(path, ["run", *outputs.values()], sheet)
            found = _columns(table, {"run": "run", "seed": "seed"} | _spelt("x_", inputs) | _spelt("y_", outputs))
            needed = {"run": "run"} | (_spelt("y_", outputs) if complete else {})
            if missing := [heading for key, heading in needed.items() if key not in found]:
                raise InputError(
                    f"has no column {', '.join(missing)}. It needs {', '.join(['run', *outputs.values()])}, "
                    f"and has {', '.join(filter(None, table.names)):.500}"
                )
            self._table = without_remarks(table, self._notes)
        self._run, self._seed = found["run"], found.get("seed")
        self._x = {name: found[f"x_{name}"] for name in inputs if f"x_{name}" in found}
        self._y = {name: found[f"y_{name}"] for name in outputs if f"y_{name}" in found}
        self._others = {
            name: column
            for column, name in enumerate(table.names)
            if column not in found.values() and name not in outputs and not BOOKKEEPING.fullmatch(name_key(name))
        }
        if unchecked := [heading for name, heading in inputs.items() if name not in self._x]:
            self._notes.append(f"There is no column {', '.join(unchecked)}, so the values asked for were assumed.")

    def tell(self, search: ExternalSearch) -> Told:
        told = Told(notes=self._notes)
        by_run: dict[int, list[tuple[Row, Trial, Result]]] = defaultdict(list)
        for row in self._table.rows:
            run = None
            try:
                run = self._run_of(row)
                outputs = self._outputs_of(row)
                trial = self._trial_of(row, run, search)
                result = self._outputs.result(trial, outputs)
                if run in search.told:
                    check_repeat(search.told[run], result, _numbers(outputs))
                    told.repeated += 1
                else:
                    by_run[run].append((row, trial, result))
            except _UnfilledError as error:
                told.unfilled.append(Unused(row.place, run, str(error)))
            except InputError as error:
                told.refused.append(Unused(row.place, run, str(error).removeprefix(f"{row.place}: ")))
        for run, rows in by_run.items():
            _, trial, result = rows[0]
            if any((other.status, other.outputs) != (result.status, result.outputs) for _, _, other in rows[1:]):
                reason = "is in the table more than once, with different results. Keep one"
                told.refused += [Unused(row.place, run, reason) for row, _, _ in rows]
                continue
            search.tell(trial, result)
            told.stored += 1
            told.failed += result.status != OK
            told.repeated += len(rows) - 1
        told.notes = list(dict.fromkeys(told.notes))
        return told

    def first_untold(self, stored: Mapping[int, RunRow]) -> Row | None:
        """A row with something in it that `ask` did not write, and that is not stored."""
        for row in self._table.rows:
            if all(is_missing(row.cell(column)) for column in [*self._y.values(), *self._others.values()]):
                continue
            try:
                earlier, outputs = stored[self._run_of(row)], self._outputs_of(row)
                self._check_point(row, Trial.of(earlier))
                check_repeat(earlier, self._outputs.result(Trial.of(earlier), outputs), _numbers(outputs))
            except (InputError, KeyError):
                return row
        return None

    def _run_of(self, row: Row) -> int:
        cell = row.cell(self._run)
        # No study has fractions of runs, so 1,000 is a thousand.
        if not (whole := [value for value in readings(cell).values() if value.is_integer()]):
            raise InputError("has no run number" if cell == "" else f"has {as_text(cell)[:40]!r} for a run number")
        return int(min(whole) if re.search(r"\.0+$", as_text(cell)) else max(whole))

    def _outputs_of(self, row: Row) -> dict[str, Any] | None:
        """None for a run that failed."""
        table = self._table
        marks = [*self._y.values(), *(column for name, column in self._others.items() if name_key(name) == "status")]
        if any(name_key(row.cell(column)) in _FAILED for column in marks):
            return None
        if empty := [table.names[column] for column in self._y.values() if is_missing(row.cell(column))]:
            raise _UnfilledError(f"has no value of {', '.join(empty)}")
        outputs: dict[str, Any] = {}
        for name, column in self._others.items():
            if not is_missing(cell := row.cell(column)):
                outputs[name] = as_text(cell)
                with contextlib.suppress(InputError):
                    outputs[name] = self._number(column, row)
        return outputs | {name: self._number(column, row) for name, column in self._y.items()}

    def _number(self, column: int, row: Row) -> float:
        table, cell = self._table, row.cell(column)
        value, read = table.number(column, row, self._notes), readings(cell)
        if not math.isfinite(value):
            raise InputError(f"{table.names[column]} is {as_text(cell):.40}, which is too large a number")
        # The points in the inputs may be ours, and say nothing of a comma that the user typed.
        is_doubtful = value != read.get(",", value) and "," in as_text(cell) and table.grid.delimiter != ","
        if is_doubtful and not marks_shown(other.cell(column) for other in table.rows):
            raise InputError(
                f"{table.names[column]} is {cell}, which is ambiguous. Write it as {value:.0f} or as {cell}0"
            )
        return value

    def _trial_of(self, row: Row, run: int, search: ExternalSearch) -> Trial:
        given = [name for name, column in self._x.items() if row.cell(column) != ""]
        trial = search.find(run, with_point=len(given) == len(self._spec.inputs))
        self._check_point(row, trial)
        return trial

    def _check_point(self, row: Row, trial: Trial) -> None:
        for (name, given), asked in zip(self._spec.inputs.items(), trial.x, strict=True):
            if name in self._x and (cell := row.cell(self._x[name])) != "":
                _check_value(name, given, cell, asked)
        seed = "" if self._seed is None else row.cell(self._seed)
        if not is_missing(seed) and not _roundings(seed, trial.seed):
            raise other_value("seed", as_text(seed), trial.seed)


def check_replaceable(path: Path, spec: Spec, stored: Mapping[int, RunRow]) -> None:
    """Raises if the file at `path` holds anything that would be lost with it."""
    if not path.is_file() or not path.stat().st_size:
        return
    mend = "Name another file with --to"
    try:
        if all(len(grid.rows) == 1 and grid.rows[0].label.startswith("run") for grid in read_grids(path, ())):
            return
        row = Results(path, spec, complete=False).first_untold(stored)
    except InputError:
        raise InputError(f"{path}: exists, and is not a table of runs as `ask` writes them. {mend}") from None
    if row:
        raise InputError(f"{path}: {row.place} has results that are not stored. Tell them first. Or: {mend.lower()}")


def _spelt(prefix: str, headings: Mapping[str, str]) -> dict[str, str]:
    return {prefix + name: heading for name, heading in headings.items()}


def _columns(table: Table, wanted: Mapping[str, str]) -> dict[str, int]:
    """By key. A column has one role: exact headings choose first, then the keys, and then looser spellings."""
    found: dict[str, int] = {}
    for spell in (str, name_key):
        for by_key in (False, True):
            for key, heading in wanted.items():
                name = spell(key if by_key else heading)
                free = [c for c, known in enumerate(table.names) if spell(known) == name and c not in found.values()]
                if key not in found and len(free) > 1:
                    raise InputError(f"columns {free[0] + 1} and {free[1] + 1} are both named {heading}. Rename one")
                if key not in found and free:
                    found[key] = free[0]
    return found


def _numbers(outputs: Mapping[str, Any] | None) -> dict[str, float]:
    return {name: value for name, value in (outputs or {}).items() if isinstance(value, float)}


def _check_value(name: str, given: Input, cell: Cell, asked: Value) -> None:
    text = as_text(cell)
    if isinstance(asked, bool):
        same = _TRUTH.get(text.casefold()) is asked
    elif isinstance(asked, str):
        same = _word(given, cell) == asked
    else:
        roundings = _roundings(cell, asked)
        same = any(is_near(given, value, asked) for value in roundings)
        if roundings and not same and given.continuous:
            raise InputError(f"{other_value(name, text, asked)}. If that is only rounding, save more digits")
    if not same:
        raise other_value(name, text, asked)


def _word(given: Input, cell: Cell) -> str | None:
    """The one choice that a cell stands for. A spreadsheet may have changed its case, or made a number of it."""
    text, choices = as_text(cell), given.choices or ()
    for found in (
        [word for word in choices if text == tidy(word)],
        [word for word in choices if text.removeprefix("'").casefold() == tidy(word).casefold()],
        [word for word in choices if set(readings(cell).values()) & set(readings(word).values())],
    ):
        if len(found) == 1:
            return str(found[0])
    return None


def _roundings(cell: Cell, asked: float) -> list[float]:
    """The cell's readings that `asked` comes to at as many digits."""
    found = []
    for mark, value in readings(cell).items():
        unit = 10.0 ** int(Decimal(f"{value:.15g}").normalize().as_tuple().exponent) if abs(value) < 1e300 else 0.0
        # Zeros at the end of the decimals were shown, so they count.
        if isinstance(cell, str) and (decimals := re.search(rf"^[^eE]*[{mark}](\d+)$", cell)):
            unit = 10.0 ** -len(decimals[1])
        if is_rounding(value, unit, asked):
            found.append(value)
    return found
