"""The failed attempts of a study, sorted into kinds."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.store.columns import to_rows
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK, RunRow


@dataclass(frozen=True)
class Failure:
    attempts: int
    first: RunRow


def failed_attempts(study: Snapshot) -> pa.Table:
    return study.runs.filter(pc.not_equal(study.runs["status"], OK))


def commonest_failures(study: Snapshot, most: int) -> list[Failure]:
    """Attempts are of one kind if their status is the same, and their error too but for the numbers in it."""
    failed = failed_attempts(study).sort_by([(name, "ascending") for name in ("macroreplicate", "run", "attempt")])
    wording = pc.replace_substring_regex(failed["error"].fill_null(""), r"-?[0-9][0-9.e+-]*", "")
    kinds = pa.table({"status": failed["status"], "wording": wording, "row": np.arange(len(failed))})
    # NumPy owns a column, which must not be left to Arrow's threads: see `open_parquet`.
    groups = kinds.group_by(["status", "wording"], use_threads=False).aggregate([("row", "count"), ("row", "min")])
    groups = groups.sort_by([("row_count", "descending"), ("row_min", "ascending")]).slice(0, most)
    examples = to_rows("runs", failed.take(groups["row_min"]))
    return [Failure(*pair) for pair in zip(groups["row_count"].to_pylist(), examples, strict=True)]
