"""Each expected value follows from the simulator's formula. `benchmarks/explain` measures the coverage."""

import functools
import math
import random
import statistics

import pytest

from benchmarks.explain.judging import judged
from benchmarks.explain.problems import REPORTED
from benchmarks.explain.searches import searched
from grsm_dist import GrsmError, Study, maximize, minimize
from tests.support.folders import folder
from tests.support.studies import ROOT

FROM_AFAR = {"start": -2, "low": -4, "high": 4}
PLANE = {"a": FROM_AFAR, "b": FROM_AFAR}


def bowl(x):
    return {"cost": (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2, "load": x["a"] + x["b"]}


def study_of(means, inputs=PLANE, search=minimize, noise=0.002, **options):
    def simulate(x, seed):
        rng = random.Random(f"{seed} {x}")
        return {name: mean + rng.gauss(0, noise) for name, mean in means(x).items()}

    return search(simulate, inputs, objective="cost", inline=True, progress=False, **{"budget": 60, **options})


def assert_near(found, truth, share=0.1):
    """Narrow, and within its own width of the truth. An interval of 95% may just miss."""
    width = found.high - found.low
    assert found.low <= found.estimate <= found.high
    assert abs(found.estimate - truth) <= width <= 2 * share * abs(truth)


@functools.cache
def constrained():
    """The best cost is (3 - bound)² / 2."""
    return study_of(bowl, constraints=["load <= 2", "load >= -3"])


def test_a_price_is_the_slope_of_the_best_objective_and_relaxing_follows_its_curve():
    found = constrained().explain()
    price, idle = found.prices["load <= 2"], found.prices["load >= -3"]
    assert_near(price, -1)
    assert (price.binds, price.relax > 0) == (True, True)
    assert_near(price.relaxed, (1 - price.relax) ** 2 / 2 - 0.5)
    assert (idle.binds, idle.estimate, idle.relaxed) == (False, 0, None)
    assert (found.bounds, found.cautions) == ({}, [])


def test_the_gain_the_effects_and_the_room_to_move():
    x, found = constrained().best.x, constrained().explain(tolerance=0.1)
    assert_near(found.gain, 25 - bowl(x)["cost"])
    effect = found.effects["a"]
    assert [move.to for move in effect.moves] == pytest.approx([x["a"] - 0.4, x["a"] + 0.4])
    for move in effect.moves:
        assert_near(move.changes["cost"], bowl(x | {"a": move.to})["cost"] - bowl(x)["cost"])
    assert_near(effect.slopes["load"], 1)
    assert_near(effect.down, 1 - math.sqrt((x["a"] - 1) ** 2 + 0.1))
    assert effect.up.estimate == pytest.approx(2 - x["b"], abs=0.005)
    assert (effect.down.cause, effect.up.constraint, effect.matters) == ("objective", "load <= 2", True)


def test_signs_follow_the_user_when_maximising_against_a_lower_bound():
    """The best value is -(3 + bound)² / 2."""
    study = study_of(
        lambda x: {name: -mean for name, mean in bowl(x).items()}, search=maximize, constraints=["load >= -2"]
    )
    found = study.explain()
    price = found.prices["load >= -2"]
    assert_near(price, -1)
    assert price.relax < 0 < price.relaxed.low
    assert_near(found.gain, 24.5)


@pytest.mark.parametrize(("rule", "truth"), [("10 * a + 10 * b <= 20", -0.1), ("4 >= 2 * (a + b)", -0.5)])
def test_an_input_constraint_is_priced_in_the_units_of_its_number(rule, truth):
    found = study_of(bowl, input_constraints=[rule]).explain()
    assert_near(found.prices[rule], truth)
    assert found.effects["a"].up.cause == "input_constraint"


def test_bounds_are_priced_in_the_inputs_own_units_and_an_idle_input_comes_last():
    inputs = {
        "idle": FROM_AFAR,
        "b": FROM_AFAR | {"high": 1},
        "c": {"start": 1, "low": 0.01, "high": 100, "scale": "log"},
        "held": {"low": 3, "high": 3},
    }
    found = study_of(lambda x: {"cost": (x["b"] - 2) ** 2 + math.log(x["c"])}, inputs).explain(tolerance=0.2)
    assert_near(found.bounds["b <= 1"], -2)
    assert_near(price := found.bounds["c >= 0.01"], 100)
    assert_near(price.relaxed, math.log(1 + price.relax / 0.01))
    assert list(found.effects)[2:] == ["idle", "held"]
    assert (found.effects["idle"].matters, found.effects["held"].unknown) == (False, "fixed")


def test_whole_numbers_and_words_move_in_their_own_steps():
    inputs = {"n": {"type": "int", "low": 1, "high": 20, "start": 18}, "rule": {"choices": ["x", "y"], "start": "y"}}
    study = study_of(
        lambda x: {"cost": 3 * x["n"] + 5 * (x["rule"] == "y"), "wait": 40 / x["n"]},
        inputs,
        constraints=["wait <= 4.2"],
    )
    found = study.explain()
    assert study.best.x == {"n": 10, "rule": "x"}
    assert [move.to for move in found.effects["n"].moves] == [9, 11]
    assert (found.effects["n"].down.estimate, found.effects["n"].down.constraint) == (10, "wait <= 4.2")
    assert found.effects["rule"].to == "y"
    assert_near(found.effects["rule"], 5)
    assert_near(found.prices["wait <= 4.2"], -120 / 4.2**2, share=0.3)
    assert "steps" in found.cautions


def test_a_rule_with_no_number_to_move_has_no_price():
    rule = "a <= 0 or b <= 0"
    assert study_of(bowl, input_constraints=[rule], budget=30).explain().prices[rule].unknown == "no_bound"


def test_an_equality_has_no_price():
    rule = "a + b == 1"
    found = study_of(bowl, {name: {"low": -4, "high": 4} for name in "ab"}, input_constraints=[rule]).explain()
    assert (found.prices[rule].estimate, found.prices[rule].unknown) == (None, "equality")
    assert "equality" in found.cautions


@pytest.mark.parametrize("trouble", ["failures", "cliff"])
def test_nothing_is_priced_or_moved_beyond_where_runs_fail_or_jump(trouble):
    def means(x):
        if x["b"] > 1 and trouble == "failures":
            raise RuntimeError("diverged")
        return bowl(x) | ({"cost": 100 + x["a"]} if x["b"] > 1 else {})

    study = study_of(means, constraints=["load <= 2.5"], budget=100)
    found, x = study.explain(), study.best.x
    assert found.cautions == [trouble]
    assert (found.prices["load <= 2.5"].estimate, found.prices["load <= 2.5"].unknown) == (None, "failures")
    assert found.effects["b"].up.cause == "failures"
    assert found.effects["b"].up.estimate <= 1
    assert_near(found.effects["b"].slopes["cost"], 2 * (x["b"] - 2))


@pytest.mark.parametrize("seed", range(2, 7))
def test_a_cliff_beside_the_answer_is_seen_whatever_the_runs(seed):
    study = study_of(lambda x: bowl(x) | ({"cost": 100 + x["a"]} if x["b"] > 1 else {}), budget=100, seed=seed)
    assert "cliff" in study.explain().cautions


def test_reused_runs_explain_a_study_that_made_few_of_its_own(tmp_path):
    study_of(bowl, constraints=["load <= 2"], out=tmp_path)
    study = study_of(bowl, constraints=["load <= 1.8"], reuse=[tmp_path], budget=10)
    found = study.explain()
    assert found.runs == len(study.runs) > 70
    assert_near(found.prices["load <= 1.8"], -1.2)
    assert found.cautions == []


def test_runs_of_another_simulator_come_with_a_caution(tmp_path):
    study_of(bowl, out=tmp_path, budget=30)
    changed = study_of(lambda x: {"cost": 1.01 * bowl(x)["cost"]}, reuse=[tmp_path], budget=10, accept_changes=True)
    assert "changed_code" in changed.explain().cautions


@pytest.mark.parametrize("name", ["format-1", "format-1-auto"])
def test_a_folder_of_the_first_release_is_explained(name):
    assert_near(Study.open(ROOT / "tests/fixtures" / name).explain().prices["load <= 2"], -1)


def test_a_study_without_a_feasible_answer_has_no_price():
    for study, why in (
        (Study.open(folder("broken")), "no_answer"),
        (study_of(bowl, constraints=["load <= -100"]), "infeasible"),
    ):
        (price,) = study.explain().prices.values()
        assert (price.estimate, price.binds, price.unknown) == (None, None, why)


def test_a_start_on_a_hump_between_scattered_runs_is_not_smoothed_away():
    def means(x):
        return {"cost": (x["a"] ** 2 - 1) ** 2 + 0.1 * x["a"] + (x["b"] - 0.3) ** 2}

    study = study_of(means, {name: {"low": -1.5, "high": 1.5} for name in "ab"}, noise=0.02)
    assert study.explain().gain.estimate == pytest.approx(1.09 - means(study.best.x)["cost"], abs=0.1)


def test_a_corner_that_no_surface_can_follow_gets_a_caution():
    study = study_of(lambda x: {"cost": max(5 * (x["a"] - 1), 1 - x["a"]) + abs(x["b"] - 2)}, noise=0.02, budget=100)
    assert "misfit" in study.explain().cautions


def test_runs_at_one_point_explain_nothing():
    found = study_of(bowl, constraints=["load <= 2"], method="none").explain()
    assert {each.unknown for each in [*found.effects.values(), *found.prices.values()]} == {"too_few_runs"}


@pytest.mark.parametrize("tolerance", [0, -1, math.nan, math.inf, True, "1"])
def test_a_tolerance_must_be_a_number_above_zero(tolerance):
    with pytest.raises(GrsmError, match="tolerance: must be a number above zero"):
        constrained().explain(tolerance=tolerance)


def test_intervals_cover_the_truth_under_real_noise(tmp_path):
    """At a coverage of 95%, fewer than 7 of 10 happens once in a thousand."""
    problem = REPORTED["shop"]
    ((name, truth),) = problem.prices.items()
    records = [judged(problem, searched(problem, seed, tmp_path / f"{seed}")) for seed in range(10)]
    prices = [record["prices"][name] for record in records]
    assert sum(price["low"] <= truth <= price["high"] for price in prices) >= 7
    assert statistics.median(price["high"] for price in prices) < 0
