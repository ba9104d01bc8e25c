"""Reading the Parquet files of a table."""

import threading
from types import SimpleNamespace

import pyarrow as pa

from grsm_dist.store.files import files_at
from grsm_dist.store.parts import read_part, write_part


def test_a_read_leaves_no_python_object_to_arrows_threads(tmp_path):
    """One that is let go there while Python exits aborts the process. Read in place, one in five would be."""
    table = pa.table({f"column{number}": list(range(700)) for number in range(20)})
    part = write_part(files_at(tmp_path), "runs", 0, 0, 0, table)
    content, freed_by = (tmp_path / part.path).read_bytes(), []

    class Watched(bytes):
        def __del__(self):
            freed_by.append(threading.current_thread())

    files = SimpleNamespace(read=lambda _name: Watched(content))
    for _ in range(300):
        assert read_part(files, part).equals(table)
    assert freed_by == [threading.current_thread()] * 300
