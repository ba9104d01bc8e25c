"""Ask and tell in Python: the runs of `minimize`, in any order and across restarts."""

import math
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import grsm_dist
from grsm_dist import GrsmError, Optimizer, Study
from grsm_dist.driver import external
from grsm_dist.store import files
from tests.support.studies import assert_same_result, grsm_here, result_of

BOX = {"a": {"start": -2, "low": -4, "high": 4}, "b": {"start": -2, "low": -4, "high": 4}}
QUESTION = {"objective": "cost", "constraints": ["load <= 2"], "budget": 12, "postreplicates": 3, "seed": 7}
QUICK = QUESTION | {"method": "grsm"}
MIXED = {"a": {"type": "int", "low": -4, "high": 4}, "b": {"low": 0.1, "high": 9, "scale": "log"}}
PILOT = pd.DataFrame(
    [{"a": a, "b": b, "cost": (a - 1) ** 2 + (b - 2) ** 2, "load": a + b} for a in (-1, 0, 2) for b in (0, 1, 3)]
)
CASES = {
    "auto": (BOX, QUESTION | {"verify": 6, "checkpoints": 1}),
    "reuse": (BOX, QUESTION | {"reuse": PILOT, "budget": 8}),
    "mixed": (
        MIXED | {"rule": {"choices": ["fifo", "spt"]}},
        QUESTION | {"objective": "gain", "outputs": {"gain": "k - cost"}, "params": {"k": 3}, "maximize": True},
    ),
}


def simulate(x, seed, k=0):
    noise = random.Random(seed).gauss
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + (x.get("rule") == "fifo") + noise(0, 0.1)
    return {"cost": cost, "load": x["a"] + x["b"] + noise(0, 0.02), "side": seed % 7, "remark": "fine"}


def finish(optimizer, function=simulate):
    while trials := optimizer.ask():
        for trial in trials:
            optimizer.tell(trial, function(trial.x, trial.seed))
    return optimizer.study


def by_minimize(out, inputs, arguments, function=simulate):
    arguments = dict(arguments)
    search = grsm_dist.maximize if arguments.pop("maximize", False) else grsm_dist.minimize
    return search(function, inputs, **arguments, out=out, inline=True, progress=False, retries=0, folder="shared")


@pytest.mark.parametrize("case", CASES)
def test_the_runs_are_those_of_minimize_in_any_order_and_across_restarts(case, tmp_path):
    inputs, arguments = CASES[case]
    expected, rng = by_minimize(tmp_path / "called", inputs, arguments), random.Random(1)
    optimizer, made, restarts = Optimizer(inputs, **arguments, out=tmp_path / "told"), 0, 0
    while trials := optimizer.ask():
        trial = trials.pop(rng.randrange(len(trials)))
        if rng.random() < 0.3:
            optimizer, restarts = Optimizer(inputs, **arguments, out=tmp_path / "told"), restarts + 1
        optimizer.tell(trial, simulate(trial.x, trial.seed))
        made += 1
        assert not trials or optimizer.ask() == trials
    assert restarts
    assert made == (expected.runs.purpose != "reused").sum()
    assert_same_result(tmp_path / "told", tmp_path / "called")
    assert (optimizer.study.state, optimizer.study.best) == ("finished", expected.best)
    grsm_here("audit", tmp_path / "told")


def test_failed_runs_are_those_of_minimize_and_are_not_asked_for_again(tmp_path):
    def fragile(x, seed):
        return simulate(x, seed) | ({"cost": math.nan} if x["a"] == x["b"] == -2 or seed % 5 == 0 else {})

    by_minimize(tmp_path / "called", BOX, QUESTION, fragile)
    told = set()
    while trials := (optimizer := Optimizer(BOX, **QUESTION, out=tmp_path / "told")).ask():
        for trial in trials if told else [min(trials, key=lambda t: not math.isnan(fragile(t.x, t.seed)["cost"]))]:
            assert trial.run not in told
            told.add(trial.run)
            optimizer.tell(trial, fragile(trial.x, trial.seed))
    assert optimizer.study.runs.sort_values("started").status.iloc[0] == "nan"
    assert_same_result(tmp_path / "told", tmp_path / "called")


