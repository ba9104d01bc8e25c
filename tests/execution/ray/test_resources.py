"""What a run asks of a node."""

from grsm_dist import Study
from tests.support.studies import grsm, sets, write_study


def test_a_request_that_no_node_can_meet_is_reported_at_once(cluster, tmp_path):
    asks = sets(simulator__cpus=2, simulator__gpus=1, simulator__memory="900 TiB", simulator__resources__licence=1)
    study = write_study(tmp_path)
    done = grsm("run", study, "--out", tmp_path / "out", *cluster.flags, *asks, env=cluster.env, expect=2)
    assert "simulator.cpus = 2 (the most on one node is 1)" in done.stderr
    for key in ("gpus", "memory", "resources.licence"):
        assert f"simulator.{key} = " in done.stderr
    assert Study.open(tmp_path / "out").runs.empty
