"""`time_limit`, and a budget that is lowered."""

import json
import os
import random
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import grsm_dist
from grsm_dist import GrsmError, Study
from grsm_dist.driver import run, scheduler, tasks
from tests.support.studies import grsm, grsm_here, sets, write_study

INPUTS = {name: {"start": -2, "low": -4, "high": 4} for name in "ab"}
ASYNCHRONOUS = {"asynchronous": True, "batch": 8}


def made():
    return Path(os.environ["LOG"]).read_text().splitlines()


def simulate(x, seed):
    if str(len(made())) == os.environ.get("STOP_AFTER"):
        raise KeyboardInterrupt
    with open(os.environ["LOG"], "a") as log:
        print(x, seed, file=log)
    rng = random.Random(seed)
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + rng.gauss(0, 0.1)
    return {"cost": cost, "load": x["a"] + x["b"] + rng.gauss(0, 0.02)}


@pytest.fixture
def optimise(tmp_path, monkeypatch):
    """Each run takes a minute of the driver's clock."""
    (tmp_path / "log").touch()
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    clock = SimpleNamespace(**{**vars(time), "time": lambda: 60.0 * len(made())})
    for module in (run, scheduler, tasks):
        monkeypatch.setattr(module, "time", clock)

    def optimise(out="out", budget=50, constraints=("load <= 2",), **options):
        options = {"postreplicates": 3, "inline": True, "progress": False, **options}
        return grsm_dist.minimize(
            simulate, INPUTS, objective="cost", constraints=constraints, budget=budget, out=out, **options
        )

    return optimise


def searched(study):
    return (
        study.runs[study.runs.in_budget].sort_values(["macroreplicate", "run"])[["x_a", "x_b", "seed"]].values.tolist()
    )


def assert_clean_audit(folder="out"):
    assert json.loads(grsm_here("audit", folder, "--json").stdout)["findings"] == []


@pytest.mark.parametrize("method", ["auto", "grsm", "rsm"])
def test_a_study_that_is_given_time_in_pieces_ends_as_an_unbroken_one(optimise, method):
    options = {"method": method, "constraints": () if method == "rsm" else ["load <= 2"], "verify": 30}
    for minutes, total in ((2, 2), (2, 4), (11, 15)):
        study = optimise(time_limit=f"{minutes}m", **options)
        assert len(searched(study)) == total
        assert (study.state, study.solutions.stop.tolist()) == ("finished", ["time"])
        assert study.solutions.replicates.tolist() == [3]
        assert_clean_audit()
    study = optimise(**options)
    assert len(set(made())) == len(made()), "a run was paid for twice"
    assert_clean_audit()
    whole = optimise("whole", **options)
    assert searched(study) == searched(whole)
    assert (study.best.x, study.best.y, study.best.verified) == (whole.best.x, whole.best.y, whole.best.verified)


def test_the_runs_of_an_iteration_that_was_cut_short_count_in_the_answer(optimise):
    study = optimise(method={"batch": 40}, budget=120, time_limit="35 min")
    assert study.iterations.decision.tolist() == ["cut"]
    assert study.best.y["cost"] < 22  # The start has 25.


def test_searches_that_had_not_begun_are_left_for_a_later_call(optimise, capsys):
    study = optimise(macroreplicates=30, budget=12, time_limit="20m", progress=True)
    assert len(searched(study)) <= 20
    assert 1 <= len(study.solutions) <= 5
    assert "of 30 searches unfinished" in capsys.readouterr().err
    assert_clean_audit()


def test_an_asynchronous_search_keeps_to_the_limit_and_goes_on(optimise):
    assert len(searched(optimise(method=ASYNCHRONOUS, time_limit=21 * 60))) == 21
    assert_clean_audit()
    assert len(searched(optimise(method=ASYNCHRONOUS))) == 50
    assert len(set(made())) == len(made())
    assert_clean_audit()


@pytest.mark.parametrize("method", ["auto", "grsm", ASYNCHRONOUS])
@pytest.mark.parametrize("budget", [10, 23])
def test_a_lower_budget_ends_a_stopped_study_where_it_stands(optimise, monkeypatch, method, budget):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setenv("STOP_AFTER", "23")
        optimise(method=method)
    study = optimise(method=method, budget=budget)
    assert (study.state, len(searched(study)), len(made())) == ("finished", 23, 26)
    assert study.solutions[["stop", "spent", "replicates"]].values.tolist() == [["budget", 23, 3]]
    assert_clean_audit()
    raised = searched(optimise(method=method))
    assert len(set(made())) == len(made())
    assert_clean_audit()
    assert len(raised) == 50 if method is ASYNCHRONOUS else raised == searched(optimise("whole", method=method))


def test_the_budget_of_a_study_that_has_run_to_its_end_is_not_lowered(optimise):
    optimise(budget=20)
    with pytest.raises(GrsmError, match="budget was 20 and is now 10"):
        optimise(budget=10)


@pytest.mark.parametrize("limit", ["soon", "8", "-1h", 0, True, "1h30"])
def test_a_limit_that_is_no_time_is_refused(optimise, limit):
    with pytest.raises(GrsmError, match="time_limit"):
        optimise(time_limit=limit)


@pytest.mark.parametrize("dispatch", ["runs", "macroreplicates"])
def test_on_ray_no_search_run_starts_after_the_limit(tmp_path, cluster, dispatch):
    settings = sets(study__time_limit='"8s"', study__dispatch=f'"{dispatch}"', study__macroreplicates=500)
    settings += sets(simulator__params="{ sleep = 0.1 }")
    grsm("run", write_study(tmp_path), "--out", tmp_path / "out", *settings, *cluster.flags, env=cluster.env)
    study = Study.open(tmp_path / "out")
    began = json.loads((tmp_path / "out/study.json").read_text())["events"][0]["time"]
    # The event's time is rounded down to a second, and is after the call began.
    late = study.runs.started - type(study.runs.started[0])(began)
    assert (late[study.runs.in_budget].dt.total_seconds() < 9.5).all()
    assert (study.solutions.replicates == 4).all()
    assert set(study.solutions.macroreplicate) == set(study.runs.macroreplicate)
    assert_clean_audit(tmp_path / "out")
