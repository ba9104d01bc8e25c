import collections
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.problems import CATALOGUE, gaussian
from grsm_dist.stats.ascent import adapted_ascent, sized_ascent
from grsm_dist.stats.regression import fit_polynomial
from tests.methods.stepping import plan_of
from tests.methods.traces import noise, trace

WORKED = {name: {"start": 10, "low": -100, "high": 400, "step": 40} for name in ("x1", "x2")}
PLANE = {"a": {"start": 0, "step": 1}, "b": {"start": 0, "step": 1}}
DIRECTIONS = ["steepest", "adapted", "sized"]


def rsm(simulate, inputs=PLANE, budget=1000, macroreplicate=0, ledger=None, objective="objective", **method):
    return trace(simulate, inputs, budget, {"name": "rsm", **method}, macroreplicate, ledger, objective=objective)


def on_gaussian(budget=3000, **more):
    return rsm(gaussian, WORKED, budget, objective="f0", **more)


def error(search):
    return gaussian(dict(zip(WORKED, search.solution.x, strict=True)), 0, noise=0)["f0"] + 10


def bowl(x, seed):
    return (x["a"] - 0.3) ** 2 + 2 * (x["b"] + 0.2) ** 2


def cone(x, seed):
    """No quadratic fits it around the start, at any scale."""
    return abs(x["a"]) + abs(x["b"]) + 0.001 * noise(x, seed)


def half_widths(search, count):
    return [search.details(iteration)["half_width"][0] for iteration in range(count)]


def test_the_papers_worked_example():
    centre = [-3.61, -2.96, -2.13, -4.38, -3.68]
    printed = {(-30, -30): -2.16, (50, -30): -1.82, (-30, 50): -1.72, (50, 50): -6.91}
    printed |= {(-47, 10): -1.80, (67, 10): -5.44, (10, -47): -1.06, (10, 67): -5.82}

    def simulate(x, seed):
        point = round(x["x1"]), round(x["x2"])
        return centre.pop() if centre and point == (10, 10) else printed.get(point, 0.0)

    search = rsm(simulate, WORKED, 40, finalists=1)
    assert search.decisions[:2] == ["augment", "ridge"]
    assert [len(search.runs("design", iteration)) for iteration in range(2)] == [9, 4]
    plane, quadratic = search.details(0), search.details(1)
    assert plane["coefficients"] == pytest.approx([-3.2633, -1.2125, -1.1625], abs=5e-5)
    assert plane["lack_of_fit"]["f"] == pytest.approx(5.375, abs=5e-4)
    assert plane["regression"]["f"] == pytest.approx(3.19, abs=5e-3)
    assert quadratic["coefficients"] == pytest.approx([-3.352, -1.2497, -1.4227, -1.3825, -0.0396, 0.0504], abs=5e-5)
    assert quadratic["lack_of_fit"]["f"] == pytest.approx(0.388, abs=5e-4)
    assert quadratic["stationary"]["nature"] == "saddle"
    assert quadratic["stationary"]["point"] == pytest.approx([-33.6, -23.7], abs=0.05)
    assert quadratic["stationary"]["value"] == pytest.approx(-2.072, abs=5e-4)
    assert quadratic["predicted"] == pytest.approx(-7.396, abs=5e-4)
    following = search.details(2)
    assert (np.array(following["centre"]) - 10) / 40 == pytest.approx([1, 1], abs=5e-3)
    assert (following["order"], following["half_width"]) == (1, [40, 40])


def test_the_eight_algorithms_reach_the_printed_error_on_the_gaussian_and_fus_versions_do_not():
    def mean_error(**method):
        searches = [on_gaussian(algorithm=1 + i % 8, macroreplicate=i, finalists=1, **method) for i in range(48)]
        return np.mean([error(search) for search in searches])

    assert mean_error() <= 0.17 < mean_error(fu=True, restarts=0)


