"""A study file and its seed decide the result, wherever and however the runs are made."""

import pytest

from grsm_dist import Study
from tests.support.studies import SIMULATOR, assert_same_result, grsm, grsm_here, sets, write_study

MANY = sets(study__macroreplicates=30)


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inline")
    grsm_here("run", write_study(folder), "--out", folder / "out", "--inline", *MANY)
    return folder


@pytest.mark.parametrize(
    ("dispatch", "workers"), [("runs", 1), ("runs", 2), ("macroreplicates", 1), ("macroreplicates", 2)]
)
def test_every_mode_and_worker_count_gives_the_inline_result(inline, cluster, tmp_path, dispatch, workers):
    flags = [*cluster.flags, "--workers", workers, *MANY, *sets(study__dispatch=dispatch)]
    grsm("run", inline / "study.toml", "--out", tmp_path, *flags, env=cluster.env)
    assert_same_result(tmp_path, inline / "out")
    runs = Study.open(tmp_path).runs.sort_values("started")
    if workers == 1:
        gaps = runs.started.diff().dt.total_seconds().iloc[1:].to_numpy() - runs.seconds.iloc[:-1].to_numpy()
        assert gaps.min() > -1e-3, "two runs were in flight at once"


def test_the_embedded_ray_gives_the_inline_result(inline, tmp_path):
    grsm("run", inline / "study.toml", "--out", tmp_path, *MANY)
    assert_same_result(tmp_path, inline / "out")


def test_a_cluster_gets_the_code_and_its_files_and_both_nodes_work(cluster, tmp_path):
    simulator = SIMULATOR.replace("simulate", "bowl") + (
        "import helper\n"
        "def simulate(x, seed):\n"
        "    return {**bowl(x, seed, sleep=0.05), 'read': helper.SCALE * float(open('data/n.txt').read())}\n"
    )
    study = write_study(tmp_path / "it's a café", simulator)
    (study.parent / "helper.py").write_text("SCALE = 2")
    (study.parent / "data").mkdir()
    (study.parent / "data" / "n.txt").write_text("21")
    flags = sets(simulator__files='["data/"]', study__macroreplicates=8)
    grsm("run", study, "--out", tmp_path / "out", *cluster.flags, *flags, env=cluster.env)
    runs = Study.open(tmp_path / "out").runs
    assert runs.node.nunique() == 2
    assert (runs.y_read == 42).all()
