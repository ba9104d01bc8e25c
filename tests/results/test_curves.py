import dataclasses

import numpy as np
import pyarrow.compute as pc
import pytest
from scipy import stats

from grsm_dist import Study
from grsm_dist.results.curves import estimated_curves, fresh_curves
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study
from tests.support.folders import CHECKED, folder, snapshot
from tests.support.studies import grsm_here, sets, write_study


def incumbent(study, search, spent):
    steps = study.iterations.query("macroreplicate == @search and spent <= @spent")
    return tuple(steps.iloc[-1][["x_a", "x_b"]]) if len(steps) else (-2.0, -2.0)


def fresh_costs(study, search, spent):
    a, b = incumbent(study, search, spent)
    purpose = "postreplicate" if (a, b) == incumbent(study, search, np.inf) else "checkpoint"
    runs = study.runs
    return runs.y_cost[(runs.macroreplicate == search) & (runs.x_a == a) & (runs.x_b == b) & (runs.purpose == purpose)]


def assert_curves_are_of_fresh_runs(location, marks):
    study, curves = Study.open(location), fresh_curves(read_study(files_at(location)), ["cost"])
    assert curves.spent.tolist() == [*marks, study.solutions.spent.max()]
    assert curves.searches == 6
    for search, column in np.ndindex(curves.y["cost"].shape):
        costs = fresh_costs(study, search, curves.spent[column])
        assert len(costs) == 4
        assert curves.y["cost"][search, column] == pytest.approx(costs.mean())
        high = stats.t.interval(0.95, 3, costs.mean(), stats.sem(costs))[1]
        assert curves.margins["cost"][search, column] == pytest.approx(high - costs.mean())


def test_each_checkpoint_is_the_mean_of_fresh_runs_at_the_incumbent():
    assert_curves_are_of_fresh_runs(folder("checked"), [0, 5, 10, 15])


def test_a_raised_budget_gets_its_own_checkpoints(tmp_path):
    file, out = write_study(tmp_path), tmp_path / "out"
    grsm_here("run", file, "--out", out, "--inline", *CHECKED)
    grsm_here("resume", out, "--inline", *sets(study__budget=28))
    assert_curves_are_of_fresh_runs(out, [0, 7, 14, 21])


def test_checkpoints_are_outside_the_budget_and_leave_the_search_alone(tmp_path):
    grsm_here("run", write_study(tmp_path), "--out", tmp_path / "out", "--inline", *sets(study__macroreplicates=6))
    plain, checked = Study.open(tmp_path / "out"), Study.open(folder("checked"))
    assert "checkpoint" not in set(plain.runs.purpose)
    assert plain.iterations.equals(checked.iterations)
    assert plain.best == checked.best
    for _, runs in checked.runs.groupby("macroreplicate"):
        own = runs.purpose == "checkpoint"
        assert own.any()
        assert not runs.in_budget[own].any()
        assert set(runs.seed[own]).isdisjoint(runs.seed[~own])


def test_estimates_hold_from_the_end_of_their_iteration():
    study, curves = Study.open(folder("checked")), estimated_curves(snapshot("checked"), ["cost"])
    assert not curves.fresh
    assert len(curves.spent) > 2
    for search, column in np.ndindex(curves.y["cost"].shape):
        steps = study.iterations[study.iterations.macroreplicate == search]
        assert curves.y["cost"][search, column] == steps.y_cost[steps.spent <= curves.spent[column]].iloc[-1]


def test_a_search_that_is_still_going_is_not_drawn_past_its_last_iteration():
    whole = snapshot("checked")
    early = (pc.field("iteration") == 0) | (pc.field("macroreplicate") == 0)
    going = dataclasses.replace(whole, solutions=whole.solutions.slice(0, 0), iterations=whole.iterations.filter(early))
    first = whole.iterations.filter(pc.field("iteration") == 0)["spent"]
    assert estimated_curves(going, ["cost"]).spent.tolist() == [pc.max(first).as_py()]
    assert fresh_curves(going, ["cost"]) is None
