"""What `auto` promises, on problems whose answers are known. How near it gets is measured in benchmarks/methods."""

import json
import math
from collections import Counter

import numpy as np
import pytest

from grsm_dist.driver.ledger import Ledger
from grsm_dist.errors import InputError
from grsm_dist.problems import CATALOGUE
from grsm_dist.problems.noise import normals
from tests.methods.stepping import plan_of, solve

SQUARE = {"a": {"start": -2, "low": -5, "high": 5}, "b": {"start": 3, "low": -5, "high": 5}}


def search(simulate, inputs=SQUARE, budget=60, constraints=(), number=0, objective="f", **settings):
    """The last iteration, and the ledger."""
    _, ledger = solve(simulate, plan_of(inputs, budget, objective, constraints, {"name": "auto", **settings}), number)
    last = ledger.iterations[max(ledger.iterations)]
    assert "could not go on" not in last.reason
    return last, ledger


def runs_of(ledger):
    return [attempts[-1] for _, attempts in sorted(ledger.attempts.items())]


def noise(x, seed, common=False):
    return normals(1, seed, list(x.values()), common)[0]


def bowl(x):
    """Least, zero, where every input is 1. It is no polynomial."""
    return sum(math.hypot(1, value - 1) - 1 for value in x.values())


def noisy_bowl(x, seed):
    return {"f": bowl(x) + 0.05 * noise(x, seed)}


def disc(x, seed):
    """With g <= 2, the least f is -2, at (1, 1)."""
    e0, e1 = normals(2, seed, list(x.values()), False)
    return {"f": -x["a"] - x["b"] + 0.1 * e0, "g": x["a"] ** 2 + x["b"] ** 2 + 0.1 * e1}


def named(last, inputs=SQUARE):
    return dict(zip(inputs, last.x, strict=True))


@pytest.mark.parametrize("name", ["angun", "hs29", "rosenbrock"])
def test_without_noise_it_finds_the_optimum_and_stops_early(name):
    entry = CATALOGUE[name]
    last, _ = search(lambda x, seed: entry.simulate(x, seed, 0), entry.inputs, 1000, entry.constraints, objective="f0")
    assert last.x == pytest.approx(list(entry.best_x.values()), abs=1e-3)
    assert last.stop == "converged"
    assert last.spent < 400


def test_it_ends_feasible_about_as_often_as_asked():
    def share_feasible(confidence):
        ends = [
            search(disc, budget=30, constraints=["g <= 2"], number=n, confidence=confidence)[0].x for n in range(20)
        ]
        assert np.median(np.sum(ends, axis=1)) > 1.85
        return np.mean(np.sum(np.square(ends), axis=1) <= 2)

    # Binomial limits for 20 searches, each missed about one time in 300.
    assert share_feasible(0.95) >= 0.8
    assert 0.2 <= share_feasible(0.5) <= 0.8


def test_it_does_not_stray_far_outside_a_constraint():
    inputs = {name: {"start": 0, "low": -5, "high": 5} for name in "ab"}
    _, ledger = search(disc, inputs, 100, ["g <= 2"])
    # The box reaches g = 50.
    assert np.quantile([np.sum(np.square(run.x)) for run in runs_of(ledger)], 0.9) < 4


def test_a_start_in_an_infeasible_corner_is_left():
    inputs = {name: {"start": 5, "low": -5, "high": 5} for name in "ab"}
    last, ledger = search(disc, inputs, 80, ["g <= 2"])
    assert last.x == pytest.approx([1, 1], abs=0.15)
    assert all(-5 <= value <= 5 for run in runs_of(ledger) for value in run.x)


def test_an_optimum_on_a_bound_is_reached_exactly():
    inputs = {"a": {"start": 3, "low": 2, "high": 9}, "b": {"start": 3}}
    last, _ = search(noisy_bowl, inputs)
    assert last.x[0] == 2
    assert last.x[1] == pytest.approx(1, abs=0.2)


def test_inputs_of_unknown_and_different_scales_each_get_their_own_width():
    def simulate(x, seed):
        return {"f": bowl({"a": x["a"] / 300, "b": x["b"] * 30}) + 0.02 * noise(x, seed)}

    last, _ = search(simulate, {"a": {"start": 0}, "b": {"start": 0}}, 200)
    assert last.x == pytest.approx([300, 1 / 30], rel=0.15)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(factor):
    def plain(x, seed):
        e0, e1 = normals(2, seed, (), common=True)
        return {"f": bowl(x) + 0.1 * e0, "g": x["a"] + x["b"] + 0.1 * e1}

    def scaled(x, seed):
        outputs = plain({"a": x["a"] / factor, "b": x["b"] * factor}, seed)
        return {"f": outputs["f"] * factor, "g": outputs["g"] / factor}

    units = {"a": factor, "b": 1 / factor}
    inputs = {name: {key: value * units[name] for key, value in given.items()} for name, given in SQUARE.items()}
    last, _ = search(scaled, inputs, 80, ["g <= 0"])
    assert np.divide(last.x, list(units.values())) == pytest.approx([0, 0], abs=0.08)


