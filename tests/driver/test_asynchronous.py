"""One search that fills many slots."""

import json
import signal

import numpy as np
import pytest

from benchmarks.methods.awkward import made
from benchmarks.methods.slots import on_the_clock
from grsm_dist import Study
from tests.support.studies import (
    SIMULATOR,
    STUDY,
    finish,
    grsm,
    grsm_here,
    sets,
    start,
    stored_runs,
    wait_until,
    write_study,
)

# The optimum is at (0.5, 1.5), on the boundary.
BOWL = made(lambda x: [(x[0] - 1) ** 2 + (x[1] - 2) ** 2, x.sum() - 2], [0.1, 0.02], [-2, -2], (-4, 4), 0, 0.5)
AUTO = STUDY.replace('"grsm"', '"auto"').replace("macroreplicates = 3", "macroreplicates = 1")


def test_no_slot_waits_for_another_run():
    ended = on_the_clock(BOWL, 320, {"asynchronous": True}, 0, 1)
    assert ended["busy"] == pytest.approx(1)
    assert abs(ended["score"]) < 0.05


def test_the_answer_is_not_drawn_to_the_runs_that_end_first():
    """Runs with a high load take ten times as long, so those that have ended understate it."""
    case = made(lambda x: [-x[0], x[0] - 1], [0.01, 0.3], [0], (-3, 3), 0, -1)

    def slowness(outputs):
        return 10 if outputs["f1"] > 0 else 1

    ends = [on_the_clock(case, 256, {"asynchronous": True}, search, 1, slowness) for search in range(10)]
    assert sum(each["feasible"] for each in ends) >= 8
    assert np.median([each["score"] for each in ends]) < 0.12


@pytest.mark.parametrize(("settings", "warned"), [({}, True), ({"method__asynchronous": "true"}, False)])
def test_check_says_when_most_slots_will_stand_idle(tmp_path, settings, warned):
    file = write_study(tmp_path, study=AUTO)
    said = grsm_here("check", file, "--workers", 64, *sets(study__budget=400, **settings))
    assert ("method.asynchronous = true" in " ".join((said.stdout + said.stderr).split())) == warned


def test_on_ray_a_killed_study_goes_on_with_its_runs_and_passes_its_audit(tmp_path, cluster):
    out, log = tmp_path / "out", tmp_path / "log"
    file = write_study(tmp_path, SIMULATOR.replace("time.sleep(sleep)", "time.sleep(sleep * (1 + seed % 4))"), AUTO)
    settings = sets(study__budget=120, method__asynchronous="true", simulator__cpus=0.5)
    settings += sets(simulator__params=f'{{ sleep = 0.05, log = "{log}" }}')
    driver = start("run", file, "--out", out, *settings, *cluster.flags, env=cluster.env)
    wait_until(lambda: stored_runs(out) >= 20, driver)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    stored = Study.open(out).runs.query("status == 'ok'")
    grsm("resume", out, *cluster.flags, env=cluster.env)

    study, made_runs = Study.open(out), log.read_text().splitlines()
    assert all(made_runs.count(f"{run.x_a!r} {run.x_b!r} {run.seed}") == 1 for run in stored.itertuples())
    assert len(study.runs.query("in_budget and status == 'ok'")) == 120
    pending = [json.loads(details)["pending"] for details in study.iterations.details]
    assert any(pending)
    assert not pending[-1]
    assert json.loads(grsm_here("audit", out, "--json").stdout)["findings"] == []
