import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.methods.examining import OPTIMUM, THESIS_NOISE, examine, thesis

BOTH = pytest.mark.parametrize("test", ["wald", "bootstrap"])
STRICT = {"alpha": 0.001}
"""For tests of one seed, so that no stage rejects by chance."""


def bowl(x):
    return [(x**2).sum(axis=1)]


def findings(means, point, noise, seeds, **options):
    return [examine(means, point, noise, seed, **options)[0] for seed in range(seeds)]


def verdicts(*arguments, **options):
    return Counter(finding.verdict for finding in findings(*arguments, **options))


def multipliers(finding):
    return {row["constraint"]: row["value"] for row in finding.details["multipliers"]}


def rejected(found, stage):
    return np.mean([finding.details[stage]["p"] <= 0.1 for finding in found if finding.details[stage]])


def reached(found, constraint):
    return [finding for finding in found if list(multipliers(finding)) == [constraint]]


@pytest.mark.parametrize(("test", "fit", "least"), [("wald", "roy", 0.05), ("bootstrap", "bonferroni", 0.02)])
def test_every_stage_holds_its_level_at_the_thesiss_optimum(test, fit, least):
    """Problem 4.22 with variances 3, 1 and 1.5, step 0.25 and 10 replicates."""
    found = findings(thesis, OPTIMUM, THESIS_NOISE, 1000, test=test, lack_of_fit=fit)
    assert 0.07 <= np.mean([finding.details["binding"][1]["p"] <= 0.1 for finding in found]) <= 0.13
    assert 0.07 <= rejected(found, "lack_of_fit") <= 0.13
    tested = reached(found, "c2 >= 0")
    assert len(tested) > 750
    assert least <= rejected(tested, "optimality") <= 0.14
    assert np.mean([finding.verdict == "not_optimal" for finding in found]) <= 0.12
    assert np.mean([finding.verdict == "consistent" for finding in tested]) >= 0.85
    rows = [finding.details["multipliers"][0] for finding in tested]
    assert 0.86 <= np.mean([row["low"] <= 2.1585 <= row["high"] for row in rows]) <= 0.94


@BOTH
def test_a_point_far_along_the_boundary_is_rejected(test):
    tested = reached(findings(thesis, (1, -1), THESIS_NOISE, 200, test=test), "c1 >= 0")
    assert len(tested) > 140
    assert np.mean([finding.verdict == "not_optimal" for finding in tested]) >= 0.9


@BOTH
@pytest.mark.parametrize(
    ("means", "point", "noise"), [(thesis, OPTIMUM, THESIS_NOISE), (thesis, (1, -1), THESIS_NOISE), (bowl, (1, 1), 1)]
)
def test_gradients_that_drown_in_noise_are_inconclusive(test, means, point, noise):
    counts = verdicts(means, point, noise, 60, step=0.005, test=test)
    assert counts["inconclusive"] >= 35
    assert counts["consistent"] <= 3


@BOTH
def test_a_simulator_without_noise_gives_the_recomputed_multiplier(test):
    finding, _ = examine(thesis, (2.5328, -1.9892), 0, test=test)
    assert finding.verdict == "consistent"
    assert multipliers(finding) == {"c2 >= 0": pytest.approx(2.1585, abs=2e-4)}
    assert finding.details["lack_of_fit"] is None
    assert examine(thesis, (2, -2.3519), 0, test=test)[0].verdict == "not_optimal"


@BOTH
@pytest.mark.parametrize("inputs", [1, 2, 6])
def test_without_noise_a_cubic_term_is_not_taken_for_a_slope(test, inputs):
    def verdict(step):
        return examine(lambda x: [(np.exp(x) - x).sum(axis=1)], [0] * inputs, 0, step=step, test=test)[0].verdict

    assert verdict(0.1) == "consistent"
    assert verdict(1.5) != "not_optimal"


def test_an_infeasible_point_costs_no_design():
    finding, batches = examine(thesis, (3, -3), 0.1, replicates=4)
    assert finding.verdict == "infeasible"
    assert "c2 >= 0 fails by 11." in finding.reason
    assert [len(batch.points) for batch in batches] == [4]


