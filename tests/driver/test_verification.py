"""`study.verify`: its error rate, its steps back, and its life in a study folder."""

import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest

import grsm_dist
from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.verification.verifier import Verifier
from grsm_dist.methods.base import Batch
from grsm_dist.methods.none import NoSearch
from grsm_dist.results.verification import verification_of, visits_in
from tests.methods.stepping import plan_of, solve, verify
from tests.support.folders import Page
from tests.support.studies import SIMULATOR, assert_same_result, grsm_here, sets, write_study

LINE = {"a": {"start": 0, "low": -5, "high": 5, "step": 1}}
GRSM = {"name": "grsm"}


def verified(simulate, plan, ledger, solution):
    verify(simulate, plan, ledger)
    verifier = Verifier(plan, ledger, ledger.iterations[solution.iterations - 1])
    visits = visits_in(plan.spec, verifier.background, verifier.stored)
    return verification_of(plan.spec, solution, visits)[0], visits


def after_a_search(then, rule="g <= 2", allowed=200, seed=1):
    """The search sees g = a, and ends just under the bound. Verification sees `then(a, rng)`."""
    plan = plan_of(LINE, 30, "f", [rule], GRSM, seed=seed, verify=allowed)
    solution, ledger = solve(lambda x, seed: {"f": 5 - x["a"], "g": x["a"]}, plan)
    return verified(lambda x, seed: {"f": 5 - x["a"], **then(x["a"], random.Random(seed))}, plan, ledger, solution)


@pytest.mark.parametrize("noise", [lambda rng: rng.gauss(2.001, 1), lambda rng: rng.expovariate(1 / 2.001)])
def test_the_level_holds_over_all_looks_and_points_where_every_point_is_just_infeasible(noise):
    ends = [after_a_search(lambda a, rng: {"g": noise(rng)}, seed=seed)[0] for seed in range(60)]
    assert np.mean([end.points for end in ends]) > 2
    assert sum(end.outcome == "verified" for end in ends) <= 3


def test_the_estimate_of_the_runs_needed_mostly_suffices():
    def then(a, rng):
        return {"g": rng.gauss(a, 0.5)}

    needs = {seed: after_a_search(then, allowed=20, seed=seed)[0].runs_needed for seed in range(30)}
    ends = [after_a_search(then, allowed=needed, seed=seed)[0] for seed, needed in needs.items()]
    assert max(needs.values()) < 400
    assert np.mean([end.outcome == "verified" for end in ends]) >= 0.8


def test_it_stops_at_the_first_look_that_shows_the_constraint():
    end, _ = after_a_search(lambda a, rng: {"g": rng.gauss(a - 1, 0.1)}, allowed=10_000)
    assert (end.outcome, end.runs, end.moved_from) == ("verified", 30, None)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_it_steps_back_from_an_infeasible_point_and_not_far(noise):
    end, visits = after_a_search(lambda a, rng: {"g": rng.gauss(a + 0.5, noise)})
    assert (end.outcome, visits[0].x[0] > 1.5) == ("verified", True)
    assert 1.25 < visits[-1].x[0] <= 1.5


def stepping_back(inputs, slacks, texts=(), noise=0.1):
    """From the start, with the runs of a search that sampled the space evenly. Each slack must be at least zero."""

    def simulate(x, seed):
        rng = random.Random(seed)
        return {"f": 1.0, **{f"g{i}": rng.gauss(slack, noise) for i, slack in enumerate(slacks(**x))}}

    names = [name for name in simulate({name: given["start"] for name, given in inputs.items()}, 0) if name != "f"]
    rules = [f"{name} >= 0" for name in names]
    plan = plan_of(inputs, 60, "f", rules, {"name": "none"}, input_constraints=texts, verify=300)
    plan = replace(plan, method=Sampling())
    solution, ledger = solve(simulate, plan)
    end, visits = verified(simulate, plan, ledger, solution)
    assert end.outcome == "verified"
    return visits[-1].x


class Sampling(NoSearch):
    def iterate(self, state, search):
        yield Batch(search.problem.space.sample(60, search.rng), range(60), "design")
        return (yield from super().iterate(state, search))


def whole(start, high=20, **more):
    return {"type": "int", "start": start, "low": 1, "high": high, **more}


def test_whole_numbers_step_back_only_where_slack_is_lacking():
    inputs = {"a": whole(8), "b": whole(12)}
    assert stepping_back(inputs, lambda a, b: [a - 8.05, b - 11.5]) == (9, 12)


@pytest.mark.parametrize("rule", ["a + b + c <= 30", "a + b + c == 30"])
def test_where_an_input_constraint_binds_a_step_takes_from_the_input_that_can_spare_it(rule):
    inputs = {"a": whole(8), "b": whole(12), "c": whole(10)}
    assert stepping_back(inputs, lambda a, b, c: [a - 8.05, b - 11.5, c - 5], [rule]) == (9, 12, 9)


def test_a_step_back_changes_a_word_a_flag_or_a_listed_number():
    worths = {"x": -0.05, "y": -1, "z": 1, "w": -2}
    assert stepping_back({"a": {"choices": list(worths), "start": "x"}}, lambda a: [worths[a]]) == ("z",)
    assert stepping_back({"a": {"choices": [False, True], "start": False}}, lambda a: [a - 0.05]) == (True,)
    assert repr(stepping_back({"a": {"choices": [1, 2.5, 4, 8], "start": 2.5}}, lambda a: [a - 2.55])) == "(4,)"


