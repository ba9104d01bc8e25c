"""The store's economy, by counting."""

import math

from grsm_dist.store.appender import Appender
from grsm_dist.store.files import files_at
from grsm_dist.store.parts import list_parts
from grsm_dist.store.reader import read_table
from grsm_dist.store.rows import RunRow
from tests.methods.stepping import plan_of

SPEC = plan_of({"a": {"start": 0}}, 20, "cost", method={"name": "none"}).spec


def row(run):
    return RunRow(0, run, 0, 0, "design", True, 0, 1, (run / 7,), "ok", {"cost": 1.0}, None, 0.0, 0.0, "", None, 0)


def test_many_appends_leave_few_files_and_rewrite_each_row_a_few_times(tmp_path):
    files, appends = files_at(tmp_path), 200
    appender = Appender(files, "runs", SPEC, read_table(files, "runs", SPEC))
    levels = math.ceil(math.log(appends, 8))
    for run in range(appends):
        appender.append([row(run)])
        appender.compact()
        assert len(list((tmp_path / "runs").iterdir())) <= 7 * levels
    assert max(part.generation for part in list_parts(files, "runs")[0]) < levels
    appender.finish()
    assert len(list((tmp_path / "runs").iterdir())) == 1
    assert read_table(files, "runs", SPEC).rows["run"].to_pylist() == list(range(appends))
