"""More text in one study than a plain Arrow column can hold."""

import pyarrow.parquet as pq

from grsm_dist import minimize
from tests.support.studies import grsm_here


def test_over_two_gibibytes_of_extra_are_stored_read_audited_and_resumed(tmp_path):
    def simulate(x, seed):
        return {"objective": seed % 7, "trace": "x" * 1_000_000}

    options = {"method": "none", "budget": 1, "postreplicates": 2200, "inline": True, "progress": False}
    for _ in range(2):
        study = minimize(simulate, {"a": {"start": 1}}, out=tmp_path, **options)
        assert study.runs.extra.str.len().sum() > 2**31
        assert study.best.replicates == 2200
        del study
    grsm_here("audit", tmp_path)
    assert pq.read_table(tmp_path / "runs").num_rows == 2200
