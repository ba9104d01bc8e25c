"""`scope = "global"`: problems whose nearest dip is not the deepest."""

import json
import math
import random

import numpy as np
import pytest

import grsm_dist
from benchmarks.methods import solvers
from benchmarks.methods.several import TUNED_ON
from grsm_dist import GrsmError
from grsm_dist.driver.ledger import RunHistory, Trial
from grsm_dist.methods.auto.rows import gather
from grsm_dist.methods.auto.survey import Survey
from grsm_dist.store.rows import RunRow
from tests.methods.stepping import plan_of, solve
from tests.support.studies import grsm_here

BOX = {"low": -4, "high": 5}
# The minima of (x^4 - 16 x^2 + 5 x) / 2 are roots of its derivative.
DEEP, _, SHALLOW = sorted(np.roots([2, 0, -16, 2.5]).tolist())


def dips(x, seed):
    value = sum((each**4 - 16 * each**2 + 5 * each) / 2 for each in x.values())
    return value + random.Random(f"{seed} {x}").gauss(0, 1)


def optimise(out, inputs, budget=80, **options):
    return grsm_dist.minimize(dips, inputs, budget=budget, out=out, inline=True, progress=False, **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("global") / "out"
    return folder, optimise(folder, {"a": BOX, "b": BOX}, macroreplicates=6)


def test_ranges_with_no_start_lead_to_the_deepest_dip(study, tmp_path):
    ends = study[1].solutions[["x_a", "x_b"]].to_numpy()
    assert (np.abs(ends - DEEP).max(axis=1) < 0.2).sum() >= 5
    local = optimise(tmp_path / "local", {"a": BOX, "b": BOX}, method={"scope": "local"})
    assert list(local.best.x.values()) == pytest.approx([SHALLOW, SHALLOW], abs=0.2)


def test_macroreplicates_begin_from_different_designs(study):
    first = study[1].runs.query("iteration == 0")
    assert len(first[["x_a", "x_b"]].drop_duplicates()) == len(first) - 5  # All have the middle.


def test_other_optima_are_named_with_estimates_near_the_truth(study):
    last = study[1].iterations.groupby("macroreplicate").last()
    optima = [each for details in last.details for each in json.loads(details).get("optima", [])]
    assert len(optima) >= 6
    for optimum in optima:
        assert max(optimum["x"].values()) > 0, "it lies in the answer's own basin"
    truths = [sum((each**4 - 16 * each**2 + 5 * each) / 2 for each in optimum["x"].values()) for optimum in optima]
    misses = [
        abs(truth - each["y"]["objective"]) / each["se"]["objective"]
        for truth, each in zip(truths, optima, strict=True)
    ]
    assert np.mean(np.less(misses, 3)) >= 0.8


def test_a_global_study_passes_its_audit(study):
    assert json.loads(grsm_here("audit", study[0], "--json").stdout)["findings"] == []


def test_the_better_of_two_feasible_islands_is_found():
    case = TUNED_ON["islands"]
    scores, feasible = zip(*(case.judge(solvers.auto(case, search, 1)[0]) for search in range(6)), strict=True)
    assert sum(score < 1 for score in scores) >= 5  # The other island scores over 5.
    assert sum(feasible) >= 5


def test_every_kind_of_input_is_searched_at_allowed_points():
    inputs = {"a": BOX, "n": {**BOX, "type": "int"}, "c": {"low": 1e-3, "high": 1e3, "scale": "log"}}
    inputs["rule"] = {"choices": ["fifo", "spt", "edd"]}
    plan = plan_of(inputs, 160, input_constraints=["a + n <= 6"], method={"scope": "global"})

    def simulate(x, seed):
        assert type(x["n"]) is int
        assert x["a"] + x["n"] <= 6
        return dips({"a": x["a"], "n": x["n"]}, seed) + math.log10(x["c"]) ** 2 + 10 * (x["rule"] != "spt")

    a, n, _, rule = solve(simulate, plan)[0].x
    assert (a, n, rule) == (pytest.approx(DEEP, abs=0.3), -3, "spt")


@pytest.mark.parametrize(
    ("b", "budget", "scope"),
    [
        (BOX, 30, "global"),
        (BOX, 29, "local"),
        ({**BOX, "start": 1}, 30, "local"),
        ({"low": 0, "start": 1}, 30, "local"),
    ],
)
def test_the_default_scope(tmp_path, b, budget, scope):
    optimise(tmp_path / "out", {"a": BOX, "b": b}, budget, postreplicates=0)
    assert f'"scope": "{scope}"' in json.dumps(json.loads((tmp_path / "out/study.json").read_text()))


@pytest.mark.parametrize(
    ("b", "budget", "needed"), [({"low": 0, "start": 1}, 50, "Give them for b"), (BOX, 29, "needs 30 runs")]
)
def test_a_global_scope_that_cannot_be_had_says_what_it_needs(tmp_path, b, budget, needed):
    with pytest.raises(GrsmError, match=needed):
        optimise(tmp_path / "out", {"a": BOX, "b": b}, budget, method={"scope": "global"})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", [{}, {"batch": 25}, {"asynchronous": True, "batch": 12}])
@pytest.mark.parametrize("output", [lambda x: 1.0, lambda x: 1e300 * x, lambda x: 1e-300 * x, lambda x: math.nan])
def test_awkward_outputs_end_a_global_search_in_order(method, output):
    solution, ledger = solve(lambda x, seed: output(x["a"]), plan_of({"a": BOX, "b": BOX}, 50, method=method))
    assert not any("could not go on" in row.reason for row in ledger.iterations.values())
    assert solution.spent <= 50


def test_reused_runs_outside_a_narrower_box_do_not_lend_its_edge_their_value(tmp_path):
    """The deep dip lies at -2.9, so the best of the narrower box is the shallow one, at 2.7."""
    optimise(tmp_path / "wide", {"a": BOX, "b": BOX}, 120)
    narrow = optimise(tmp_path / "narrow", {name: {"low": -1, "high": 5} for name in "ab"}, 50, reuse=tmp_path / "wide")
    assert list(narrow.best.x.values()) == pytest.approx([SHALLOW, SHALLOW], abs=0.3)


@pytest.mark.parametrize(("by_place", "counted"), [(False, 80), (True, 100)])
def test_a_survey_holds_failures_against_a_place_only_if_they_depend_on_it(by_place, counted):
    """A fifth of a grid fails: two of its ten columns, or two points in every row and column."""
    plan = plan_of({"a": BOX, "b": BOX}, 100)
    history = RunHistory(plan)
    for run, (i, j) in enumerate(np.ndindex(10, 10)):
        failed = i >= 8 if by_place else (i + 2 * j) % 5 == 0
        trial = Trial(0, run, 0, 0, "design", True, 2 * run, run + 1, (i - 4.0, j - 4.0))
        outcome = ("exception", {}) if failed else ("ok", {"objective": float(i + j)})
        history.extend([RunRow(*trial, *outcome, None, 0.0, 0.0, "", None, 0)])
    assert len(Survey(plan.space, gather(history), ()).points) == counted