def test_a_study_whose_runs_all_fail_ends_as_failed_and_stays_so(tmp_path):
    study = finish(Optimizer(BOX, **QUICK, out=tmp_path), lambda x, seed: None)
    assert (study.state, study.best, set(study.runs.status)) == ("failed", None, {"failed"})
    assert Optimizer(BOX, **QUICK, out=tmp_path).ask() == []


def test_a_run_is_on_disk_when_tell_returns(tmp_path):
    optimizer = Optimizer(BOX, **QUICK, out=tmp_path / "lab")
    first, *others = optimizer.ask()
    optimizer.tell(first, pd.Series({"cost": 0.1 + 0.2, "load": 1}))
    shutil.copytree(tmp_path / "lab", tmp_path / "copy")
    assert pd.read_parquet(tmp_path / "copy/runs")[["run", "y_cost"]].to_numpy().tolist() == [[first.run, 0.1 + 0.2]]
    assert Study.open(tmp_path / "copy").state == "waiting"
    assert Optimizer(BOX, **QUICK, out=tmp_path / "copy").ask() == others
    grsm_here("audit", tmp_path / "lab")


def test_a_tell_that_is_cut_at_any_write_can_be_told_again(tmp_path, monkeypatch):
    optimizer = Optimizer(BOX, **QUICK, out=tmp_path / "before")
    last, *others = optimizer.ask()
    for trial in others:
        optimizer.tell(trial, simulate(trial.x, trial.seed))
    shutil.copytree(tmp_path / "before", tmp_path / "whole")
    optimizer, write, cuts = Optimizer(BOX, **QUICK, out=tmp_path / "whole"), files.LocalFiles.write, []

    def copying(self, name, data):
        write(self, name, data)
        cuts.append(shutil.copytree(tmp_path / "whole", tmp_path / f"cut{len(cuts)}"))

    with monkeypatch.context() as patch:
        patch.setattr(files.LocalFiles, "write", copying)
        optimizer.tell(last, simulate(last.x, last.seed))
    assert len(cuts) > 3
    for cut in cuts:
        again = Optimizer(BOX, **QUICK, out=cut)
        again.tell(last, simulate(last.x, last.seed))
        assert again.ask() == optimizer.ask()
        for table, expected in zip(result_of(cut), result_of(tmp_path / "whole"), strict=True):
            pd.testing.assert_frame_equal(table, expected)
        grsm_here("audit", cut)


def test_several_optimizers_and_threads_share_a_folder(tmp_path):
    by_minimize(tmp_path / "called", BOX, QUICK)
    pair = [Optimizer(BOX, **QUICK, out=tmp_path / "told") for _ in range(2)]
    with ThreadPoolExecutor(3) as pool:
        while trials := pair[0].ask():
            list(pool.map(lambda trial: pair[trial.run % 2].tell(trial, simulate(trial.x, trial.seed)), trials))
    assert_same_result(tmp_path / "told", tmp_path / "called")


def test_a_folder_that_stays_locked_is_reported(tmp_path, monkeypatch):
    optimizer = Optimizer(BOX, **QUICK, out=tmp_path)
    monkeypatch.setattr(external, "_LOCK_SECONDS", 0)
    with files.files_at(tmp_path).lock(), pytest.raises(GrsmError, match="another driver"):
        optimizer.ask()


def test_an_asynchronous_search_keeps_its_runs_across_restarts(tmp_path):
    arguments = QUESTION | {"method": {"asynchronous": True, "batch": 3}, "out": tmp_path}
    optimizer, rng = Optimizer(BOX, **arguments), random.Random(2)
    while trials := optimizer.ask():
        if rng.random() < 0.5:
            optimizer = Optimizer(BOX, **arguments)
            assert optimizer.ask() == trials
        trial = trials.pop(rng.randrange(len(trials)))
        optimizer.tell(trial, simulate(trial.x, trial.seed))
        assert set(trials) <= set(optimizer.ask())
    assert optimizer.study.runs.in_budget.sum() == 12
    grsm_here("audit", tmp_path)


