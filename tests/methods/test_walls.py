"""`grsm`, `rsm` and the optimality tests, on log scales and between linear input constraints."""

import json
import math
import random

import numpy as np
import pytest

from grsm_dist.errors import InputError
from tests.methods.examining import examine
from tests.methods.stepping import plan_of, solve

SQUARE = {name: {"start": 1, "low": 0, "high": 10} for name in "ab"}
METHODS = [{"name": "grsm", "form": "deterministic", "delta": 0}, {"name": "rsm"}]


def final_point(method, inputs, texts, truth):
    noise = 0.01 * (method["name"] == "rsm")
    plan = plan_of(inputs, 400, method=method, input_constraints=texts)
    solution, _ = solve(lambda x, seed: truth(**x) + random.Random(seed).gauss(0, noise), plan)
    assert solution.stop != "failed"
    return solution.x


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["name"])
@pytest.mark.parametrize(
    ("texts", "centre", "optimum"),
    [
        (["a + b <= 8"], (7, 5), (5, 3)),
        (["a + b < 8", "a - b <= 1"], (9, 5), (4.5, 3.5)),
        (["a <= b"], (3, 7), (3, 7)),  # From a start on the wall, away from it.
        (["a <= b", "b <= 2 * a - 1"], (8, 4), (6, 6)),  # From the tip of a wedge.
    ],
)
def test_the_search_ends_at_the_projection_of_a_bowls_centre(method, texts, centre, optimum):
    found = final_point(method, SQUARE, texts, lambda a, b: (a - centre[0]) ** 2 + (b - centre[1]) ** 2)
    assert found == pytest.approx(optimum, abs=0.3)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["name"])
def test_decades_and_a_fixed_input_share_a_budget_as_lagrange_says(method):
    inputs = {name: {"start": 1e-7, "low": 1e-9, "high": 1, "scale": "log"} for name in "ab"}
    inputs["total"] = {"low": 4e-3, "high": 4e-3}
    found = final_point(method, inputs, ["a + b <= total"], lambda a, b, total: -3 * math.log(a) - math.log(b))
    assert found[2] == 4e-3
    assert 3 * math.log(found[0] / 3e-3) + math.log(found[1] / 1e-3) > -0.25


def bowl(x):
    return [(x[:, 0] - 7) ** 2 + (x[:, 1] - 5) ** 2]


@pytest.mark.parametrize("test", ["bootstrap", "wald"])
def test_a_binding_input_constraint_has_its_multiplier_and_the_level_holds(test):
    walls = ["2 * x1 + 2 * x2 <= 16", "x1 - x2 <= 9"]
    findings = [examine(bowl, (5, 3), 0.05, seed, walls=walls, test=test)[0] for seed in range(60)]
    tested = [finding for finding in findings if finding.details["multipliers"]]
    assert {row["constraint"] for finding in tested for row in finding.details["multipliers"]} == {walls[0]}
    assert np.mean([finding.details["multipliers"][0]["value"] for finding in tested]) == pytest.approx(2, abs=0.03)
    assert sum(finding.verdict == "not_optimal" for finding in findings) <= 6 + 2 * math.sqrt(60 * 0.09)
    assert sum(finding.verdict == "consistent" for finding in findings) >= 42
    assert examine(bowl, (4, 4), 0, walls=walls, test=test)[0].verdict == "not_optimal"


def test_multipliers_on_a_log_scale_are_in_the_users_units():
    inputs = {"a": {"start": 3, "low": 1, "high": 9}, "b": {"start": 1, "low": 1, "high": 9}}
    inputs = {name: {**given, "scale": "log"} for name, given in inputs.items()}
    plan = plan_of(inputs, 1, method={"name": "none"}, kkt={}, input_constraints=["a + b <= 4"])
    solution, _ = solve(lambda x, seed: -6 * math.log(x["a"]) - 0.5 * math.log(x["b"]), plan)
    multipliers = {row["constraint"]: row["value"] for row in json.loads(solution.kkt)["multipliers"]}
    assert (solution.verdict, multipliers) == ("consistent", pytest.approx({"a + b <= 4": 2, "b >= 1": 1.5}))


@pytest.mark.parametrize("asked", [{"method": {"name": "grsm"}}, {"method": {"name": "rsm"}}, {"kkt": {}}])
@pytest.mark.parametrize(
    ("more", "texts", "entry"),
    [
        ({"c": {"type": "int", "low": 1, "high": 5}}, [], "inputs.c"),
        ({"c": {"choices": ["x", "y"]}}, [], "inputs.c"),
        ({}, ["a + b == 2"], "'a + b == 2'"),
        ({}, ["a * b <= 2"], "'a * b <= 2'"),
        ({}, ["a <= 1 or b <= 1"], "'a <= 1 or b <= 1'"),
        ({}, ["a <= b", "a >= b"], "'a <= b' and 'a >= b'"),
    ],
)
def test_what_they_cannot_take_is_refused_by_name(asked, more, texts, entry):
    with pytest.raises(InputError) as refusal:
        plan_of(SQUARE | more, 100, input_constraints=texts, **asked)
    assert entry in str(refusal.value)
    assert '"auto"' in str(refusal.value)
