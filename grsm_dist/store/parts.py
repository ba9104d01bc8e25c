"""The Parquet files of one table.

A part is named `<first>-<last>-<generation>-<checksum>.parquet`, and holds the appends numbered `first` to `last`.
A part that replaces others covers their numbers and has a higher generation. Readers pass over what is covered, so
the replaced parts can be removed at leisure, and a kill in between shows no row twice.
"""

import hashlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from grsm_dist.store.files import Files

_NAME = re.compile(r"(\d{9})-(\d{9})-(\d+)-([0-9a-f]{16})\.parquet")
ABANDONED = "abandoned"
"""The folder, and the event, for the tables of searches that began anew when their simulator was mended."""


@dataclass(frozen=True)
class Part:
    table: str
    first: int
    last: int
    generation: int
    checksum: str
    size: int

    @property
    def path(self) -> str:
        return f"{self.table}/{self.first:09d}-{self.last:09d}-{self.generation}-{self.checksum}.parquet"


def list_parts(files: Files, table: str) -> tuple[list[Part], list[Part]]:
    """The parts that count, in order, and those that they replace."""
    matches = ((_NAME.fullmatch(name), size) for name, size in files.sizes(table).items())
    parts = [Part(table, int(m[1]), int(m[2]), int(m[3]), m[4], size) for m, size in matches if m]
    live: list[Part] = []
    replaced = []
    for part in sorted(parts, key=lambda part: (part.first, -part.last, -part.generation)):
        if live and part.last <= live[-1].last:
            replaced.append(part)
        else:
            live.append(part)
    return live, replaced


def gaps_in(parts: Sequence[Part]) -> list[tuple[int, int]]:
    """The ranges of appends that no part holds, up to the last part."""
    starts = [0, *(part.last + 1 for part in parts)]
    return [(start, part.first - 1) for start, part in zip(starts, parts, strict=False) if start < part.first]


def read_part(files: Files, part: Part, without: Collection[str] = ()) -> pa.Table | None:
    """The part's rows, or None if its bytes are not the ones that were written."""
    content = files.read(part.path)
    if _checksum(content) != part.checksum:
        return None
    try:
        file = open_parquet(content)
        return file.read([name for name in file.schema_arrow.names if name not in without] if without else None)
    except (pa.ArrowException, OSError):
        return None


def set_aside(files: Files, part: Part, folder: str) -> None:
    """Copies a part to where no reader of the tables looks."""
    files.write(f"{folder}/{part.path.replace('/', '-')}", files.read(part.path))


def open_parquet(content: bytes) -> pq.ParquetFile:
    """Reads from a copy that Arrow owns.

    Arrow's threads may let go of their source after a read has returned. Letting go of a Python object takes the
    interpreter's lock, and a thread that asks for it while Python exits aborts the process.
    """
    copy = pa.allocate_buffer(len(content))
    pa.FixedSizeBufferWriter(copy).write(content)
    return pq.ParquetFile(pa.BufferReader(copy))


def write_part(files: Files, table: str, first: int, last: int, generation: int, data: pa.Table) -> Part:
    sink = pa.BufferOutputStream()
    pq.write_table(data, sink, compression="zstd")
    content = sink.getvalue().to_pybytes()
    part = Part(table, first, last, generation, _checksum(content), len(content))
    files.write(part.path, content)
    return part


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
