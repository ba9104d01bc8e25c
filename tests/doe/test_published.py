"""R's rsm and NIST's certified values. The data are not ours to ship, so these tests skip without them."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from grsm_dist.doe.columns import read_experiment
from grsm_dist.doe.model import fit_model
from grsm_dist.doe.summary import summarise
from tests.support.studies import ROOT

REFERENCE = ROOT.parent / "shared" / "reference"
pytestmark = pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the published data in ../shared/reference")

RSM_CASES = ["cake1", "cake3", "cake4", "cake5", "cake7", "chemreact", "chemreact1", "codata", "heli"]
SOURCES = {"block": "blocks", "fo": "linear", "twi": "interactions", "pq": "squares", "residuals": "residual"}


def printed(text):
    """Equal to what is within one unit of the last printed digit."""
    if text.startswith("<"):
        return pytest.approx(0, abs=float(text[1:]))
    return pytest.approx(float(text), abs=max(10.0 ** Decimal(text).as_tuple().exponent, 1e-14 * ("e-15" in text)))


def assert_printed(ours, theirs):
    assert {key: ours[key] for key in theirs} == {key: printed(text) for key, text in theirs.items()}


class Case:
    def __init__(self, name):
        case = json.loads((REFERENCE / f"rsm_{name}.json").read_text())
        self.coding, self.expected = case["coding"], case["expected"]
        inputs = list(self.coding) if case["csv_is_coded"] else [entry["name"] for entry in self.coding.values()]
        block = "block" if case["block_term"] else None
        self.model = fit_model(
            read_experiment(REFERENCE / case["data"], case["response"], inputs, block), case["order"]
        )
        self.summary = summarise(self.model)

    def named(self, coded):
        """A coded point under rsm's names for both units."""
        natural = {
            entry["name"]: entry["centre"] + entry["half_width"] * x
            for entry, x in zip(self.coding.values(), coded, strict=True)
        }
        return dict(zip(self.coding, coded, strict=True)) | natural

    def check_path(self, points, rows, tolerance=1e-3):
        """rsm rounds a path's coordinates to three decimals, and predicts at the rounded point."""
        for point, row in zip(points, rows, strict=True):
            theirs = np.array([float(row[name]) for name in self.coding])
            assert point == pytest.approx(theirs, abs=tolerance)
            assert self.model.fit.surface().value(theirs) == printed(row["yhat"])


def entries(named):
    return np.array(list(named.values()))


@pytest.mark.parametrize("name", [name for name in RSM_CASES if name != "codata"])
def test_coefficients_and_anova_match_rsm(name):
    case = Case(name)
    summary, expected = case.summary, case.expected
    for ours, theirs in zip(summary["coefficients"], expected["coefficients"].values(), strict=True):
        assert_printed(ours["coded"], theirs)
    for source, line in expected["anova_sequential"].items():
        assert_printed(summary["anova"][SOURCES.get(source.lower(), source.lower().replace(" ", "_"))], line)
    assert_printed(summary["lack_of_fit"], expected["anova_sequential"]["Lack of fit"])
    assert_printed(summary, {"r2": expected["r2"], "adjusted_r2": expected["adj_r2"]})
    overall = summary["anova"]["regression"]
    assert_printed(overall | {"df1": overall["df"], "df2": summary["anova"]["residual"]["df"]}, expected["overall_f"])


@pytest.mark.parametrize("name", ["cake1", "cake3", "cake4", "chemreact1"])
def test_steepest_ascent_matches_rsm(name):
    case = Case(name)
    path = case.summary["paths"]["ascent"]
    assert_printed(case.named(entries(path[2]["coded"])), case.expected["steepest_ascent_unit"])
    increment = {name: value - path[0]["natural"][name] for name, value in path[2]["natural"].items()}
    assert_printed(increment, case.expected["steepest_increment_natural"])
    rows = case.expected.get("steepest_path", [])
    case.check_path([entries(point["coded"]) for point in path[: len(rows)]], rows)


@pytest.mark.parametrize("name", ["cake5", "cake7", "chemreact", "codata", "heli"])
def test_canonical_analysis_matches_rsm(name):
    case = Case(name)
    canonical, expected = case.summary["canonical"], case.expected
    stationary = case.named(entries(canonical["stationary"]["coded"])) | case.summary["stationary_point"]
    assert_printed(stationary, expected["stationary_coded"] | expected.get("stationary_natural", {}))
    columns = zip(*expected["eigenvectors_in_columns"], strict=True)
    for axis, eigenvalue, column in zip(canonical["axes"], expected["eigenvalues"], columns, strict=True):
        assert axis["eigenvalue"]["estimate"] == printed(eigenvalue)
        direction = entries(axis["direction"])
        assert list(direction * np.sign(direction[0] * float(column[0]))) == [printed(text) for text in column]


def test_ridge_path_matches_rsm():
    case = Case("cake5")
    path = [entries(point["coded"]) for point in case.summary["paths"]["ascent"]]
    # rsm's own root search is good to about 0.002 here.
    case.check_path(path, case.expected["ridge_path"], tolerance=2e-3)


def test_first_axis_gives_the_canonical_path_of_rsm():
    case = Case("heli")
    canonical, rows = case.summary["canonical"], case.expected["canonical_path"]
    start, axis = entries(canonical["stationary"]["coded"]), entries(canonical["axes"][0]["direction"])
    case.check_path([start + float(row["dist"]) * axis for row in rows], rows)


def test_a_near_ridge_gives_the_nearby_point_of_rsm():
    case = Case("codata")
    expected = case.expected["canonical_threshold_10_percent"]["stationary_coded"]
    assert_printed(case.summary["canonical"]["ridge"]["coded"], expected)


def assert_nine_digits(ours, theirs):
    assert {key: ours[key] for key in theirs} == pytest.approx(
        {key: float(text) for key, text in theirs.items()}, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(("name", "order"), [("longley", 1), ("norris", 1), ("pontius", 2)])
def test_regression_matches_nist_to_nine_digits(name, order):
    expected = json.loads((REFERENCE / f"nist_{name}.json").read_text())["expected"]
    summary = summarise(fit_model(read_experiment(REFERENCE / f"nist_{name}.csv", "y"), order))
    for ours, theirs in zip(summary["coefficients"], expected["coefficients"].values(), strict=True):
        assert_nine_digits(ours["natural"], theirs)
    assert_nine_digits(summary, {key: expected[key] for key in ("r2", "residual_sd")})
    for source in ("regression", "residual"):
        assert_nine_digits(summary["anova"][source], expected[source])


@pytest.mark.parametrize("name", ["atmwtag", "sirstv"])
def test_one_way_anova_matches_nist_to_nine_digits(name, tmp_path):
    expected = json.loads((REFERENCE / f"nist_{name}.json").read_text())["expected"]
    data = REFERENCE / f"nist_{name}.csv"
    anova = summarise(fit_model(read_experiment(data, "y", ["group"]), 1))["anova"]
    assert_nine_digits(anova["pure_error"], expected["within"])
    # A plane in one indicator for each group but the first is the one-way model.
    pd.get_dummies(pd.read_csv(data, dtype=str), columns=["group"], drop_first=True, dtype=int).to_csv(tmp_path / "d")
    anova = summarise(fit_model(read_experiment(tmp_path / "d", "y"), 1))["anova"]
    assert_nine_digits(anova["regression"], expected["between"])