def test_a_slack_without_noise_is_judged_alike_in_tiny_units():
    def tiny(x):
        return [x[:, 0], 1e-12 * x[:, 0]]

    assert [examine(tiny, [x], 0)[0].verdict for x in (-1, 0, 1)] == ["infeasible", "consistent", "not_optimal"]


@pytest.mark.parametrize("fit", ["roy", "bonferroni"])
@pytest.mark.parametrize(("order", "power"), [(1, 2), (2, 3)])
def test_a_term_beyond_the_polynomial_is_lack_of_fit(fit, order, power):
    finding, _ = examine(lambda x: [x[:, 0] ** power], (0, 0), 0.1, step=1, order=order, lack_of_fit=fit, **STRICT)
    assert finding.verdict == "lack_of_fit"


def test_a_constraint_with_room_to_spare_need_not_fit():
    finding, _ = examine(lambda x: [*bowl(x), 50 + x[:, 0] ** 3], (0, 0), 0.1, step=1, **STRICT)
    assert finding.verdict == "consistent"


@BOTH
@pytest.mark.parametrize("inputs", [1, 2, 5])
def test_the_interior_is_tested_for_a_zero_gradient(test, inputs):
    at, off = (examine(bowl, [x] * inputs, 0.01, test=test, **STRICT)[0] for x in (0, 0.2))
    assert (at.verdict, off.verdict) == ("consistent", "not_optimal")
    assert at.details["multipliers"] == []


@pytest.mark.parametrize("signs", [(-1, -1), (3, -1)])
def test_a_maximum_or_a_saddle_is_not_optimal(signs):
    finding, _ = examine(lambda x: [x**2 @ signs], (0, 0), 0.01, **STRICT)
    assert finding.verdict == "not_optimal"
    assert "both sides" in finding.reason


@BOTH
def test_a_bound_is_a_constraint_with_a_known_gradient(test):
    options = {"low": np.array([1, -np.inf, -2.5]), "high": np.array([np.inf, 9, -2]), "test": test, **STRICT}
    finding, _ = examine(bowl, (1, 0, -2), 0.01, **options)
    assert finding.verdict == "consistent"
    assert multipliers(finding) == pytest.approx({"x1 >= 1": 2, "x3 <= -2": 4}, abs=0.1)
    wrong_end, _ = examine(bowl, (1, 0, -2.5), 0.01, **options)
    assert wrong_end.verdict == "not_optimal"
    assert multipliers(wrong_end)["x3 >= -2.5"] == pytest.approx(-5, abs=0.1)


@BOTH
def test_as_many_binding_constraints_as_inputs_leave_the_signs_to_test(test):
    def corner(slopes):
        return examine(lambda x: [x @ slopes, x[:, 0], 4 * x[:, 1]], (0, 0), 0.01, test=test, **STRICT)[0]

    assert corner([1, 2]).verdict == "consistent"
    assert multipliers(corner([1, 2])) == pytest.approx({"c1 >= 0": 1, "c2 >= 0": 0.5}, abs=0.03)
    assert corner([1, -2]).verdict == "not_optimal"


@BOTH
def test_more_binding_constraints_than_inputs_are_tested(test):
    def corner(slopes):
        return examine(lambda x: [x @ slopes, x.sum(axis=1), *x.T], (0, 0), 0.01, test=test, **STRICT)[0]

    assert (corner([1, 2]).verdict, corner([1, -2]).verdict) == ("consistent", "not_optimal")
    assert [row["low"] for row in corner([1, 2]).details["multipliers"]].count(None) == 1


@BOTH
@pytest.mark.parametrize("sign", [1, -1])
def test_both_sides_of_a_narrow_range_may_bind(test, sign):
    shared = np.array([[0.01, 0, 0], [0, 0.01, 0], [0, -0.01, 0]])
    finding, _ = examine(lambda x: [sign * x[:, 0], x[:, 0], -x[:, 0]], (0, 0), shared, test=test, **STRICT)
    assert finding.verdict == "consistent"
    assert list(multipliers(finding).values())[::sign] == pytest.approx([1, 0], abs=0.03)


