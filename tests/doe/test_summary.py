import json

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.doe.columns import Experiment
from grsm_dist.doe.model import coding, fit_model
from grsm_dist.doe.summary import summarise
from grsm_dist.errors import InputError
from grsm_dist.stats.designs import axial_points, central_composite, full_factorial, one_at_a_time

COMPOSITE = central_composite(2, centres=4)
SQUARE = np.vstack([full_factorial(2), np.zeros((3, 2))])
A, B = COMPOSITE.T
NOISE = 0.05 * np.random.default_rng(0).normal(size=12)


def analyse(points, values, order=None, blocks=None):
    inputs = list("abcdef"[: points.shape[1]])
    summary = summarise(fit_model(Experiment("y", inputs, points, np.asarray(values, float), "day", blocks), order))
    json.dumps(summary, allow_nan=False)
    return summary


def entries(named):
    return np.array(list(named.values()))


def test_natural_coefficients_agree_with_statsmodels():
    points, values, later = [150, 4] + [10, 0.5] * COMPOSITE, A - B * B + NOISE, np.arange(12) % 2
    a, b = points.T
    oracle = sm.OLS(values, np.column_stack([np.ones(12), later, a, b, a * b, a * a, b * b])).fit()
    summary = analyse(points, values, blocks=[str(day) for day in later])
    assert [term["term"] for term in summary["coefficients"]] == ["intercept", "day 1", "a", "b", "a:b", "a^2", "b^2"]
    for key, expected in [("estimate", oracle.params), ("se", oracle.bse), ("p", oracle.pvalues)]:
        assert [term["natural"][key] for term in summary["coefficients"]] == pytest.approx(expected, rel=1e-6)
    assert (summary["r2"], summary["adjusted_r2"]) == pytest.approx((oracle.rsquared, oracle.rsquared_adj))