@pytest.mark.parametrize("kind", ["real", "int"])
def test_a_step_back_on_a_log_scale_is_a_ratio(kind):
    (a,) = stepping_back({"a": whole(1000, 10**9, scale="log", type=kind)}, lambda a: [math.log10(a / 1100)])
    assert 1100 < a < 2000


def test_real_numbers_step_back_along_an_input_constraint():
    inputs = {name: {"start": 5, "low": 0, "high": 10} for name in "ab"}
    a, b = stepping_back(inputs, lambda a, b: [2 * a + b - 15.05], ["a + b <= 10"])
    assert a + b <= 10
    assert 15.05 < 2 * a + b < 15.6


@pytest.mark.parametrize("beyond", [{"f": 1e300, "g": 0.5}, {"g": math.nan}])
def test_a_step_over_a_cliff_or_into_failures_is_not_the_answer(beyond):
    end, visits = after_a_search(lambda a, rng: beyond if a < 1.49 else {"g": rng.gauss(a + 0.5, 0.2)})
    assert any(visit.spoilt for visit in visits)
    assert end.outcome != "verified"


def test_wherever_it_is_cut_off_it_goes_on_to_the_same_runs():
    def simulate(x, seed):
        return {"f": 5 - x["a"], "g": random.Random(seed).gauss(x["a"] + 0.5 * fresh, 0.2)}

    plan, fresh = plan_of(LINE, 30, "f", ["g <= 2"], GRSM, verify=200), False
    solution, whole = solve(simulate, plan)
    searched, fresh = len(whole.attempts), True
    assert verified(simulate, plan, whole, solution)[0].points > 1
    runs = whole.last_attempts(sorted(whole.attempts))
    for end in range(searched + 2, len(runs), 7):
        # Runs end in any order, so one that was asked for earlier may be missing.
        cut = Ledger(0, [*runs[: end - 2], runs[end - 1], *whole.iterations.values()])
        verify(simulate, plan, cut)
        assert cut.attempts == whole.attempts


@pytest.fixture
def study(tmp_path):
    """Its search ends on the boundary."""
    return write_study(tmp_path, SIMULATOR.replace("0.02", "0.3"))


def run(study, out, **settings):
    flags = sets(
        method__name="auto", method__confidence=0.95, study__budget=40, **{"study__macroreplicates": 2, **settings}
    )
    return grsm_here("run", study, "--out", out, "--inline", *flags).stdout


def test_a_finished_study_is_verified_later_as_it_would_have_been_at_once(study, tmp_path):
    run(study, tmp_path / "later")
    assert grsm_dist.Study.open(tmp_path / "later").best.verified is None
    assert "Verified: every constraint holds, at 95% confidence" in run(study, tmp_path / "later", study__verify=300)
    run(study, tmp_path / "once", study__verify=300)
    run(study, tmp_path / "once", study__verify=300)
    assert_same_result(tmp_path / "later", tmp_path / "once")
    done = grsm_dist.Study.open(tmp_path / "later")
    best, runs = done.best, done.runs[done.runs.purpose == "verification"]
    own = runs[(runs.x_a == best.x["a"]) & (runs.x_b == best.x["b"])]
    assert (best.verified, best.source, best.replicates) == (True, "verification", len(own))
    assert (best.y["cost"], best.constraints) == (pytest.approx(own.y_cost.mean()), {"load <= 2": "holds"})
    assert best.x["a"] + best.x["b"] <= 2
    assert len(runs) == best.verification.runs <= 300
    assert not runs.in_budget.any()
    assert not done.runs[~done.runs.in_budget].duplicated(["macroreplicate", "seed"]).any()
    grsm_here("audit", tmp_path / "later", "--rerun", 3)

    run(study, tmp_path / "later", study__verify=300, study__macroreplicates=4)
    grsm_here("resume", tmp_path / "later", "--inline", *sets(study__budget=60))
    assert grsm_dist.Study.open(tmp_path / "later").best.verified
    grsm_here("audit", tmp_path / "later")


def test_too_few_runs_are_told_with_the_number_that_would_do(study, tmp_path):
    out = tmp_path / "out"
    terminal = run(study, out, study__verify=12)
    before = grsm_dist.Study.open(out)
    needed = before.best.verification.runs_needed
    assert (before.state, before.best.verified, before.best.verification.runs) == ("finished", False, 12)
    grsm_here("report", out)
    for text in (terminal, Page((out / "report.html").read_text()).text):
        assert "Not verified" in text
        assert f"--set study.verify={needed}" in text
    done = grsm_here("resume", out, "--inline", "--json", *sets(study__verify=needed))
    assert 12 < json.loads(done.stdout)["best"]["verification"]["runs"] <= needed
    assert len(grsm_dist.Study.open(out).runs.merge(before.runs)) == len(before.runs)
    grsm_here("audit", out)


def test_without_constraints_there_is_nothing_to_run(tmp_path):
    settings = {"method": "rsm", "budget": 20, "verify": 50, "out": tmp_path, "inline": True, "progress": False}
    done = grsm_dist.minimize(lambda x, seed: x["a"] ** 2, LINE, **settings)
    assert done.best.verified is True
    assert "verification" not in set(done.runs.purpose)
