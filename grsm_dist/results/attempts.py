"""How a study's attempts went: which failed and why, and how many were in flight over time."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.stats.arrays import Array
from grsm_dist.store.columns import numbers, to_rows
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK, REUSED, RunRow


def own_attempts(study: Snapshot) -> pa.Table:
    """Those that the study made itself."""
    own = pc.not_equal(study.runs["purpose"], REUSED)
    return study.runs if pc.all(own).as_py() else study.runs.filter(own)


@dataclass(frozen=True)
class Failure:
    attempts: int
    first: RunRow


def failed_attempts(study: Snapshot) -> pa.Table:
    runs = own_attempts(study)
    return runs.filter(pc.not_equal(runs["status"], OK))


def commonest_failures(study: Snapshot, most: int) -> list[Failure]:
    """Attempts are of one kind if their status is the same, and their error too but for the numbers in it."""
    failed = failed_attempts(study).sort_by([(name, "ascending") for name in ("macroreplicate", "run", "attempt")])
    wording = pc.replace_substring_regex(failed["error"].fill_null(""), r"-?[0-9][0-9.e+-]*", "")
    kinds = pa.table({"status": failed["status"], "wording": wording, "row": np.arange(len(failed))})
    # NumPy owns a column, which must not be left to Arrow's threads: see `open_parquet`.
    groups = kinds.group_by(["status", "wording"], use_threads=False).aggregate([("row", "count"), ("row", "min")])
    groups = groups.sort_by([("row_count", "descending"), ("row_min", "ascending")]).slice(0, most)
    examples = to_rows("runs", failed.take(groups["row_min"]), study.spec.inputs)
    return [Failure(*pair) for pair in zip(groups["row_count"].to_pylist(), examples, strict=True)]


_BINS = 120


@dataclass(frozen=True)
class SlotUse:
    """Times are seconds from the first run, without the pauses before each resume."""

    edges: Array
    searching: Array
    """The mean number of runs in flight between each two edges, of those in the budget."""
    judging: Array
    """The same, of those outside it."""
    resumed: list[float]
    simulated: float
    """The seconds of all attempts together."""
    nodes: int


def slot_use(study: Snapshot) -> SlotUse | None:
    """None if no run has taken any time."""
    runs = own_attempts(study).select(["started", "seconds", "in_budget", "node"])
    runs = runs.filter(pc.greater(runs["seconds"], 0))
    if not len(runs):
        return None
    started, seconds = runs["started"].cast(pa.int64()).to_numpy() / 1e6, numbers(runs, "seconds")
    events = study.manifest.events
    resumptions = sorted(datetime.fromisoformat(event.time).timestamp() for event in events if event.kind == "resumed")
    drivers = np.searchsorted(resumptions, started, side="right")
    ends = [0.0]
    for driver in np.unique(drivers):
        own = drivers == driver
        started[own] = started[own] - started[own].min() + ends[-1]
        ends.append(float((started[own] + seconds[own]).max()))
    edges, in_budget = np.linspace(0, ends[-1], _BINS + 1), numbers(runs, "in_budget")
    searching, judging = (_in_flight(started[own], seconds[own], edges) for own in (in_budget, ~in_budget))
    return SlotUse(edges, searching, judging, ends[1:-1], float(seconds.sum()), len(pc.unique(runs["node"])))


def _in_flight(started: Array, seconds: Array, edges: Array) -> Array:
    busy = _time_since(started, edges) - _time_since(started + seconds, edges)
    return np.asarray(np.maximum(np.diff(busy) / np.diff(edges), 0))


def _time_since(moments: Array, edges: Array) -> Array:
    """At each edge, the sum of the times since each of the moments that came before it."""
    moments = np.sort(moments)
    before = np.searchsorted(moments, edges)
    return np.asarray(before * edges - np.append(0, np.cumsum(moments))[before])