@BOTH
def test_outputs_with_the_very_same_noise_are_tested(test):
    same = np.array([[0.01, 0], [0.01, 0]])
    assert examine(lambda x: [x[:, 0], x[:, 0]], (0, 0), same, test=test, **STRICT)[0].verdict == "consistent"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("inputs", [1, 3, 7, 11, 31, 50])
def test_any_number_of_inputs_is_tested_within_the_stated_runs(inputs, order):
    finding, _ = examine(lambda x: [x.sum(axis=1)], [0] * inputs, 0.001, low=0, order=order, test="wald", **STRICT)
    assert finding.verdict == "consistent"
    assert list(multipliers(finding).values()) == pytest.approx([1] * inputs, abs=0.02)


def test_failed_runs_are_left_out_until_too_few_remain():
    def spoiled(spoil):
        return examine(thesis, OPTIMUM, 0.01, spoil=spoil, **STRICT)[0]

    assert spoiled(lambda x: np.arange(len(x)) % 3 == 0).verdict == "consistent"
    centre, design = spoiled(lambda x: np.arange(len(x)) > 0), spoiled(lambda x: (x > OPTIMUM).any(axis=1))
    assert (centre.verdict, centre.reason) == ("inconclusive", "9 of the 10 runs at the point failed.")
    assert design.verdict == "inconclusive"
    assert design.reason.startswith("50 of the 80 runs of the design failed")


def test_a_constant_objective_or_an_area_lost_to_rounding_is_named():
    assert "same in every run" in examine(lambda x: [0.1 + 0 * x[:, 0]], (0, 0), 0)[0].reason
    assert "too small" in examine(bowl, (1e9, 1e9), 1, step=1e-12)[0].reason


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    test=st.sampled_from(["wald", "bootstrap"]),
    point=st.sampled_from([OPTIMUM, (2, -2.352)]),
    powers=st.lists(st.sampled_from([-100, -8, -1, 0, 3, 8, 100]), min_size=5, max_size=5),
    shift=st.floats(-100, 100),
    on_bound=st.booleans(),
)
def test_units_change_no_test_and_scale_the_multipliers(test, point, powers, shift, on_bound):
    inputs, outputs = 10.0 ** np.array(powers[:2]), 10.0 ** np.array(powers[2:])
    high = np.array([point[0] if on_bound else np.inf, np.inf])
    plain, _ = examine(thesis, point, THESIS_NOISE, high=high, test=test, **STRICT)
    scaled, _ = examine(
        lambda x: outputs[:, None] * thesis(x / inputs - shift),
        (np.array(point) + shift) * inputs,
        outputs[:, None] * THESIS_NOISE,
        step=0.25 * inputs,
        high=(high + shift) * inputs,
        test=test,
        **STRICT,
    )
    assert scaled.verdict == plain.verdict
    for stage in ("lack_of_fit", "optimality"):
        assert scaled.details[stage]["p"] == pytest.approx(plain.details[stage]["p"], rel=1e-4)
    units = [outputs[2], inputs[0]][: 1 + on_bound]
    values = np.array(list(multipliers(scaled).values()))[-len(units) :] * units / outputs[0]
    assert values == pytest.approx(list(multipliers(plain).values())[-len(units) :], rel=1e-4)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_outputs_whose_squares_leave_the_floats_are_tested(unit):
    finding, _ = examine(lambda x: [unit * x[:, 0]], [1], 0.01 * unit, low=1, **STRICT)
    assert finding.verdict == "consistent"
    assert multipliers(finding)["x1 >= 1"] / unit == pytest.approx(1, abs=0.1)


def test_counting_the_runs_imports_nothing_heavy():
    code = (
        "import sys, types; from grsm_dist.methods.kkt import Kkt\n"
        "of = types.SimpleNamespace\n"
        "for n in (2, 11, 35): [Kkt(order=o).most_runs(of(space=of(start=[0] * n))) for o in (1, 2)]\n"
        "assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
