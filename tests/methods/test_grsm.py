import contextlib
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.methods.grsm import Grsm
from grsm_dist.problems import CATALOGUE, angun
from grsm_dist.stats.designs import resolution_three
from tests.methods.stepping import plan_of, solve
from tests.methods.traces import noise, trace
from workers import inventory

THESIS = CATALOGUE["angun"]
SQUARE = {"a": {"start": 1, "low": -10, "high": 10}, "b": {"start": 1, "low": -10, "high": 10}}
FORMS = ["monte_carlo", "t", "deterministic"]


def on_3_14(simulate=angun, budget=20, inputs=THESIS.inputs, macroreplicate=0, ledger=None, **method):
    study = {"objective": "f0", "constraints": THESIS.constraints}
    return trace(simulate, inputs, budget, {"name": "grsm", **method}, macroreplicate, ledger, **study)


def exact(x, seed=0):
    return angun(x, seed, noise=0)


def gaps_and_feasibility(searches, budget, **method):
    plan = plan_of(THESIS.inputs, budget, "f0", THESIS.constraints, {"name": "grsm", **method})
    ends = [solve(angun, plan, number)[0].x for number in range(searches)]
    f0, f1, f2 = np.array([list(exact({"d1": d1, "d2": d2}).values()) for d1, d2 in ends]).T
    return f0 / 22.9592 - 1, (f1 <= 4) & (f2 <= 9)


def test_a_thousand_searches_give_the_recomputed_table_3_2():
    gaps, feasible = gaps_and_feasibility(1000, 20)
    # Both rows are samples of 1,000, so the shares below each quantile are compared, to three standard errors.
    for level, gap in {0.1: 0.041, 0.25: 0.059, 0.5: 0.084, 0.75: 0.152, 0.9: 0.30}.items():
        assert np.mean(gaps <= gap) == pytest.approx(level, abs=3 * np.sqrt(2 * level * (1 - level) / 1000))
    assert feasible.mean() == pytest.approx(0.97, abs=3 * np.sqrt(2 * 0.97 * 0.03 / 1000))


def test_the_inventory_problem_ends_near_the_thesis_cost():
    inputs = {"s": {"start": 1400, "low": 0, "high": 3000, "step": 100}}
    inputs["Q"] = {"start": 600, "low": 0, "high": 2000, "step": 100}
    plan = plan_of(inputs, 60, "cost", ["fill_rate >= 0.9"], {"name": "grsm"})
    ends = [dict(zip(inputs, solve(inventory.simulate, plan, number)[0].x, strict=True)) for number in range(30)]
    costs = [inventory.simulate(x, seed)["cost"] for seed, x in enumerate(ends)]
    assert np.median(costs) == pytest.approx(662, rel=0.06)


@pytest.mark.parametrize(("lowest", "line"), [(20, [9, 5, 7]), (3.4, [9, 5, 3]), (6.9, [9, 5, 7]), (7.1, [9, 5, 7])])
def test_the_line_search_goes_80_percent_of_the_way_and_halves_towards_the_better_end(lowest, line):
    inputs = {"a": {"start": 0, "low": -11, "high": 11, "step": 1}}
    search = trace(lambda x, seed: abs(x["a"] - lowest), inputs, 6, {"name": "grsm"})
    assert search.points("line").ravel() == pytest.approx(line)
    assert search.solution.x[0] == pytest.approx(min(line, key=lambda point: abs(point - lowest)))


def test_the_iterate_is_a_vertex_of_the_next_design_and_lends_its_seed_to_the_line():
    search = on_3_14(exact)
    first, second = search.runs("design", 0), search.runs("design", 1)
    (common,) = {run.seed for run in first} - {run.seed for run in second}
    assert {run.seed for run in search.runs("line", 0) + search.runs("line", 1)} == {common}
    assert np.ptp([search.steps[0].x, *search.points("design", 1)], axis=0) == pytest.approx([0.3, 0.3])


def test_a_search_that_fails_twice_stops_after_one_change_of_seeds():
    search = trace(lambda x, seed: 1000 + x["a"], SQUARE, 100, {"name": "grsm"})
    assert (search.decisions, search.solution.stop) == (["reseed", "stay"], "stalled")
    assert not {run.seed for run in search.runs(iteration=0)} & {run.seed for run in search.runs(iteration=1)}


def test_the_t_form_ends_feasible_and_nearer_than_twenty_runs_do():
    gaps, feasible = gaps_and_feasibility(100, 100, form="t")
    assert np.median(gaps) < 0.084
    assert feasible.mean() >= 0.97


def test_the_t_form_pairs_fresh_replicates_of_the_iterate_with_each_candidate():
    search = on_3_14(budget=100, form="t", replicates=4)
    seeds = [run.seed for run in search.runs("design", 1) if run.x == search.steps[0].x]
    assert len(set(seeds)) == 4
    assert sorted(run.seed for run in search.runs("line", 1)) == sorted(seeds * 3)
    assert not set(seeds) & {run.seed for run in search.runs(iteration=0)}


def test_the_deterministic_form_reaches_the_optimum_and_repeats_no_point():
    search = on_3_14(exact, budget=300, form="deterministic", delta=0)
    assert search.solution.y["f0"] == pytest.approx(22.9592, rel=0.005)
    assert len({run.seed for run in search.runs()}) == 1
    assert len({run.x for run in search.runs()}) == len(search.runs())