def test_eigenvalues_have_the_errors_of_a_second_regression_on_the_axes():
    points = np.random.default_rng(1).uniform(-1, 1, size=(12, 2))
    values = (points[:, 0] + 2 * points[:, 1]) ** 2 + NOISE
    axes = analyse(points, values)["canonical"]["axes"]
    centre, half_width = coding(points)
    u, v = np.array([entries(axis["direction"]) for axis in axes]) @ ((points - centre) / half_width).T
    oracle = sm.OLS(values, np.column_stack([u * u, v * v, u * v, u, v, np.ones(12)])).fit()
    assert [axis["eigenvalue"]["estimate"] for axis in axes] == pytest.approx(oracle.params[:2])
    assert [axis["eigenvalue"]["se"] for axis in axes] == pytest.approx(oracle.bse[:2])


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 4), st.sampled_from([1, 2]), st.booleans(), st.integers(0, 2**32))
def test_a_change_of_units_changes_no_prediction_or_test(inputs, order, irregular, seed):
    rng = np.random.default_rng(seed)
    points = np.tile(central_composite(inputs, 1.5, centres=2), (2, 1))
    blocks = ["1"] * (len(points) // 2) + ["2"] * (len(points) // 2)
    if irregular:
        points[3:] += rng.normal(0, 0.3, size=points[3:].shape)
        points[-1] = points[-2]
    values = rng.normal(size=len(points))
    scale = rng.choice([-1, 1], inputs) * 10 ** rng.uniform(-9, 9, inputs)
    origin = scale * rng.uniform(-1000, 1000, inputs)
    before, after = (analyse(runs, values, order, blocks) for runs in (points, origin + scale * points))

    def tests(summary):
        axes = summary["canonical"]["axes"] if order == 2 else []
        return [
            summary["r2"],
            *(line["p"] for line in summary["anova"].values() if line["p"] is not None),
            *(term["coded"]["p"] for term in summary["coefficients"]),
            *(axis["eigenvalue"]["p"] for axis in axes),
        ]

    def places(summary):
        stationary = [summary["canonical"]["stationary"]] if order == 2 else []
        return stationary + summary["paths"]["ascent"] + summary["paths"]["descent"]

    assert tests(after) == pytest.approx(tests(before), rel=1e-6)
    for old, new in zip(places(before), places(after), strict=True):
        assert (entries(new["natural"]) - origin) / scale == pytest.approx(entries(old["natural"]), rel=1e-6, abs=1e-8)
        assert (new["predicted"], new["inside"]) == (pytest.approx(old["predicted"], rel=1e-6), old["inside"])
    assert after["next"] == before["next"]


@pytest.mark.parametrize("design", [COMPOSITE, SQUARE, central_composite(3, 0.5), axial_points(2, 1), one_at_a_time(3)])
def test_coding_recovers_the_design(design):
    centre, half_width = coding(85 + 5 * design)
    assert centre == pytest.approx(85)
    assert half_width == pytest.approx(5)


@pytest.mark.parametrize(("points", "order"), [(COMPOSITE, 2), (SQUARE, 1), (np.array([[1.0], [2], [3]]), 1)])
def test_default_order_is_two_only_if_it_leaves_a_residual(points, order):
    assert analyse(points, NOISE[: len(points)])["order"] == order


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (SQUARE, {"order": 2}, r"singular .* b\^2 cannot be told apart from a\^2. Add axial"),
        (1e6 + 0.1 * SQUARE, {"order": 2}, r"b\^2 cannot be told apart from a\^2"),
        (np.column_stack([A, B, 3 + A - 2 * B]), {}, "c cannot be told apart from a, b"),
        (0.3 + 0.1 * np.vstack([axial_points(2, 1), SQUARE[4:]]), {"order": 2}, "a:b is zero in every run"),
        (np.tile(full_factorial(2), (2, 1)), {"blocks": list("12121212")}, "a cannot be told apart from .*day 2"),
        (np.column_stack([A, np.ones(12)]), {}, "input b is constant"),
        (SQUARE[:5], {"order": 2}, "Too few runs: .* 6 coefficients, and there are 5 runs"),
        (SQUARE[:1], {}, "Too few runs"),
        (SQUARE, {"order": 3}, "--order must be 1 or 2"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_the_cause(points, options, message):
    with pytest.raises(InputError, match=message):
        analyse(points, NOISE[: len(points)], **options)


def test_a_constant_response_is_refused():
    with pytest.raises(InputError, match="response y is constant"):
        analyse(COMPOSITE, np.full(12, 0.1))


@pytest.mark.parametrize(
    ("points", "values", "reason", "has_errors"),
    [
        (COMPOSITE[:9], NOISE[:9], "no replicates", True),
        (np.array([[0.0], [0], [1], [1]]), NOISE[:4], "a coefficient for each distinct point", True),
        (COMPOSITE, np.exp(A + B), "replicates agree exactly", True),
        (COMPOSITE, 1000.1 + 0.3 * A - B * B, "fits every run exactly", False),
        (one_at_a_time(3), NOISE[:4], "as many coefficients as runs", False),
    ],
)
def test_a_statistic_that_cannot_be_had_is_left_out_with_the_reason(points, values, reason, has_errors):
    summary = analyse(points, values)
    assert summary["lack_of_fit"]["p"] is None
    assert reason in " ".join(summary["notes"])
    assert (summary["coefficients"][1]["coded"]["se"] is not None) == has_errors


@pytest.mark.parametrize("values", [1e6 + 0.1 * A, 1e6 + 0.1 * B - 0.1 * A * A])
def test_a_plane_or_a_rising_ridge_has_no_stationary_point(values):
    assert analyse(COMPOSITE, values, 2)["stationary_point"] is None


def test_a_flat_fit_has_no_path():
    summary = analyse(0.3 + 0.1 * full_factorial(2), [0.1, 0.7, 0.7, 0.1])
    assert summary["paths"] is None
    assert "no path to follow" in summary["next"][0]


def test_a_nearly_singular_design_is_noted():
    summary = analyse(np.column_stack([A, A + 0.001 * B]), NOISE, 1)
    assert "nearly singular" in summary["notes"][0]


@pytest.mark.parametrize(
    ("values", "order", "advice"),
    [
        (A + B, 1, "path of steepest ascent"),
        (A + 3 * B * B, 1, "lacks fit"),
        (-A * A - B * B, 2, "maximum lies inside"),
        ((A - 4) ** 2 + B * B, 2, "minimum lies outside"),
        (A * B, 2, "is a saddle"),
        (A * A + B, 2, "may be a ridge"),
    ],
)
def test_advice_follows_the_true_surface(values, order, advice):
    # Noise in the replicates alone, with mean zero, cannot give a significant lack of fit by chance.
    noise = np.concatenate([np.zeros(7), [0.01, -0.1, 0.1, -0.05, 0.05]])
    assert advice in " ".join(analyse(COMPOSITE, values + noise, order)["next"])


def test_a_block_effect_is_not_taken_for_an_effect_of_the_inputs():
    later = np.repeat([0, 1], 4)
    values = 50 * later + [1, -1, -1, 1.1, -1, 1, 1, -1]
    summary = analyse(np.tile(full_factorial(2), (2, 1)), values, 1, [str(day) for day in later])
    assert summary["anova"]["regression"]["p"] < 1e-4
    assert "cannot be told from noise" in summary["next"][0]
