"""The tables in the order that people read them in. They are stored in the order that rows arrived."""

import pyarrow as pa

from grsm_dist.store.reader import Snapshot

_KEYS = {"runs": ("run", "attempt"), "iterations": ("iteration",), "solutions": ()}


def sorted_table(study: Snapshot, name: str) -> pa.Table:
    return getattr(study, name).sort_by([(column, "ascending") for column in ("macroreplicate", *_KEYS[name])])
