"""Appends to one table, and keeps its files few. Only the holder of the folder's lock may use it."""

from collections.abc import Sequence

import pyarrow as pa

from grsm_dist.errors import StoreError
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import conform, in_order, outputs_among, outputs_with_values, schema_of, to_table
from grsm_dist.store.files import Files
from grsm_dist.store.parts import Part, list_parts, read_part, set_aside, write_part
from grsm_dist.store.reader import TableContents
from grsm_dist.store.rows import Row

_FAN_IN = 8
"""This many parts of one generation are merged into one of the next, so a row is rewritten only a few times."""
_FULL_BYTES = 4 * 2**20
"""A part of this size is not merged further, which bounds the time and memory of a merge."""


class Appender:
    def __init__(self, files: Files, table: str, spec: Spec, contents: TableContents) -> None:
        """Takes over the table, first clearing up after any kill or damage."""
        self._files, self._table = files, table
        self._inputs, self._required = spec.inputs, spec.objective.outputs
        self._outputs = dict(contents.parts)
        self._valued = outputs_with_values(contents.rows)
        self._remove_replaced()
        for part in contents.damaged:
            set_aside(files, part, "damaged")
        # An empty part fills each hole, so that a loss is reported once.
        for part in contents.damaged:
            self._write(part.first, part.last, part.generation + 1, self._to_table([]))
            files.remove(part.path)
        for first, last in contents.gaps:
            self._write(first, last, 0, self._to_table([]))

    def append(self, rows: Sequence[Row]) -> None:
        number = max((part.last + 1 for part in self._outputs), default=0)
        self._write(number, number, 0, self._to_table(rows))

    def compact(self) -> None:
        while len(tail := self._small_tail()) >= _FAN_IN:
            newest = tail[-_FAN_IN:]
            if newest[0].generation > newest[-1].generation:
                return
            self._merge(newest)

    def replace(self, data: pa.Table) -> None:
        """Makes `data` the whole table, in one step."""
        self._supersede(self._parts(), data)

    def finish(self) -> None:
        """Leaves at least one part, and every part with the same columns, as readers of a whole folder expect."""
        if not self._outputs:
            self.append([])
        if len(tail := self._small_tail()) > 1:
            self._merge(tail)
        outputs = self._all_outputs()
        for part in self._parts():
            if self._outputs[part] != outputs:
                self._merge([part])
        self._remove_replaced()  # A write that timed out can still land, after its repeat has been merged.

    def _remove_replaced(self) -> None:
        for part in list_parts(self._files, self._table)[1]:
            self._files.remove(part.path)

    def _parts(self) -> list[Part]:
        return sorted(self._outputs, key=lambda part: part.first)

    def _small_tail(self) -> list[Part]:
        parts = self._parts()
        full = [index for index, part in enumerate(parts) if part.size >= _FULL_BYTES]
        return parts[full[-1] + 1 :] if full else parts

    def _all_outputs(self) -> list[str]:
        return in_order(self._required, self._valued)

    def _merge(self, parts: Sequence[Part]) -> None:
        schema = schema_of(self._table, self._inputs, self._all_outputs())
        pieces = []
        for part in parts:
            data = read_part(self._files, part)
            if data is None:
                raise StoreError(
                    f"{self._files.location}: {part.path} was damaged while the study ran. Resume to mend it"
                )
            pieces.append(conform(data, schema))
        self._supersede(parts, pa.concat_tables(pieces))

    def _supersede(self, parts: Sequence[Part], data: pa.Table) -> None:
        self._write(parts[0].first, parts[-1].last, max(part.generation for part in parts) + 1, data)
        for part in parts:
            del self._outputs[part]
            self._files.remove(part.path)

    def _write(self, first: int, last: int, generation: int, data: pa.Table) -> None:
        part = write_part(self._files, self._table, first, last, generation, data)
        self._outputs[part] = outputs_among(data.column_names)
        self._valued |= outputs_with_values(data)

    def _to_table(self, rows: Sequence[Row]) -> pa.Table:
        return to_table(self._table, rows, self._inputs, self._required)
