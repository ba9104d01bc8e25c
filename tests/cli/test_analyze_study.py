"""`grsm analyze` on a study folder."""

import json
import math
import random

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from grsm_dist import minimize
from grsm_dist.stats.common_seeds import difference, repeated_measures_test
from tests.support.studies import grsm_here

SQUARE = {"a": {"low": -1, "high": 1}, "b": {"low": -1, "high": 1}}


def simulate(x, seed):
    """The seed moves the slope in `a` as well as the level."""
    shared, own = random.Random(seed).gauss, random.Random(f"{seed}{x}").gauss
    return (x["a"] - 0.3) ** 2 + 2 * x["b"] ** 2 + shared(0, 1) + shared(0, 0.1) * x["a"] + own(0, 0.02)


def analysed(folder, function=simulate, inputs=SQUARE, **method):
    method = {"name": "design", "design": "ccd", "replicates": 5} | method
    study = minimize(function, inputs, budget=99, method=method, out=folder, inline=True, progress=False, retries=0)
    runs = study.runs[study.runs.in_budget].rename(columns={"x_a": "a", "x_b": "b", "y_objective": "y"})
    return json.loads(grsm_here("analyze", folder, "--json").stdout), runs


def test_errors_on_common_seeds_are_those_of_fitting_each_seed(tmp_path):
    summary, runs = analysed(tmp_path)
    fits = np.array([smf.ols("y ~ a * b + I(a**2) + I(b**2)", own).fit().params for _, own in runs.groupby("seed")])
    found = [[term["coded"][key] for term in summary["coefficients"]] for key in ("estimate", "se", "p")]
    np.testing.assert_allclose(found, [fits.mean(axis=0), stats.sem(fits), stats.ttest_1samp(fits, 0).pvalue])
    assert summary["anova"]["interactions"]["p"] == pytest.approx(found[2][3])
    assert summary["stationary_point"] == pytest.approx({"a": 0.3, "b": 0}, abs=0.1)
    table = runs.pivot(index="seed", columns=["a", "b"], values="y")
    best, *others = summary["scenarios"]["points"]
    assert (best["x"], len(summary["scenarios"]["pairs"])) == ({"a": 0, "b": 0}, 36)
    for point in others:
        interval = stats.ttest_rel(table[tuple(point["x"].values())], table[0, 0]).confidence_interval(1 - 0.05 / 36)
        assert (point["difference"]["low"], point["difference"]["high"]) == pytest.approx(interval)
    assert "seed by seed" in " ".join(grsm_here("analyze", tmp_path).stdout.split())


def test_independent_seeds_get_the_classic_analysis(tmp_path):
    summary, runs = analysed(tmp_path, common_seeds=False, replicates=2)
    fit = smf.ols("y ~ a * b + I(a**2) + I(b**2)", runs).fit()
    assert [term["coded"]["se"] for term in summary["coefficients"]] == pytest.approx(list(fit.bse))
    assert not summary["scenarios"]["paired"]


def test_one_replicate_on_one_seed_says_that_its_tests_do_not_hold(tmp_path):
    summary, _ = analysed(tmp_path, replicates=1)
    assert "Do not rely on them" in " ".join(summary["notes"])
    assert {pair["low"] for pair in summary["scenarios"]["pairs"]} == {None}


def test_decades_words_failures_and_noise_that_only_shifts(tmp_path):
    def model(x, seed):
        if x == {"c": 1, "rule": "spt"}:
            raise ValueError("unstable")
        return (math.log10(x["c"]) + 3) ** 2 + 5 * (x["rule"] == "spt") + random.Random(seed).random()

    inputs = {"c": {"low": 1e-4, "high": 1, "scale": "log"}, "rule": {"choices": ["fifo", "spt"]}}
    summary, _ = analysed(tmp_path, model, inputs, replicates=3)
    assert summary["stationary_point"] == {"log10(c)": pytest.approx(-3)}
    shift = summary["coefficients"][1]
    assert (shift["term"], shift["coded"]["estimate"], shift["coded"]["se"]) == ("rule spt", pytest.approx(5), None)
    assert (summary["runs"], summary["scenarios"]["points"][-1]["failed"]) == (15, 3)
    assert "Left out 3 runs" in summary["notes"][0]
    grsm_here("analyze", tmp_path)


def test_scenarios_are_compared_although_no_model_fits_them(tmp_path):
    summary, _ = analysed(tmp_path, design=None, scenarios=[{"a": 0, "b": 0}, {"a": 1, "b": 1}])
    assert (summary["coefficients"], len(summary["scenarios"]["pairs"])) == (None, 1)
    assert "No model was fitted" in grsm_here("analyze", tmp_path).stdout
    assert "Did you mean objective" in grsm_here("analyze", tmp_path, "--response", "objectiv", expect=2).stderr


def test_a_search_is_fitted_on_all_its_runs_with_a_caution(tmp_path):
    study = minimize(simulate, SQUARE, budget=12, out=tmp_path, inline=True, progress=False)
    summary = json.loads(grsm_here("analyze", tmp_path, "--inputs", "a", "--json").stdout)
    assert (summary["runs"], list(summary["inputs"]), summary["scenarios"]) == (len(study.runs), ["a"], None)
    assert "grsm explain" in summary["notes"][0]


def test_the_f_is_that_of_repeated_measures_and_its_p_has_the_correction():
    table = np.random.default_rng(1).normal(size=(6, 4)) * [1, 1, 2, 5] + [0, 1, 2, 3]
    long = pd.DataFrame(table).stack().rename_axis(["seed", "point"]).reset_index(name="y")
    expected = AnovaRM(long, "y", "seed", ["point"]).fit().anova_table["F Value"].iloc[0]
    centring = np.eye(4) - 1 / 4
    covariance = centring @ np.cov(table.T) @ centring
    epsilon = np.trace(covariance) ** 2 / (3 * (covariance**2).sum())
    found = repeated_measures_test(table @ centring, 3, 10.0)
    assert found == pytest.approx((expected, stats.f.sf(expected, 3 * epsilon, 15 * epsilon)))


def test_zeros_and_ones_that_all_agree_still_get_an_interval():
    limit = 1 - (0.025 / 2) ** (1 / 10)
    assert difference(np.ones(10), np.ones(10), 0.025, paired=True, binary=True) == pytest.approx((0, -limit, limit))