@pytest.mark.parametrize(("algorithm", "left"), list(enumerate([0.5, 0.5, 0.9, 0.9, 0.5, 0.5, 0.9, 0.9], 1)))
def test_a_minimum_shrinks_the_region_as_table_1_says(algorithm, left):
    search = rsm(bowl, algorithm=algorithm)
    assert search.decisions[:3] == ["augment", "optimum", "optimum"]
    assert half_widths(search, 3) == [1, 1, left]
    assert search.solution.x == pytest.approx((0.3, -0.2))
    assert search.solution.stop == "converged"


@pytest.mark.parametrize("algorithm", range(1, 9))
def test_lack_of_fit_adds_runs_or_halves_the_region_as_table_1_says(algorithm):
    search = rsm(cone, algorithm=algorithm)
    sizes = [len(search.runs("design", iteration)) for iteration in (2, 3)]
    if algorithm % 2:
        assert search.decisions[:4] == ["augment", "replicate", "shrink", "shrink"]
        assert (half_widths(search, 4), sizes) == ([1, 1, 1, 0.5], [10, 10])
    else:
        assert search.decisions[:4] == ["augment", "shrink", "shrink", "shrink"]
        assert (half_widths(search, 4), sizes) == ([1, 1, 0.5, 0.25], [8, 8])


@pytest.mark.parametrize("algorithm", range(1, 9))
def test_the_line_search_takes_unit_steps_and_ends_by_its_rule(algorithm):
    # Along the path, 5 a step down to step 6, then up.
    search = rsm(lambda x, seed: abs(3 * x["a"] + 4 * x["b"] + 30) + 1e-3 * noise(x, seed), algorithm=algorithm)
    steps = np.arange(1, 10) if algorithm <= 4 else np.arange(1, 8).repeat(5)
    assert search.points("line", 0) == pytest.approx(np.outer(steps, [-0.6, -0.8]), abs=0.01)
    assert search.steps[0].x == pytest.approx((-3.6, -4.8), abs=0.01)


def test_two_rises_do_not_end_a_line_search():
    heights = {-2: -2, -3: 0, -4: 1, -5: -9}
    search = rsm(lambda x, seed: x["a"] if x["a"] >= -1 else heights.get(x["a"], -x["a"]), {"a": PLANE["a"]})
    assert search.steps[0].x == (-5,)
    assert len(search.runs("line", 0)) == 8


def test_fus_version_ends_at_the_first_quadratic_that_fits():
    search = rsm(bowl, fu=True, restarts=0, finalists=1)
    assert (search.decisions, search.solution.stop) == (["augment", "optimum", "stop"], "fitted")


@pytest.mark.parametrize("improve", [1, 4])
def test_improve_counts_centres_that_do_not_differ(improve):
    search = rsm(lambda x, seed: 7, improve=improve, converge=0, restarts=0)
    assert (search.solution.stop, search.decisions.count("optimum")) == ("stalled", improve)


def test_improve_does_not_stop_a_search_that_creeps_down_by_insignificant_steps():
    # A centre is about 0.5 below the last, and five runs with this spread show a difference of 1.5.
    calls = itertools.count()

    def simulate(x, seed):
        call = next(calls)
        return [-1.3, -0.6, 0, 0.6, 1.3][call % 5] - call / 26

    search = rsm(simulate, budget=600, improve=5, converge=0, restarts=0)
    assert search.solution.stop == "budget"


def test_converge_measures_the_move_in_steps():
    # The first move is 0.36 steps, or 0.255 for each input.
    assert rsm(bowl, converge=0.26, restarts=0).decisions.count("optimum") == 1
    assert rsm(bowl, converge=0.25, restarts=0).decisions.count("optimum") == 2


def test_maxeval_limits_each_pass_even_within_a_line_search():
    search = rsm(lambda x, seed: x["a"], maxeval=50, restarts=2, finalists=1)
    assert [step.spent for step in search.steps if step.decision in ("restart", "stop")] == [50, 100, 150]
    assert search.solution.stop == "maxeval"


def test_a_restart_begins_at_the_best_centre_with_the_first_region():
    search = on_gaussian(algorithm=2)
    restart = search.decisions.index("restart")
    assert search.details(restart - 1)["half_width"][0] < 40
    following = search.details(restart + 1)
    assert (following["order"], following["half_width"]) == (1, [40, 40])
    assert tuple(following["centre"]) == search.steps[restart].x
    assert search.decisions.count("restart") == 1