@pytest.mark.parametrize("accepted", [False, True])
def test_a_line_search_ends_when_its_interval_cannot_be_halved(accepted):
    near, far = np.array([1.0]), np.array([1 + 4 * 2.0**-52])
    verdict, search = (
        {"accepted": accepted},
        SimpleNamespace(remaining=100, problem=plan_of({"a": {"start": 1}}, 100).problem),
    )
    line = Grsm(line_runs=10)._halve(near, np.zeros((1, 1)), far, [0], lambda *_: verdict, search)
    tried = [next(line).points.item()]
    with contextlib.suppress(StopIteration):
        while True:
            tried.append(line.send(np.zeros((1, 1))).points.item())
    assert len({1.0, *tried}) - 1 == len(tried) == 3


def test_the_deterministic_form_shortens_a_step_that_keeps_overshooting():
    inputs = {"a": {"start": 1, "low": -1000, "high": 1000, "step": 0.1}}
    search = trace(lambda x, seed: 100 * x["a"] ** 2, inputs, 200, {"name": "grsm", "form": "deterministic"})
    assert search.decisions[:3] == ["shrink"] * 3
    assert search.solution.y["objective"] < 1
    assert search.solution.stop == "stalled"


@pytest.mark.parametrize("form", FORMS)
@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-100, 100))
def test_a_change_of_units_changes_no_decision_and_no_point(form, first, second, shift):
    factors = {"d1": 10**first, "d2": 10**second}
    inputs = {
        name: {key: (value + shift) * factors[name] for key, value in given.items()}
        for name, given in THESIS.inputs.items()
    }

    def in_thesis_units(x):
        return {name: value / factors[name] - shift for name, value in x.items()}

    plain = on_3_14(budget=50, form=form)
    other = on_3_14(lambda x, seed: angun(in_thesis_units(x), seed), 50, inputs, form=form)
    assert other.decisions == plain.decisions
    assert other.points() / list(factors.values()) - shift == pytest.approx(plain.points(), abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_a_raised_budget_goes_on_from_the_stored_state(form):
    short = on_3_14(budget=14, form=form)
    spent, cost = short.solution.spent, short.solution.y["f0"]
    assert short.solution.stop == "budget"
    longer = on_3_14(budget=80, ledger=short.ledger, form=form)
    assert spent < longer.solution.spent <= 80
    assert longer.solution.y["f0"] < cost


@pytest.mark.parametrize("form", FORMS)
def test_a_region_that_crashes_is_searched_round(form):
    def simulate(x, seed):
        if x["a"] < -4:
            raise RuntimeError("diverged")
        return (x["a"] + 3) ** 2 + (x["b"] - 1) ** 2 + 0.01 * noise(x, seed)

    search = trace(simulate, SQUARE, 150, {"name": "grsm", "form": form})
    # The far end crashes, and the halving goes on between it and the iterate.
    assert search.runs("line", 0)[0].status != "ok"
    assert search.decisions[0] == "move"
    assert search.solution.stop != "failed"


@pytest.mark.parametrize("form", FORMS)
def test_a_simulator_that_always_fails_ends_the_search(form):
    search = trace(lambda x, seed: float("nan"), SQUARE, 100, {"name": "grsm", "form": form})
    assert (search.solution.stop, search.solution.spent) == ("failed", 8)


def test_an_infeasible_start_names_the_constraint():
    search = on_3_14(inputs={"d1": {"start": 0.2, "low": 0, "high": 3}, "d2": THESIS.inputs["d2"]})
    assert search.solution.stop == "infeasible"
    assert "f1 <= 4 fails at 4 of 4 points" in search.solution.reason


def test_missing_bounds_let_the_search_travel_far():
    inputs = {"a": {"start": 0, "step": 1}}
    search = trace(lambda x, seed: abs(x["a"] - 100), inputs, 100, {"name": "grsm"})
    assert search.solution.x[0] == pytest.approx(100, abs=10)


@pytest.mark.parametrize("inputs", [1, 2, 3, 4, 7, 8, 11, 20, 27, 47, 48, 63, 64])
def test_the_least_budget_is_one_design_and_one_step(inputs):
    box = {f"x{i}": {"low": 0, "high": 1} for i in range(inputs)}
    least = len(resolution_three(inputs)) + 1
    with pytest.raises(InputError, match=f"study.budget: .* need {least} runs"):
        plan_of(box, least - 1, method={"name": "grsm"})
    search = trace(lambda x, seed: sum(x.values()), box, least, {"name": "grsm"})
    assert (search.decisions, search.solution.spent) == (["move"], least)


@pytest.mark.parametrize(
    "method", [{"replicates": 3}, {"form": "t", "delta": 0}, {"form": "deterministic", "samples": 50}]
)
def test_a_setting_that_the_form_would_ignore_is_refused(method):
    with pytest.raises(InputError, match=f"method.{list(method)[-1]}: has no effect with form"):
        plan_of(SQUARE, 100, method={"name": "grsm", **method})


def test_checking_either_method_does_not_import_scipy():
    script = """
import sys
from tests.methods.stepping import plan_of
for name in ("grsm", "rsm"):
    plan_of({f"x{i}": {"start": 1} for i in range(11)}, 100, method={"name": name})
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=__file__.rpartition("/tests/")[0])
