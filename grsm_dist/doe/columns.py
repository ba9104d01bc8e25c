"""Gives the columns of a table their roles, and its rows as the runs of an experiment."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grsm_dist.doe.cells import as_text, is_missing, is_number, is_word, name_key, readings, tidy
from grsm_dist.doe.files import Row
from grsm_dist.doe.table import Table, read_table
from grsm_dist.errors import InputError, blaming
from grsm_dist.stats.arrays import Array

BOOKKEEPING = re.compile(
    r"|id|no|nr|index|row|obs|seed|rep|replicate|trial|pttype|centerpt|unnamed:\d+|indexlevel\d+"
    r"|(run|std|standard)[.-]?(order|id|no|number|#)?\.?"
)
# Neither a run called #1 nor a spreadsheet's #REF! is a comment.
_COMMENT = re.compile(r"#(?!\d|[A-Z/0]+[!?]$|N/A$)|//")
_TOTAL = re.compile(r"(grand|sub)?totals?:?")
_STATISTIC = re.compile(r"(sum|count|mean|average|avg|median|min|max|minimum|maximum|sd|std?\.?(dev\.?)?):?")


@dataclass(frozen=True)
class Experiment:
    response: str
    inputs: list[str]
    points: Array
    """In natural units: one row for each run, one column for each input."""
    values: Array
    block: str | None = None
    blocks: list[str] | None = None
    """The label of each run's block."""
    notes: tuple[str, ...] = ()
    """What was chosen for the user, or left out."""
    seeds: int | None = None
    """The number of replicates, if each had one seed at all its points. The runs then come seed by seed."""


def read_experiment(
    path: Path,
    response: str | None = None,
    inputs: Sequence[str] | None = None,
    block: str | None = None,
    sheet: str | None = None,
) -> Experiment:
    """The experiment in the file at `path`. Columns keep the spelling that the caller gave them."""
    response, block = response and tidy(response), block and tidy(block)
    inputs = None if inputs is None else [tidy(name) for name in inputs]
    named = [name for name in (response, block, *(inputs or ())) if name is not None]
    if "" in named or inputs == []:
        raise InputError("A column name is empty. Write the names as in --response yield --inputs time,temperature")
    with blaming(path):
        table = read_table(path, named, sheet)
        notes: list[str] = []
        table = without_remarks(table, notes)
        return _runs(table, *_roles(table, response, inputs, block, notes), notes)


def is_remark(row: Row) -> bool:
    """A comment, or a total."""
    return bool(_COMMENT.match(row.label) or _TOTAL.fullmatch(name_key(row.label)))


def without_remarks(table: Table, notes: list[str]) -> Table:
    """Drops the rows that are no runs: units, a repeated header, comments, and totals at the foot."""
    numeric = [column for column in range(len(table.names)) if table.holds_numbers(column)]
    heading = [name_key(table.names[column]) for column in numeric]
    runs: list[Row] = []
    second_header = None
    for row in table.rows:
        cells = [row.cell(column) for column in numeric]
        if is_remark(row):
            continue
        if any(map(is_number, cells)):
            if second_header:
                raise InputError(
                    f"{second_header.place} has words where the runs have numbers. If it starts a second table, "
                    "give that a file of its own"
                )
            runs.append(row)
        elif runs and sum(map(is_word, cells)) >= 2 and list(map(name_key, cells)) != heading:
            second_header = row
    # A label that several rows share is the level of some factor.
    labels = Counter(row.label for row in runs)
    while runs and labels[runs[-1].label] == 1 and _STATISTIC.fullmatch(name_key(runs[-1].label)):
        runs.pop()
    kept = {row.place for row in runs}
    _note_left_out([row for row in table.rows if row.place not in kept], "not a run", notes)
    return dataclasses.replace(table, rows=runs)


def _note_left_out(rows: list[Row], reason: str, notes: list[str]) -> None:
    if rows:
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        notes.append(f"Left out {', '.join(row.place for row in rows[:5])}{more}: {reason}.")


def _roles(
    table: Table, response: str | None, inputs: Sequence[str] | None, block: str | None, notes: list[str]
) -> tuple[str, list[str], str | None]:
    """The names of the response, the inputs and the block, with a choice for each that was not given."""
    taken: list[int] = []
    for name in filter(None, [response, block, *(inputs or ())]):
        if table.find(name) in taken:
            raise InputError(f"the column {name} is named twice. It can be the response, one input or the block")
        taken.append(table.find(name))
    free = {column: name for column, name in enumerate(table.names) if column not in taken}
    varying = {column: name for column, name in free.items() if len({row.cell(column) for row in table.rows}) > 1}
    block_names = [name for name in varying.values() if name_key(name) in ("block", "blocks")]
    if block is None and block_names and inputs is None:
        block = block_names[0]
        notes.append(f"Took {block} as the block.")
    elif block is None and block_names:
        notes.append(f"The column {block_names[0]} is not in the model. To allow for it, add --block.")
    measured = {
        column: name
        for column, name in free.items()
        if table.holds_numbers(column)
        and name_key(name) not in ("block", "blocks")
        and not BOOKKEEPING.fullmatch(name_key(name))
    }
    if response is None:
        if not measured:
            raise InputError("has no column of numbers left for the response. Name it with --response")
        response = measured.popitem()[1]
        notes.append(f"Took {response}, the last column of numbers, as the response. Choose with --response.")
    if inputs is None:
        inputs = [name for column, name in measured.items() if column in varying]
        if not inputs:
            raise InputError(f"has no column of varying numbers beside {response}. Name the inputs with --inputs")
        unused = [name for name in free.values() if name and name not in (response, block, *inputs)]
        left_out = f", and left out {', '.join(unused)}" if unused else ""
        notes.append(f"Took {', '.join(inputs)} as the inputs{left_out}. Choose with --inputs.")
    return response, list(inputs), block


def _runs(table: Table, response: str, inputs: list[str], block: str | None, notes: list[str]) -> Experiment:
    response_column = table.find(response)
    rows = [row for row in table.rows if not is_missing(row.cell(response_column))]
    if not rows:
        raise InputError(f"the column {response} has no values. Name another with --response")
    unmeasured = [row for row in table.rows if is_missing(row.cell(response_column))]
    _note_left_out(unmeasured, f"no value of {response}", notes)
    points = np.column_stack([table.numbers(table.find(name), rows, notes) for name in inputs])
    values = np.array(table.numbers(response_column, rows, notes))
    blocks = None if block is None else _labels(table, table.find(block), rows)
    if table.grid.code_page and not "".join([response, *inputs, block or "", *(blocks or ())]).isascii():
        notes.append(f"The file is not Unicode, and was read as {table.grid.code_page}. Only names depend on that.")
    return Experiment(response, inputs, points, values, block, blocks, tuple(notes))


def _labels(table: Table, column: int, rows: list[Row]) -> list[str]:
    """Each row's label, spelt as it first was: `Day 1` and `day 1` are one block, and so are 1 and 1.0."""
    spellings: dict[str, str] = {}
    labels = []
    for row in rows:
        cell = row.cell(column)
        if cell == "":
            raise InputError(f"{row.place}: {table.names[column]} has no value. Give every run its block")
        values = set(readings(cell).values())
        label = as_text(values.pop() if len(values) == 1 and min(values).is_integer() else cell)
        labels.append(spellings.setdefault(label.casefold(), label))
    return labels
