import random
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import grsm_dist
from grsm_dist import GrsmError, Study
from tests.support.studies import ROOT, assert_same_result, write_study

INPUTS = {"a": {"start": -2, "low": -4, "high": 4}, "b": {"start": -2, "low": -4, "high": 4}}
QUICK = {"inline": True, "progress": False, "method": "grsm"}


def bowl(x, seed):
    rng = random.Random(seed)
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + rng.gauss(0, 0.1)
    return {"cost": cost, "gain": -cost, "load": x["a"] + x["b"] + rng.gauss(0, 0.02), "label": "=1+1"}


def test_the_public_names_are_these():
    assert grsm_dist.__all__ == ["GrsmError", "Optimizer", "Study", "maximize", "minimize", "run"]


def test_maximizing_is_minimizing_the_negative(tmp_path):
    shared = {"constraints": ["load <= 2"], "budget": 30, **QUICK}
    low = grsm_dist.minimize(bowl, INPUTS, objective="cost", out=tmp_path / "low", **shared)
    high = grsm_dist.maximize(bowl, INPUTS, objective="gain", out=tmp_path / "high", **shared)
    assert high.best.x == low.best.x
    assert high.best.y["gain"] == -low.best.y["cost"] > -2
    assert list(high.iterations.y_gain) == list(-low.iterations.y_cost)


def test_the_answer_comes_from_confirmation_runs_with_a_student_interval(tmp_path):
    settings = {"objective": "cost", "constraints": ["load <= 2"], "budget": 20, "macroreplicates": 5, **QUICK}
    study = grsm_dist.minimize(bowl, INPUTS, out=tmp_path, **settings)
    runs, best = study.runs, study.best
    confirming = runs[runs.purpose == "confirmation"]
    assert (best.source, len(confirming)) == ("confirmation", 10)
    assert confirming[["x_a", "x_b"]].drop_duplicates().to_numpy().tolist() == [list(best.x.values())]
    assert best.intervals["cost"] == pytest.approx(stats.ttest_1samp(confirming.y_cost, 0).confidence_interval())
    fresh = runs[runs.purpose == "postreplicate"].groupby("macroreplicate").y_load
    np.testing.assert_allclose(study.solutions[["y_load", "se_load"]], fresh.agg(["mean", "sem"]))
    assert not runs[~runs.in_budget].duplicated(["macroreplicate", "seed"]).any()
    assert runs[runs.in_budget].merge(runs[~runs.in_budget], on=["macroreplicate", "seed"]).empty
    assert set(runs.extra) == {'{"label": "=1+1"}'}


def test_without_postreplicates_the_values_are_marked_as_the_searchs_own(tmp_path):
    settings = {"objective": "cost", "budget": 20, "macroreplicates": 2, "postreplicates": 0, **QUICK}
    study = grsm_dist.minimize(bowl, INPUTS, out=tmp_path, **settings)
    assert (study.best.source, study.best.intervals) == ("search", {})
    assert study.runs.in_budget.all()


def test_pandas_reads_each_table_without_this_package(tmp_path):
    def changing(x, seed):
        return {**bowl(x, seed), f"odd{seed % 3}": 1}

    study = grsm_dist.minimize(changing, INPUTS, objective="cost", budget=20, out=tmp_path, **QUICK)
    for table in ("runs", "iterations", "solutions"):
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / table), getattr(study, table))
    assert study.runs[["y_odd0", "y_odd1", "y_odd2"]].sum().sum() == len(study.runs)


def test_a_closure_continues_when_called_again_and_resume_says_so(tmp_path):
    calls = []

    def interrupted(x, seed):
        calls.append(seed)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return bowl(x, seed)

    def run(simulate, out):
        return grsm_dist.minimize(simulate, INPUTS, objective="cost", budget=20, out=tmp_path / out, **QUICK)

    with pytest.raises(KeyboardInterrupt):
        run(interrupted, "out")
    assert (Study.open(tmp_path / "out").state, len(Study.open(tmp_path / "out").runs)) == ("interrupted", 8)
    # One call was interrupted, and one repeated a stored run, since `calls` had changed.
    assert len(run(interrupted, "out").runs) == len(calls) - 2
    run(bowl, "whole")
    assert_same_result(tmp_path / "out", tmp_path / "whole")


def test_run_takes_a_file_and_settings_also_from_a_thread(tmp_path):
    options = {"set": {"study.macroreplicates": 2}, "inline": True}
    thread = threading.Thread(target=grsm_dist.run, args=(write_study(tmp_path), tmp_path / "out"), kwargs=options)
    thread.start()
    thread.join()
    assert len(Study.open(tmp_path / "out").solutions) == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"macroreplicate": 3}, "Did you mean macroreplicates"),
        ({"constraints": ["load == 2"]}, "give it a range"),
        ({"workers": 0}, "workers"),
        ({"method": "gsrm"}, "Did you mean grsm"),
        ({"address": "localhost:1"}, "inline"),
    ],
)
def test_a_mistake_is_our_own_error_and_leaves_no_folder(tmp_path, mistake, message):
    with pytest.raises(GrsmError, match=message):
        grsm_dist.minimize(bowl, INPUTS, objective="cost", budget=20, out=tmp_path / "out", **{**QUICK, **mistake})
    assert not (tmp_path / "out").exists()


def test_a_ray_that_the_caller_started_runs_a_closure_and_is_left_running(cluster, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("def shift(a):\n    return a - 1\n")
    (tmp_path / "script.py").write_text(
        "import sys, ray, grsm_dist, mine\n"
        "ray.init(sys.argv[1])\n"
        "for floor in (3, 4):\n"
        "    simulate = lambda x, seed: mine.shift(x['a']) ** 2 + floor\n"
        "    study = grsm_dist.minimize(simulate, {'a': {'start': 5}}, budget=30, method='grsm', postreplicates=2)\n"
        "    runs = study.runs\n"
        "    assert (runs.y_objective == (runs.x_a - 1) ** 2 + floor).all() and runs.node.str.contains('/').all()\n"
        "print(ray.get(ray.remote(lambda: 'still running').remote()))\n"
    )
    for name, value in {**cluster.env, "PYTHONPATH": str(ROOT)}.items():
        monkeypatch.setenv(name, value)
    done = subprocess.run([sys.executable, "script.py", cluster.address], cwd=tmp_path, capture_output=True, text=True)
    assert "still running" in done.stdout, done.stderr
