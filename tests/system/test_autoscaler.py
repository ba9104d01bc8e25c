"""A study on a cluster that Ray's autoscaler grows and shrinks."""

import re

import pytest

from grsm_dist import Study
from tests.support.cluster_autoscaler import growing_cluster
from tests.support.studies import (
    SIMULATOR,
    assert_same_result,
    finish,
    grsm,
    grsm_here,
    sets,
    start,
    wait_until,
    write_study,
)

# The first run of all waits for the file `end`, and the others for `go`.
GATED = (
    SIMULATOR.replace("simulate", "bowl")
    + """
def simulate(x, seed):
    if gate := os.environ.get("GATE"):
        try:
            os.mkdir(gate + "/first")
            awaited = "/end"
        except FileExistsError:
            os.makedirs(gate + "/second", exist_ok=True)
            awaited = "/go"
        while not os.path.exists(gate + awaited):
            time.sleep(0.1)
    return bowl(x, seed)
"""
)
PENDING = 40
STUDY = sets(
    method='{ name = "none" }', study__macroreplicates=1, study__postreplicates=PENDING, study__dispatch="runs"
)


@pytest.fixture(scope="module")
def growing(request):
    """The parameter is the autoscaler's version."""
    with growing_cluster(request.param) as cluster:
        yield cluster


# Version 1 starts more nodes than it may when they are processes of one machine.
@pytest.mark.parametrize("growing", [2], indirect=True)
def test_a_study_takes_the_cluster_from_no_workers_to_two_and_back(growing, tmp_path):
    study = write_study(tmp_path, GATED)
    assert growing.workers() == 0
    flags = [*growing.flags, *STUDY, *sets(simulator__env__GATE=tmp_path)]
    driver = start("run", study, "--out", tmp_path / "out", *flags, env=growing.env)
    try:
        wait_until((tmp_path / "second").exists, driver, seconds=300)
        assert growing.workers() == 2
        wait_until(lambda: re.search(rf"\b{PENDING - 2}\+ pending tasks", growing.status()), driver)
        (tmp_path / "go").touch()
        # One run is left, and the node that has none goes while the study lasts.
        wait_until(lambda: growing.workers() == 1, driver)
        (tmp_path / "end").touch()
        done = finish(driver)
    finally:
        driver.kill()
    wait_until(lambda: growing.workers() == 0)

    assert "Waiting up to 1800 s for a node" in done.stderr
    assert list(Study.open(tmp_path / "out").runs.status) == ["ok"] * PENDING
    grsm_here("run", study, "--out", tmp_path / "calm", "--inline", *STUDY)
    assert Study.open(tmp_path / "out").best.y == Study.open(tmp_path / "calm").best.y


@pytest.mark.parametrize("growing", [2, 1], indirect=True)
def test_a_request_that_the_autoscaler_cannot_meet_ends_after_the_stated_wait(growing, tmp_path, local_result):
    run = ["run", write_study(tmp_path), "--out", tmp_path / "out"]
    done = grsm(*run, *growing.flags, *sets(simulator__gpus=1), env={**growing.env, "GRSM_NODE_WAIT": "8"}, expect=2)
    told = " ".join(done.stderr.split())
    assert "Waiting up to 8 s" in told
    assert "in 8 s no node has come" in told
    assert "simulator.gpus = 1 (the most on one node is 0)" in told
    assert growing.workers() == 0
    grsm_here(*run, "--inline")
    assert_same_result(tmp_path / "out", local_result)