def test_common_random_numbers_are_used():
    def error(common):
        return bowl(named(search(lambda x, seed: {"f": bowl(x) + noise(x, seed, common)}, budget=80)[0]))

    assert error(common=True) < 1e-4 < error(common=False)


def test_noise_without_a_variance_does_not_throw_it():
    def simulate(x, seed):
        return {"f": bowl(x) + 0.1 * np.random.default_rng([seed, abs(hash(tuple(x.values())))]).standard_t(1.5)}

    assert bowl(named(search(simulate, budget=150)[0])) < 0.05


@pytest.mark.parametrize("number", range(3))
def test_rare_huge_outliers_do_not_throw_it(number):
    def simulate(x, seed):
        which, size = normals(2, seed, list(x.values()), False)
        return {"f": bowl(x) + size * (1000 if abs(which) > 2.2 else 0.05)}

    assert bowl(named(search(simulate, budget=150, number=number)[0])) < 0.05


def test_a_start_that_was_lucky_at_first_is_still_left():
    seen = set()

    def simulate(x, seed):
        seen.add((*x.values(), seed))
        return {"f": (bowl(x) if len(seen) > 6 else 0) + noise(x, seed)}

    assert bowl(named(search(simulate, budget=300)[0])) < 0.5


@pytest.mark.parametrize("number", range(3))
def test_an_optimum_close_to_a_pole_at_the_bound_is_found(number):
    """The economic order quantity: the least of k / q + h q is at the root of k / h."""

    def simulate(x, seed):
        return {"f": (100 / x["a"] + x["a"] + 1000 / x["b"] + 0.1 * x["b"]) * (1 + 0.02 * noise(x, seed))}

    inputs = {name: {"start": 500, "low": 0.01, "high": 5000} for name in "ab"}
    last, ledger = search(simulate, inputs, 200, number=number)
    assert last.x == pytest.approx([10, 100], rel=0.2)
    assert json.loads(last.details)["half_widths"][0] < 100
    assert all(0.01 <= value <= 5000 for run in runs_of(ledger) for value in run.x)


def test_an_optimum_on_a_bound_just_above_zero_is_reached_exactly():
    last, _ = search(lambda x, seed: {"f": x["a"]}, {"a": {"start": 5, "low": 0.001, "high": 10}}, 200)
    assert last.x == (0.001,)


def test_a_constraint_on_a_count_that_stays_zero_is_no_obstacle():
    last, _ = search(lambda x, seed: {**noisy_bowl(x, seed), "faults": 0}, constraints=["faults <= 0"])
    assert last.stop == "budget"
    assert bowl(named(last)) < 0.05


def test_a_chance_constraint_on_zeros_and_ones_is_met():
    def simulate(x, seed):
        return {"f": x["a"], "short": float(noise(x, seed, common=True) > x["a"])}

    last, _ = search(simulate, {"a": {"start": 5, "low": -5, "high": 10}}, 1500, ["short <= 0.1"], confidence=0.999)
    assert 1.2816 < last.x[0] < 1.7


def test_a_region_where_runs_fail_is_fenced_off():
    def simulate(x, seed):
        return noisy_bowl(x, seed) if x["a"] < 0 else {"f": math.nan}

    last, ledger = search(simulate, budget=150)
    assert -0.3 < last.x[0] < 0
    assert np.mean([run.x[0] >= 0 for run in runs_of(ledger)]) < 1 / 3


def test_runs_that_fail_by_chance_only_cost_their_share():
    last, _ = search(lambda x, seed: noisy_bowl(x, seed) if noise(x, seed + 1) < 0.5 else {"f": math.nan}, budget=120)
    assert bowl(named(last)) < 0.02


def test_a_start_that_cannot_be_run_is_left():
    last, _ = search(lambda x, seed: noisy_bowl(x, seed) if x["a"] > -1 else {"f": math.nan}, budget=100)
    assert bowl(named(last)) < 0.02


def test_a_simulator_that_always_fails_is_given_up_on():
    last, _ = search(lambda x, seed: {"f": math.nan}, budget=1000)
    assert (last.stop, last.x) == ("failed", (-2, 3))
    assert last.spent < 30


def test_it_says_when_nothing_is_feasible():
    last, _ = search(disc, constraints=["g <= -1"])
    assert last.stop == "infeasible"
    assert "misses g <= -1 by" in last.reason
    assert last.x == pytest.approx([0, 0], abs=0.3)


def test_it_returns_the_start_when_nothing_beats_it():
    at_best = {name: {"start": 1, "low": -5, "high": 5} for name in "ab"}
    ends = [search(noisy_bowl, at_best, 30, number=n)[0] for n in range(5)]
    ends += [search(lambda x, seed: {"f": noise(x, seed)}, at_best, 30, number=n)[0] for n in range(5)]
    kept = [last for last in ends if last.x == (1, 1)]
    assert len(kept) >= 8
    assert all("better than the start" in last.reason for last in kept)


