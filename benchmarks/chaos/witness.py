"""What happened, by the simulator's log and by Arrow's own reading of the folder. It uses none of the product."""

import contextlib
from collections import Counter

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

_KEYS = {
    "runs": ["macroreplicate", "run"],
    "iterations": ["macroreplicate", "iteration"],
    "solutions": ["macroreplicate"],
}
_BY_CHANCE = ["attempt", "started", "seconds", "node"]


class Log:
    """A run is named by its point and seed."""

    def __init__(self, control):
        self._path, self._offset = control / "log", 0
        self.began, self.ended = Counter(), Counter()
        self.running = set()
        """The processes that have begun a run and not ended it."""
        self.latest = 0.0
        """When the latest of the runs that have ended began."""
        self.beginnings = []
        self._since = {}

    def read_on(self):
        with self._path.open("rb") as file:
            file.seek(self._offset)
            lines = [line for line in file if line.endswith(b"\n")]
        self._offset += sum(map(len, lines))
        for what, run, pid, moment in (line.decode().split() for line in lines):
            if what == "began":
                self.began[run] += 1
                self.running.add(int(pid))
                self.beginnings.append((run, float(moment)))
                self._since[pid] = float(moment)
            else:
                self.ended[run] += 1
                self.running.discard(int(pid))
                self.latest = max(self.latest, self._since[pid])
        self.running = set(filter(psutil.pid_exists, self.running))  # The id of a killed one is soon used again.
        return self


class Stored:
    """Every good run that was ever seen in the folder. The time at which it started tells it from a repeat."""

    def __init__(self):
        self.first_seen = {}
        self.latest = 0.0
        """When the latest of them started."""
        self._read = set()

    def look(self, place, now):
        for path in set(_parts(place.system, f"{place.path}/runs")) - self._read:
            with contextlib.suppress(OSError):  # It has been merged into another.
                for run in _good_runs(_read(place.system, path)):
                    self.first_seen.setdefault(run, now())
                    self.latest = max(self.latest, run[-1])
                self._read.add(path)

    def lost_from(self, folder):
        return len(self.first_seen.keys() - set(_good_runs(pq.read_table(folder / "runs"))))

    def made_again(self, log, unbroken):
        """The runs that began although the folder had been seen to hold all that the study needs of their name."""
        seen = {}
        for (name, *_), moment in self.first_seen.items():
            seen.setdefault(name, []).append(moment)
        return sum(
            sum(when < began for when in seen.get(run, ())) >= unbroken.ended[run] for run, began in log.beginnings
        )


def same_result(folder, expected):
    """Bit for bit, in all that a study file and its seed decide."""
    return all(_decided(folder, table).equals(_decided(expected, table)) for table in _KEYS)


def _decided(folder, table):
    rows = pq.read_table(folder / table).to_pandas()
    if table == "runs":
        rows = rows[rows.status == "ok"].drop(columns=_BY_CHANCE)
    return rows.sort_values(_KEYS[table]).reset_index(drop=True)


def _parts(system, folder):
    entries = system.get_file_info(fs.FileSelector(folder, allow_not_found=True))
    return [entry.path for entry in entries if entry.extension == "parquet"]


def _read(system, path):
    with system.open_input_file(path) as file:
        content = file.read_buffer()
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def _good_runs(rows):
    columns = [rows[name].to_pylist() for name in ("status", "x_a", "x_b", "seed", "macroreplicate", "run", "started")]
    for status, a, b, seed, macroreplicate, run, started in zip(*columns, strict=True):
        if status == "ok":
            yield f"{a!r},{b!r},{seed}", macroreplicate, run, started.timestamp()
