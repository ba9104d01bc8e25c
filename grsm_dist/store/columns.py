"""The tables' schemas, and the conversion between rows and Arrow columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grsm_dist.spec.inputs import Input
from grsm_dist.spec.space import Space, Vector
from grsm_dist.store.rows import TABLES, Row

_TYPES = {
    **dict.fromkeys(["macroreplicate", "run", "attempt", "iteration", "stream", "seed", "revision"], pa.int64()),
    **dict.fromkeys(["spent", "first_run", "runs", "runs_ok", "budget"], pa.int64()),
    **dict.fromkeys(["replicates", "iterations"], pa.int64()),
    **dict.fromkeys(["purpose", "status", "node", "error"], pa.string()),
    **dict.fromkeys(["decision", "reason", "stop", "details", "state", "verdict", "kkt"], pa.string()),
    "extra": pa.large_string(),  # Up to 1 MiB a run, and a plain string column holds 2 GiB in all.
    "in_budget": pa.bool_(),
    "started": pa.timestamp("us", tz="UTC"),
    "seconds": pa.float64(),
}
_BY_OUTPUT = ("y", "se")


def schema_of(table: str, inputs: Mapping[str, Input], outputs: Sequence[str]) -> pa.Schema:
    fields = []
    for field in TABLES[table]._fields:
        if field in _TYPES:
            fields.append((field, _TYPES[field]))
        elif field == "x":
            fields += [(f"x_{name}", _type_of(given)) for name, given in inputs.items()]
        else:
            fields += [(f"{field}_{name}", pa.float64()) for name in outputs]
    return pa.schema(fields)


def _type_of(given: Input) -> pa.DataType:
    """A list of both whole and real numbers is stored as real ones."""
    kind, *others = set(map(type, given.choices or [given.start]))
    return {int: pa.int64(), bool: pa.bool_(), str: pa.string(), float: pa.float64()}[float if others else kind]


def values_of(data: pa.Table, name: str, given: Input) -> list[Any]:
    """An input's column, with each value as the simulator was given it."""
    listed = {choice: choice for choice in given.choices or ()}
    values: list[Any] = data[f"x_{name}"].to_pylist()
    return [listed.get(value, value) for value in values] if listed else values


def vectors_in(data: pa.Table, space: Space) -> Vector:
    """The point of each row, as a method sees it."""
    columns = (
        own.of(data[f"x_{name}"].to_pylist() if own.given.choices else data[f"x_{name}"].to_numpy())
        for name, own in space.coordinates.items()
    )
    return np.hstack([np.empty((len(data), 0)), *columns])


def outputs_among(columns: Iterable[str]) -> list[str]:
    return [column[2:] for column in columns if column.startswith("y_")]


def outputs_with_values(data: pa.Table) -> set[str]:
    """A name that no run ever returned, such as a misspelt objective, does not keep its column."""
    return {name for name in outputs_among(data.column_names) if data[f"y_{name}"].null_count < len(data)}


def in_order(required: Sequence[str], seen: Iterable[str]) -> list[str]:
    """The outputs that the study names, then the others by name: an order that does not depend on timing."""
    return [*required, *sorted(set(seen) - set(required))]


def to_table(table: str, rows: Sequence[Row], inputs: Mapping[str, Input], required: Sequence[str]) -> pa.Table:
    outputs = in_order(required, set[str]().union(*(row.y for row in rows)))
    schema = schema_of(table, inputs, outputs)
    if not rows:
        return schema.empty_table()
    columns: list[Sequence[Any]] = []
    for field, values in zip(TABLES[table]._fields, zip(*rows, strict=True), strict=True):
        if field == "x":
            columns += zip(*values, strict=True)
        elif field in _BY_OUTPUT:
            columns += ([value.get(name) for value in values] for name in outputs)
        elif field == "started":
            columns.append([round(value * 1e6) for value in values])
        else:
            columns.append(values)
    return pa.Table.from_arrays([pa.array(*pair) for pair in zip(columns, schema.types, strict=True)], schema=schema)


def to_rows(table: str, data: pa.Table, inputs: Mapping[str, Input]) -> list[Any]:
    """The rows of `data`, which has every column of `table`."""
    outputs = outputs_among(data.column_names)
    columns: list[Iterable[Any]] = []
    for field in TABLES[table]._fields:
        if field == "x":
            columns.append(zip(*(values_of(data, name, given) for name, given in inputs.items()), strict=True))
        elif field in _BY_OUTPUT:
            by_row = zip(*(data[f"{field}_{name}"].to_pylist() for name in outputs), strict=True)
            columns.append([{n: v for n, v in zip(outputs, row, strict=True) if v is not None} for row in by_row])
        elif field == "started":
            columns.append([value / 1e6 for value in data[field].cast(pa.int64()).to_pylist()])
        else:
            columns.append(data[field].to_pylist())
    return [TABLES[table]._make(values) for values in zip(*columns, strict=True)]


def conform(data: pa.Table, schema: pa.Schema) -> pa.Table:
    """`data` with exactly the columns of `schema`. Those that it lacks are null."""
    if data.schema.equals(schema):
        return data
    present = set(data.column_names)
    columns = [data[field.name] if field.name in present else pa.nulls(len(data), field.type) for field in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def numbers(data: pa.Table, column: str) -> NDArray[Any]:
    """A numeric column as an array, with NaN for null."""
    values: NDArray[Any] = data[column].to_numpy()
    return values
