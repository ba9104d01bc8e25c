"""The method `design`: its points, its seeds and its budget, through `minimize` and the command."""

import itertools
import json
import random

import numpy as np
import pandas as pd
import pytest

from grsm_dist import GrsmError, Optimizer, Study, minimize
from tests.support.studies import STUDY, grsm_here, sets, write_study

CUBE = {name: {"low": 0, "high": 10} for name in "abc"}
MIXED = {
    "n": {"type": "int", "low": 1, "high": 9},
    "c": {"low": 1e-6, "high": 1e-2, "scale": "log"},
    "pipe": {"choices": [16, 20, 32]},
    "rule": {"choices": ["fifo", "spt", "edd"]},
    "hours": {"low": 8, "high": 8},
}
DESIGN = STUDY.replace('name = "grsm"', 'name = "design"\ndesign = "cases.csv"\nreplicates = 3')
DESIGN = DESIGN.replace("macroreplicates = 3", "")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def asked(inputs, budget=200, input_constraints=(), **method):
    optimizer = Optimizer(
        inputs, budget=budget, input_constraints=input_constraints, method={"name": "design", **method}
    )
    return pd.DataFrame([trial.x | {"seed": trial.seed} for trial in optimizer.ask()])


def points(table):
    return sorted(table.drop(columns="seed").itertuples(index=False, name=None))


def test_the_standard_designs_have_their_textbook_points():
    grid = list(itertools.product([0, 5, 10], repeat=3))
    assert points(asked(CUBE, design="factorial")) == [x for x in grid if 5 not in x]
    assert points(asked(CUBE, design="factorial", levels=3)) == grid
    assert points(asked(CUBE, design="ccd")) == [x for x in grid if x.count(5) != 1]
    assert points(asked(CUBE, design="box_behnken")) == [x for x in grid if x.count(5) in (1, 3)]
    rotatable = np.array(points(asked({name: CUBE[name] for name in "ab"}, design="ccd", alpha=2**0.5)))
    assert sorted(np.hypot(*(rotatable - 5).T)) == pytest.approx([0] + [5] * 8)
    local = {"a": {"start": 9.5, "step": 1, "low": 0, "high": 10}, "b": {"start": 3, "step": 2}}
    assert points(asked(local, design="factorial")) == [(8, 1), (8, 5), (10, 1), (10, 5)]


@pytest.mark.parametrize(("resolution", "runs"), [(3, 8), (4, 16), (5, 64)])
def test_a_fraction_of_seven_inputs_has_its_resolution(resolution, runs):
    inputs = {name: {"low": -1, "high": 1} for name in "abcdefg"}
    coded = np.array(points(asked(inputs, design="fractional", resolution=resolution)))
    assert len(coded) == runs
    for size in range(1, resolution):
        assert all(coded[:, word].prod(axis=1).sum() == 0 for word in itertools.combinations(range(7), size))


def test_a_latin_hypercube_is_sized_by_the_budget_and_has_a_point_in_each_slice():
    runs = asked(MIXED, 19, design="latin_hypercube", replicates=2)
    first, second = (own.drop(columns="seed").reset_index(drop=True) for _, own in runs.groupby("seed"))
    pd.testing.assert_frame_equal(first, second)
    assert sorted(first.n) == list(range(1, 10))
    assert sorted(((np.log10(first.c) + 6) / 4 * 9).astype(int)) == list(range(9))
    assert set(first.rule.value_counts()) == set(first["pipe"].value_counts()) == {3}


def test_whole_numbers_decades_and_choices_keep_their_kind():
    runs = asked(MIXED, design="box_behnken")
    assert len(runs) == 13 * 3
    levels = [[1, 5, 9], [1e-6, pytest.approx(1e-4), 1e-2], [16, 20, 32], ["edd", "fifo", "spt"], [8]]
    assert [sorted(set(runs[name])) for name in MIXED] == levels
    assert len(asked(MIXED, design="factorial")) == 2 * 2 * 3 * 3


@pytest.mark.parametrize("rule", ["a + b <= 12", "a + b + c == 10", "a * b <= 0.01"])
@pytest.mark.parametrize("design", ["factorial", "latin_hypercube"])
def test_no_point_breaks_an_input_constraint(design, rule):
    runs = asked(CUBE, 12, [rule], design=design)
    assert len(runs) >= (12 if design == "latin_hypercube" else 3)
    assert runs.eval(rule.replace("a + b + c == 10", "abs(a + b + c - 10) < 1e-11")).all()
    assert ((runs[list(CUBE)] >= 0) & (runs[list(CUBE)] <= 10)).all(axis=None)


@pytest.mark.parametrize(
    ("inputs", "arguments", "message"),
    [
        (CUBE, {"design": "ccd", "input_constraints": ["a + b <= 12"]}, "a = 10, b = 10, c = 0, which an input"),
        (CUBE, {"design": "ccd", "budget": 14, "replicates": 2}, "has 15 points. Raise it to 30"),
        (CUBE, {"design": "cdd"}, "Did you mean ccd"),
        (CUBE, {}, "needs either"),
        (CUBE, {"design": "ccd", "levels": 3}, "levels goes with"),
        (CUBE, {"design": "factorial", "levels": 1000}, "the limit is"),
        ({"a": {"start": 1}}, {"design": "latin_hypercube"}, "inputs.a: a design needs its range"),
        ({"a": CUBE["a"]}, {"design": "box_behnken"}, "needs 3 inputs"),
        ({"n": {"type": "int", "low": 1, "high": 3}}, {"design": "ccd", "alpha": 1.4}, "round to the same value"),
        (CUBE, {"scenarios": [{"name": "x", "a": 1, "b": 1, "c": 11}]}, r"number 1 \(x\) has c = 11"),
        (CUBE, {"scenarios": [{"a": 1, "b": 1, "cc": 1}]}, "Did you mean c"),
        (CUBE, {"scenarios": [{"a": 9, "b": 1, "c": 1}], "input_constraints": ["a + b + c == 10"]}, "forbids"),
        (MIXED, {"scenarios": [{"n": 1.5, "c": 1e-3, "pipe": 16, "rule": "spt"}]}, "a whole number from 1 to 9"),
    ],
)
def test_what_cannot_be_run_is_refused(inputs, arguments, message):
    with pytest.raises(GrsmError, match=message):
        asked(inputs, **arguments)


