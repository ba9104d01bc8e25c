"""Faults that take long. Both tests mostly wait, so the campaign runs while the other does."""

import json
import os
import subprocess
import sys

import pytest

from benchmarks.chaos.places import what_is_missing
from grsm_dist import Study
from tests.support.studies import ROOT, assert_same_result, grsm_here, sets, write_study
from tests.system.s3_server import FAULTS, outage, relay_to


@pytest.fixture(scope="module", autouse=True)
def campaign(tmp_path_factory):
    if what_is_missing():
        yield None
        return
    out = tmp_path_factory.mktemp("chaos")
    command = [sys.executable, "-m", "benchmarks.chaos", "--faults", "14", "--out", out]
    with (out / "log").open("w") as log, subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log) as process:
        yield process, out
        process.terminate()


def test_a_minute_without_s3_costs_no_run(s3, tmp_path, tmp_path_factory, local_result, monkeypatch):
    # In the repository, the files that the campaign reads would count as the simulator's.
    monkeypatch.chdir(tmp_path_factory.mktemp("empty"))
    folder, runs = "s3://studies/a minute away", len(Study.open(local_result).runs)
    logged = sets(simulator__params__log=tmp_path / "calls", simulator__params__sleep=65 / runs)
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        relay.fault = outage(60, FAULTS)
        said = grsm_here("run", write_study(tmp_path), "--out", folder, "--inline", *logged).stderr
        assert said.count("kept in memory") == said.count("works again") == 1
        assert len((tmp_path / "calls").read_text().splitlines()) == runs
        assert Study.open(folder).runs.started.sort_values().diff().max().total_seconds() < 30, "it stood still"
        assert_same_result(folder, local_result)
        assert "passed" in grsm_here("audit", folder).stdout


def test_a_study_comes_through_every_kind_of_fault_unharmed(campaign):
    process, out = campaign or pytest.skip(what_is_missing())
    assert process.wait(900) == 0, (out / "log").read_text()
    (result,) = (json.loads(path.read_text()) for path in out.glob("*/result.json"))
    assert result["faults survived"] == 14
    assert result["of the driver, a node or the storage"] == 5