def test_the_answer_is_the_best_of_ten_centres_after_more_runs_at_each():
    search = on_gaussian()
    at = collections.defaultdict(list)
    for run in search.runs("finalist"):
        at[run.x].append(run.y["f0"])
    assert [len(values) for values in at.values()] == [20] * 10
    assert search.steps[-2].x in at
    # A finalist's mean also counts its runs as a centre: those of purpose "centre", and those that open a pass.
    for run in search.runs("centre") + search.runs("design"):
        if run.x in at:
            at[run.x].append(run.y["f0"])
    best = min(at, key=lambda point: np.mean(at[point]))
    assert (search.solution.x, search.solution.y["f0"]) == (best, pytest.approx(np.mean(at[best])))


def test_a_tenth_of_a_tight_budget_is_kept_for_the_finalists_and_a_raised_one_goes_on():
    short = on_gaussian(200, improve=0)
    assert (short.solution.stop, short.decisions[-1]) == ("budget", "choose")
    assert short.steps[-2].spent <= 180
    longer = on_gaussian(600, improve=0, ledger=short.ledger)
    assert 500 < longer.solution.spent <= 600
    assert longer.decisions.count("choose") == 2


@pytest.mark.parametrize(("direction", "technique"), [("adapted", adapted_ascent), ("sized", sized_ascent)])
def test_a_weak_signal_takes_the_techniques_step(direction, technique):
    inputs = {**PLANE, "a": {"start": 0, "low": -0.3, "step": 1}}
    centre = [-2, -1, 0, 1, 2]

    def simulate(x, seed):
        return -0.3 * x["a"] + 0.2 * x["b"] + (centre.pop() if centre and not any(x.values()) else 0)

    search = rsm(simulate, inputs, direction=direction)
    points = search.points("design", 0)
    fit = fit_polynomial(points, np.array([run.y["objective"] for run in search.runs("design", 0)]), 1)
    assert search.decisions[0] == "step"
    expected = technique(points, np.array([0.3, -0.2]), np.sqrt(fit.variance), 0.2).point
    assert search.points("centre", 0)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("direction", "heading"), [("steepest", 1), ("sized", 1), ("adapted", 14 / 36)])
def test_a_strong_signal_falls_back_to_a_line_search_inside_the_box(direction, heading):
    # On its bound, a has two runs at 1 and seven at 0: a centred sum of squares of 14/9, against 4 for b.
    inputs = {name: {"start": 0, "low": low, "high": 3, "step": 1} for name, low in (("a", 0), ("b", -3))}
    search = rsm(lambda x, seed: -x["a"] - x["b"], inputs, direction=direction)
    a, b = search.points("line", 0)[0]
    assert a / b == pytest.approx(heading)
    assert search.solution.x == (3, 3)


@pytest.mark.parametrize("direction", DIRECTIONS)
@settings(derandomize=True, max_examples=6, deadline=None)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-100, 100), st.integers(1, 8))
def test_a_change_of_units_changes_no_test_prediction_or_point(direction, first, second, shift, algorithm):
    factors = {"x1": 10**first, "x2": 10**second}

    def search(factors, shift):
        inputs = {
            name: {"start": (10 + shift) * factor, "low": shift * factor, "step": 40 * factor}
            for name, factor in factors.items()
        }

        def simulate(x, seed):
            return gaussian({name: x[name] / factors[name] - shift for name in x}, seed, common=True)

        return rsm(simulate, inputs, 200, objective="f0", direction=direction, algorithm=algorithm)

    plain, other = search({"x1": 1, "x2": 1}, 0), search(factors, shift)
    assert other.decisions == plain.decisions
    assert other.points() / list(factors.values()) - shift == pytest.approx(plain.points(), abs=1e-6)
    for iteration in range(len(plain.steps)):
        for key in plain.details(iteration).keys() & {"lack_of_fit", "regression", "predicted", "direction"}:
            assert other.details(iteration)[key] == pytest.approx(plain.details(iteration)[key], rel=1e-6)


