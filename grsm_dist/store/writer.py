"""Puts rows on disk soon after they arrive, from a thread, so that nothing the driver does can hold them up.

While the storage is away that thread waits for it, and rows queue in memory.
"""

import threading
from collections.abc import Mapping, Sequence

from grsm_dist.errors import StoreError
from grsm_dist.formatting import counted
from grsm_dist.store.appender import Appender
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import store_errors
from grsm_dist.store.rows import TABLES, KeptFile, Record, RunRow

FLUSH_SECONDS = 0.5
_MOST_WAITING, _MOST_WAITING_BYTES = 200_000, 2**26
"""Past this many unwritten rows, or bytes of kept files and `extra`, the caller waits for the disk, to bound memory."""


class Writer:
    def __init__(self, files: Files, appenders: Mapping[str, Appender]) -> None:
        self._files, self._appenders = files, appenders
        self._waiting: list[Record] = []
        self._waiting_bytes = 0
        self._unstored: list[Record] = []
        """The rows that are being written, until their runs are."""
        self._guard = threading.Lock()
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._keep_flushing, name="grsm-writer", daemon=True)
        self._thread.start()

    def add(self, rows: Sequence[Record]) -> None:
        """Queues the rows, and raises the error of any earlier write that failed."""
        with self._guard:
            self._waiting.extend(rows)
            self._waiting_bytes += sum(len(row.content) for row in rows if type(row) is KeptFile)
            self._waiting_bytes += sum(len(row.extra) for row in rows if type(row) is RunRow and row.extra)
        if len(self._waiting) > _MOST_WAITING or self._waiting_bytes > _MOST_WAITING_BYTES:
            self.flush()
        if self._failure:
            raise self._failure

    def flush(self) -> None:
        with self._writing:
            # After a failed write, a later row could reach the disk without the rows that it was derived from.
            if self._failure:
                raise self._failure
            with self._guard:
                rows, self._waiting, self._waiting_bytes = self._waiting, [], 0
            try:
                with store_errors(self._files, "write"):
                    self._write(rows)
            except BaseException as failure:
                self._failure = failure
                raise

    def close(self) -> None:
        """Writes what is left, and leaves the tables ready for any Parquet reader."""
        self._closing.set()
        self._thread.join()
        try:
            self.flush()
        except StoreError as error:
            if lost := sum(type(row) is RunRow for row in self._unstored + self._waiting):
                raise type(error)(f"{error}. That leaves {counted(lost, 'ended run')} to be made again") from error
            raise
        with store_errors(self._files, "write"):
            for appender in self._appenders.values():
                appender.finish()

    def _write(self, rows: list[Record]) -> None:
        self._unstored = rows
        for kept in (row for row in rows if type(row) is KeptFile):
            self._files.write(f"kept/{kept.macroreplicate}/{kept.run}-{kept.attempt}/{kept.name}", kept.content)
        for table, kind in TABLES.items():
            if own := [row for row in rows if isinstance(row, kind)]:
                self._appenders[table].append(own)
            if kind is RunRow:
                self._unstored = []
        for appender in self._appenders.values() if rows else ():
            appender.compact()

    def _keep_flushing(self) -> None:
        while not self._closing.wait(FLUSH_SECONDS):
            try:
                self.flush()
            except BaseException:  # Kept in `_failure`, for the driver's thread to raise.
                return
