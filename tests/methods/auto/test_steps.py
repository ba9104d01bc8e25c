"""`auto` on whole numbers, choices, decades and input constraints, where the answer is known."""

import json
import math
import random

import pytest

from grsm_dist import minimize


def best_of(tmp_path, means, inputs, budget, noise=0.05, **options):
    def simulate(x, seed):
        rng = random.Random(f"{seed} {x}")
        return {name: value + rng.gauss(0, noise) for name, value in means(**x).items()}

    return minimize(
        simulate, inputs, objective="f", budget=budget, out=tmp_path, inline=True, progress=False, **options
    )


def whole(low, high):
    return {"type": "int", "low": low, "high": high}


def test_the_answer_is_the_best_whole_point_and_not_a_rounded_one(tmp_path):
    """Relaxed, the best is (2.25, 3.75), and no rounding of that is better than 39. Of whole points (0, 5) gives 40."""
    study = best_of(
        tmp_path,
        lambda a, b: {"f": -5 * a - 8 * b, "load": (5 * a + 9 * b) / 10},
        {"a": whole(0, 8), "b": whole(0, 8)},
        80,
        noise=0.02,
        constraints=["load <= 4.55"],
        input_constraints=["a + b <= 6"],
    )
    assert study.best.x == {"a": 0, "b": 5}
    widths = [json.loads(details).get("half_widths", [1]) for details in study.iterations.details]
    assert min(map(min, widths)) >= 1


def test_a_formula_of_the_inputs_is_used_exactly(tmp_path):
    inputs = {"a": whole(1, 9), "b": whole(1, 9)}
    options = {"outputs": {"f": "3 * a**2 + 7 * b"}, "constraints": ["wait <= 1.06"]}
    study = best_of(tmp_path, lambda a, b: {"wait": 1 / a + 2 / b}, inputs, 60, noise=0.02, **options)
    assert study.best.x == {"a": 2, "b": 4}
    steps = study.iterations
    assert list(steps.y_f) == list(3 * steps.x_a**2 + 7 * steps.x_b)


def test_a_word_that_is_poor_at_the_start_is_found_where_it_is_best(tmp_path):
    bests = {"near": (1.0, 0.5), "far": (0.0, 0.9), "poor": (2.0, 0.2)}
    inputs = {"rule": {"choices": list(bests)}, "a": {"low": 0, "high": 1}}
    best = best_of(tmp_path, lambda rule, a: {"f": bests[rule][0] + 20 * (a - bests[rule][1]) ** 2}, inputs, 70).best
    assert best.x == {"rule": "far", "a": pytest.approx(0.9, abs=0.05)}


def test_a_mixture_ends_on_its_best_edge(tmp_path):
    """a + 2 b + 3 a b is greatest, on a + b = 1, at a = 1/3."""
    inputs = {name: {"low": 0, "high": 1} for name in "abc"}
    study = best_of(
        tmp_path, lambda a, b, c: {"f": -a - 2 * b - 3 * a * b}, inputs, 60, 0.02, input_constraints=["a + b + c == 1"]
    )
    assert list(study.best.x.values()) == pytest.approx([1 / 3, 2 / 3, 0], abs=0.06)


def test_switches_and_a_range_of_a_million(tmp_path):
    def means(n, **on):
        return {"f": math.log(n / 5000) ** 2 + on["a"] - on["b"] + on["c"] * (1 - 2 * on["b"])}

    best = best_of(tmp_path, means, {"n": whole(1, 10**6), **dict.fromkeys("abc", whole(0, 1))}, 150).best
    assert best.x == {"n": pytest.approx(5000, rel=0.3), "a": 0, "b": 1, "c": 1}


def test_a_hundred_whole_inputs_are_served(tmp_path):
    inputs = {f"x{i}": whole(-20, 20) for i in range(100)}
    best = best_of(tmp_path, lambda **x: {"f": sum(abs(value - 8) for value in x.values())}, inputs, 150).best
    assert best.y["f"] < 400  # The start has 800.


def test_huge_values_that_the_survey_met_do_not_bend_the_search(tmp_path):
    """Traffic is shared among five equal links, each with the delay of a queue, so the best shares are equal."""

    def means(**shares):
        return {"f": sum(share / max(0.3 - share, 1e-4) for share in shares.values())}

    inputs = {name: {"low": 0, "high": 1} for name in "abcde"} | {"a": {"low": 0, "high": 1, "start": 0.1}}
    best = best_of(tmp_path, means, inputs, 300, input_constraints=["a + b + c + d + e == 1"]).best
    assert means(**best.x)["f"] == pytest.approx(10, abs=0.3)