@pytest.mark.parametrize("algorithm", [1, 8])
def test_an_optimum_on_a_bound_is_found_on_it(algorithm):
    inputs = {"a": {"start": 4, "low": 1, "high": 9}, "b": {"start": 4, "low": -9, "high": 9}}
    search = rsm(lambda x, seed: x["a"] ** 2 + (x["b"] - x["a"] / 2) ** 2, inputs, algorithm=algorithm)
    assert search.solution.x == (1, pytest.approx(0.5, abs=1e-3))


@pytest.mark.parametrize("name", ["gaussian", "beale", "parabolic", "asymmetric"])
def test_a_simulator_without_noise_is_not_stuck_on_lack_of_fit(name):
    entry = CATALOGUE[name]
    search = rsm(lambda x, seed: entry.simulate(x, seed, noise=0), entry.inputs, 3000, objective="f0")
    assert search.solution.y["f0"] == pytest.approx(entry.best_value, abs=1e-3)


@pytest.mark.parametrize(
    ("inputs", "design", "sizes"),
    [(1, "full", [2, 2]), (5, "full", [32, 10]), (5, "fractional", [16, 10]), (11, "full", [16, 128 + 22])],
)
def test_the_second_order_design_builds_on_the_first_up_to_ten_inputs(inputs, design, sizes):
    box = {f"x{i}": {"start": 0.1, "step": 1} for i in range(inputs)}
    search = rsm(lambda x, seed: sum(value**2 for value in x.values()), box, 200, design=design)
    assert [len(search.runs("design", 0)) - 5, len(search.runs("design", 1))] == sizes
    assert search.solution.x == pytest.approx([0] * inputs, abs=1e-9)


@pytest.mark.parametrize(
    "crashes", [lambda x, seed: seed % 5 == 0, lambda x, seed: x["a"] > 0.8, lambda x, seed: not x["a"]]
)
def test_failed_runs_are_worked_round(crashes):
    def simulate(x, seed):
        return float("nan") if crashes(x, seed) else bowl(x, seed) + 0.01 * noise(x, seed)

    search = rsm(simulate)
    assert any(run.status != "ok" for run in search.runs())
    assert search.solution.x == pytest.approx((0.3, -0.2), abs=0.1)


@pytest.mark.parametrize("good_runs", [0, 30])
def test_a_simulator_that_stays_broken_ends_the_search(good_runs):
    left = iter(range(good_runs))
    search = rsm(lambda x, seed: float("nan") if next(left, None) is None else bowl(x, seed))
    assert search.solution.stop == "failed"
    assert search.solution.spent < good_runs + 50


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"constraints": ["wait <= 5"]}, 'objective.constraints: .*wait <= 5.*"auto" or "grsm"'),
        ({"budget": 14}, "study.budget: .* need 15 runs"),
        ({"method": {"maxeval": 18, "algorithm": 5}}, "method.maxeval: .* need 19 runs"),
        ({"method": {"algorithm": 9}}, "method.algorithm: must be less than or equal to 8"),
        ({"method": {"step_alpha": 0.1}}, "method.step_alpha: has no effect"),
        ({"inputs": {f"x{i}": {"start": 1} for i in range(31)}}, "inputs: rsm takes up to 30"),
    ],
)
def test_a_study_that_rsm_cannot_take_is_refused(study, message):
    with pytest.raises(InputError, match=message):
        plan_of(**{"inputs": PLANE, "budget": 100, **study, "method": {"name": "rsm", **study.get("method", {})}})


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_one_at_a_time_design_leads_to_the_optimum(direction):
    asked = []

    def simulate(x, seed):
        asked.append(tuple(x.values()))
        return bowl({"a": x["a"] - 6, "b": x["b"]}, seed) + 0.01 * noise(x, seed)

    search = rsm(simulate, design="one_at_a_time", direction=direction)
    assert asked[:8] == [(0, 0)] * 5 + [(-1, -1), (1, -1), (-1, 1)]
    assert (1, 1) not in asked[:9]
    assert search.solution.x == pytest.approx([6.3, -0.2], abs=0.1)