def test_mistakes_in_telling_store_nothing(tmp_path):
    optimizer, other = Optimizer(BOX, **QUICK, out=tmp_path / "a"), QUICK | {"seed": 8, "out": tmp_path / "b"}
    with pytest.raises(GrsmError, match="run 0 was never asked for"):
        optimizer.tell(0, {"cost": 1, "load": 1})
    first, second, *_ = trials = optimizer.ask()
    optimizer.tell(first, {"cost": 1, "load": 2})
    optimizer.tell(first.run, {"cost": 1, "load": 2})
    for trial, outputs, message in [
        (first, {"cost": 1.0000000001, "load": 2}, r"told before with cost = 1.0, and now with 1.0000000001"),
        (first, None, "and now as failed"),
        (999, {"cost": 1, "load": 2}, "never asked for"),
        (Optimizer(BOX, **other).ask()[1], {"cost": 1, "load": 2}, "and was asked for with"),
        (second, {"cost": 1}, "no output 'load'"),
        (second, {"cost": "high", "load": 2}, "not a number"),
        (second, 1.5, "needs named outputs"),
        (second.x, {"cost": 1, "load": 2}, "must be one that ask"),
    ]:
        with pytest.raises(GrsmError, match=message):
            optimizer.tell(trial, outputs)
    assert optimizer.ask() == trials[1:]
    assert optimizer.study.runs.y_cost.tolist() == [1]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ({"workers": 2}, "an Optimizer makes none"),
        ({"sead": 2}, "Did you mean seed"),
        ({"macroreplicates": 2}, "one search"),
        ({"maximize": "cost"}, "True or False"),
        ({"constraints": ["load <= 3"]}, "holds a different study"),
    ],
)
def test_wrong_arguments_are_named(argument, message, tmp_path):
    optimizer = Optimizer(BOX, **QUICK, out=tmp_path)
    optimizer.tell(optimizer.ask()[0], {"cost": 1, "load": 1})
    with pytest.raises(GrsmError, match=message):
        Optimizer(BOX, **QUICK | argument, out=tmp_path)


def test_a_higher_budget_extends_the_study_as_it_does_with_minimize(tmp_path):
    for budget in (8, 12):
        by_minimize(tmp_path / "called", BOX, QUESTION | {"budget": budget})
        finish(Optimizer(BOX, **QUESTION | {"budget": budget}, out=tmp_path / "told"))
    assert_same_result(tmp_path / "told", tmp_path / "called")


def test_a_lower_budget_ends_the_study_and_withdraws_its_search_runs(tmp_path):
    optimizer = Optimizer(BOX, **QUESTION | {"budget": 60}, out=tmp_path)
    while len(optimizer.study.runs) < 8:
        for trial in optimizer.ask():
            optimizer.tell(trial, simulate(trial.x, trial.seed))
    late, made = optimizer.ask()[0], len(optimizer.study.runs)
    Optimizer(BOX, **QUESTION | {"budget": made}, out=tmp_path)
    with pytest.raises(GrsmError, match="no longer asked for"):
        optimizer.tell(late, simulate(late.x, late.seed))
    study = finish(optimizer)
    assert (study.state, study.runs.in_budget.sum(), study.best.replicates) == ("finished", made, 3)
    grsm_here("audit", tmp_path)


def test_a_number_alone_is_refused_once_it_may_stand_for_another_point(tmp_path):
    optimizer = Optimizer(BOX, **QUESTION | {"budget": 12}, out=tmp_path)
    while (trials := optimizer.ask())[0].purpose != "postreplicate":
        for trial in trials:
            optimizer.tell(trial, simulate(trial.x, trial.seed))
    stale, new = trials[0], Optimizer(BOX, **QUESTION | {"budget": 20}, out=tmp_path).ask()[0]
    assert stale.run == new.run
    assert stale != new
    for told, message in ((stale, "and was asked for with"), (stale.run, "another point")):
        with pytest.raises(GrsmError, match=message):
            optimizer.tell(told, simulate(stale.x, stale.seed))
    optimizer.tell(new, simulate(new.x, new.seed))
