"""Reads the table that `method.design` names into the study itself, so that its folder needs no other file."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from grsm_dist.doe.cells import as_text, is_missing, name_key
from grsm_dist.doe.columns import BOOKKEEPING, is_remark
from grsm_dist.doe.table import Table, read_table
from grsm_dist.driver.reuse.tables import UnusableError, column_of, numbers_in, value_of
from grsm_dist.errors import InputError, blaming
from grsm_dist.methods.design import STANDARD
from grsm_dist.methods.design_points import NAME, scenario
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.spec.suggestions import nearest

_LABELS = NAME, "scenario", "label"


def with_scenarios(spec: Spec, folder: Path) -> Spec:
    """`spec` has the method `design`. A relative path is taken from `folder`."""
    design = spec.method.get("design")
    if design is None or spec.method.get("scenarios") is not None:
        return spec
    if hasattr(design, "columns") and hasattr(design, "to_dict"):  # A DataFrame.
        return _listing(spec, design.rename(columns=str).to_dict("records"))
    if not isinstance(design, str | os.PathLike) or design in STANDARD:
        return spec
    path = folder / os.path.expanduser(design)
    if not os.path.isfile(path):
        raise InputError(
            f"method.design: is no standard design, and there is no file {path}. {nearest(str(design), STANDARD)}"
        )
    space = Space.of(spec)
    with blaming(f"method.design: {path}"):
        return _listing(spec, _rows(read_table(path, list(space.coordinates), words=True), spec, space))


def _listing(spec: Spec, rows: list[dict[str, Any]]) -> Spec:
    return spec.model_copy(update={"method": spec.method | {"design": None, "scenarios": rows}})


def _rows(table: Table, spec: Spec, space: Space) -> list[dict[str, Any]]:
    found = {name: column_of(table, name, "x_") for name in spec.inputs}
    columns = {name: column for name, column in found.items() if column is not None}
    if missing := [name for name in space.coordinates if name not in columns]:
        raise InputError(f"has no column {', '.join(missing)}. {nearest(missing[0], filter(None, table.names))}")
    others = {name_key(name): place for place, name in enumerate(table.names) if place not in columns.values()}
    label = next((others[key] for key in _LABELS if key in others and NAME not in spec.inputs), None)
    # A scenario must not go missing for a slip, so any other row that cannot be read is an error.
    kept = [row for row in table.rows if not is_remark(row) and row.cells != table.header.cells]
    table = dataclasses.replace(table, rows=kept)
    for key, column in others.items():
        if column != label and table.holds_numbers(column) and not BOOKKEEPING.fullmatch(key):
            raise InputError(
                f"has the column {table.names[column]}, which is no input and would have no effect. "
                "Add it to the inputs, or remove it"
            )
    wordy = {name for name, given in spec.inputs.items() if isinstance(given.start, str)}
    numbers = {name: numbers_in(table, column, []) for name, column in columns.items() if name not in wordy}
    rows = []
    for place, row in enumerate(table.rows):
        values: dict[str, Any] = {}
        if label is not None and row.cell(label) != "":
            values[NAME] = as_text(row.cell(label))
        try:
            for name, column in columns.items():
                if name in space.coordinates or not is_missing(row.cell(column)):
                    number = numbers[name][place] if name in numbers else None
                    values[name] = value_of(name, spec.inputs[name], row.cell(column), number)
            scenario(space, values)
        except UnusableError as error:
            raise InputError(f"{row.place}: {error}") from None
        except InputError as error:
            raise InputError(f"{row.place} {error}") from None
        rows.append(values)
    return rows