@pytest.mark.parametrize("value", [0, 7e200])
def test_outputs_that_never_change_give_the_start_and_a_reason(value):
    last, _ = search(lambda x, seed: {"f": value}, budget=100)
    assert (last.stop, last.x) == ("flat", (-2, 3))
    assert "the same in every run" in last.reason


@pytest.mark.parametrize("scale", [1e-250, 1, 1e200])
def test_outputs_that_span_many_orders_of_magnitude_are_followed_down(scale):
    last, _ = search(lambda x, seed: {"f": scale * math.exp(10 * bowl(x) + 0.01 * noise(x, seed))}, budget=200)
    assert last.x == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_objective_that_is_fitted_by_its_logarithm_is_estimated_in_its_own_units(sign):
    def exact(x):
        return sign * math.exp(sign * 8 * x["a"])

    _, ledger = search(lambda x, seed: {"f": exact(x)}, {"a": {"start": 3, "low": -5, "high": 5}}, 20)
    logged = [row for row in ledger.iterations.values() if json.loads(row.state)["logged"]]
    assert logged
    assert logged[-1].y["f"] == pytest.approx(exact({"a": logged[-1].x[0]}), rel=0.05)


def test_an_objective_without_a_least_value_does_no_harm():
    last, _ = search(lambda x, seed: {"f": x["a"] + noise(x, seed)}, {"a": {"start": 0}}, 200)
    assert -math.inf < last.x[0] < -1e6


@pytest.mark.parametrize(("batch", "budget"), [(1, 12), (4, 40), (67, 1000)])
def test_batch_sets_how_many_runs_are_asked_for_at_a_time(batch, budget, monkeypatch):
    from grsm_dist.driver.iterations import MethodStepper

    sizes, wanted = [], MethodStepper._wanted
    monkeypatch.setattr(
        MethodStepper, "_wanted", lambda self, b, *more: sizes.append(len(b.streams)) or wanted(self, b, *more)
    )
    last, _ = search(noisy_bowl, budget=budget, batch=batch)
    assert set(sizes[:-1]) == {batch}
    assert sum(sizes) == last.spent == budget


def test_iterations_grow_with_the_logarithm_of_the_budget():
    last, ledger = search(noisy_bowl, budget=5000, batch=8)
    assert last.iteration < 80
    assert bowl(named(last)) < 1e-3
    assert max(Counter((run.x, run.seed) for run in runs_of(ledger)).values()) == 1


def test_thirty_inputs_move_on_a_small_budget():
    inputs = {f"x{i}": {"start": -1, "low": -5, "high": 5} for i in range(30)}
    last, _ = search(noisy_bowl, inputs, 70)
    assert bowl(named(last, inputs)) < 0.5 * bowl(dict.fromkeys(inputs, -1))


def test_a_resumed_search_makes_the_same_decisions():
    plan = plan_of(SQUARE, 40, "f", ["g <= 2"], {"name": "auto"})
    _, whole = solve(disc, plan)
    cut = Ledger(0)
    for row in [*runs_of(whole)[: whole.iterations[3].spent + 1], *(whole.iterations[n] for n in range(4))]:
        cut.add(row)
    _, resumed = solve(disc, plan, ledger=cut)
    assert resumed.iterations == whole.iterations
    assert json.loads(whole.iterations[3].details)["chance_feasible"] <= 1


def test_a_raised_budget_goes_on():
    first, ledger = search(noisy_bowl, budget=6)
    solve(noisy_bowl, plan_of(SQUARE, 80, "f", method={"name": "auto"}), ledger=ledger)
    last = ledger.iterations[max(ledger.iterations)]
    assert (first.stop, last.spent) == ("budget", 80)
    assert bowl(named(last)) < 0.02


def test_a_budget_below_one_design_is_refused_with_the_least():
    with pytest.raises(InputError, match=r"study\.budget.* needs 6 runs"):
        plan_of(SQUARE, 5, method={"name": "auto"})


@pytest.mark.parametrize("settings", [{"confidence": 1}, {"confidence": 0.2}, {"batch": 0}, {"batch": 1.5}])
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(InputError, match=f"method.{next(iter(settings))}"):
        plan_of(SQUARE, 50, method={"name": "auto", **settings})


def test_the_confidence_holds_on_a_constraint_that_is_no_polynomial():
    """Five queues in a row. A method that is 95% feasible misses more than 3 of 16 searches less than once in 100."""
    inputs = {name: {"low": 1.05, "high": 6} for name in "abcde"}

    def simulate(x, seed):
        e0, e1 = normals(2, seed, list(x.values()), False)
        rates = np.array(list(x.values()))
        return {"f": rates @ [1, 2, 1.5, 3, 0.5] + 0.2 * e0, "time": (1 / (rates - 1)).sum() + 0.2 * e1}

    ends = np.array([search(simulate, inputs, 250, ["time <= 4"], n)[0].x for n in range(16)])
    assert ((1 / (ends - 1)).sum(axis=1) > 4).sum() <= 3
    assert np.median(ends @ [1, 2, 1.5, 3, 0.5]) < 17.2359 + 0.35