def test_seeds_are_common_unless_that_is_turned_off():
    assert asked(CUBE, design="factorial", replicates=3).groupby("seed").size().tolist() == [8, 8, 8]
    assert asked(CUBE, design="factorial", replicates=3, common_seeds=False).seed.nunique() == 24


def bowl(x, seed):
    return (x["a"] - 4) ** 2 + x["b"] + random.Random(seed).gauss(0, 50)


@pytest.mark.parametrize("design", [{"design": "factorial"}, {"design": "latin_hypercube", "points": 4}])
def test_the_budget_caps_whole_replicates_and_a_higher_one_adds_the_rest(design):
    arguments = {"method": {"name": "design", "replicates": 3, **design}, "inline": True, "progress": False}
    inputs = {name: CUBE[name] for name in "ab"}
    capped = minimize(bowl, inputs, budget=11, out="twice", postreplicates=0, **arguments)
    assert (len(capped.runs), capped.solutions.stop[0]) == (8, "budget")
    assert "room for 2 of its 3 replicates" in grsm_here("status", "twice").stdout
    twice, once = (
        minimize(bowl, inputs, budget=50, out=out, postreplicates=0, **arguments) for out in ("twice", "once")
    )
    columns = ["run", "seed", "x_a", "x_b", "y_objective"]
    pd.testing.assert_frame_equal(twice.runs[columns], once.runs[columns])
    means = once.runs.groupby(["x_a", "x_b"]).y_objective.mean()
    assert (tuple(twice.best.x.values()), twice.best.y["objective"]) == (means.idxmin(), pytest.approx(means.min()))
    grsm_here("audit", "twice")


def test_a_point_does_not_win_by_missing_an_unlucky_seed():
    scenarios = pd.DataFrame({"a": [1.0, 2.0]})
    optimizer = Optimizer({"a": CUBE["a"]}, budget=6, method={"name": "design", "design": scenarios, "replicates": 3})
    *trials, unlucky, missed = optimizer.ask()
    for trial in trials:
        optimizer.tell(trial, trial.x["a"])
    optimizer.tell(unlucky, 101)
    optimizer.tell(missed, None)
    assert optimizer.study.best.x == {"a": 1}


def test_a_design_that_is_ended_early_is_judged_on_the_runs_that_it_has():
    arguments = {
        "method": {"name": "design", "design": "factorial", "replicates": 2},
        "out": "lab",
        "postreplicates": 0,
    }
    optimizer = Optimizer(CUBE, budget=16, **arguments)
    for trial in optimizer.ask()[2:5]:
        optimizer.tell(trial, trial.x["a"] + trial.x["b"] + trial.x["c"] / 2)
    grsm_here("ask", "lab", "--set", "study.budget=3")
    assert (optimizer.study.state, optimizer.study.best.x) == ("finished", {"a": 0, "b": 0, "c": 10})
    grsm_here("audit", "lab")


def test_a_table_of_scenarios_is_kept_in_the_folder(tmp_path):
    file, table = write_study(tmp_path / "model", study=DESIGN), tmp_path / "model/cases.csv"
    table.write_text(
        "Cases for May\nB;Scenario;a\n[kg];;(m)\n2;ideal;1\n1,5;<lean>;0\n# old\n-2;today;-2\n-2;again;-2\n"
    )
    summary = json.loads(grsm_here("run", file, "--out", "run", "--inline", "--json", *sets(study__budget=6)).stdout)
    assert summary["best"]["x"] == {"a": 0, "b": 1.5}
    table.write_text("a,b\n0,0\n")
    assert "different study" in grsm_here("run", file, "--out", "run", "--inline", expect=2).stderr
    table.unlink()
    assert "Left out 1 repeated row" in grsm_here("resume", "run", "--inline", *sets(study__budget=20)).stdout
    assert Study.open("run").runs.in_budget.sum() == 9
    listed = json.loads(grsm_here("analyze", "run", "--json").stdout)["scenarios"]["points"]
    assert [(p["name"], p["feasible"]) for p in listed] == [("<lean>", True), ("today, again", True), ("ideal", False)]
    grsm_here("audit", "run", "--rerun", 1)
    grsm_here("report", "run", "--out", "page.html")
    assert "&lt;lean&gt;" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,c\n1,2\n", "has no column b"),
        ("a,b\n1,2\n5,0\n", "line 3 has a = 5, and that must be a number from -4 to 4"),
        ("name,a,b\nx,1,2\ny,,\n", "line 3: a has no value"),
        ("a,b,demand\n1,2,30\n", "demand, which is no input"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "cases.csv").write_text(text)
    assert message in grsm_here("run", write_study(tmp_path, study=DESIGN), "--inline", expect=2).stderr


def test_a_table_may_be_one_column_of_words(tmp_path):
    (tmp_path / "rules.csv").write_text("rule\nSPT\nedd\n")
    assert asked({"rule": MIXED["rule"]}, design=tmp_path / "rules.csv").rule.tolist() == ["spt", "edd"]
