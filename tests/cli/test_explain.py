import json
import random

import pytest
from scipy.stats import binomtest

from grsm_dist import Study, minimize
from tests.support.folders import FORMULA, SCRIPT, Page, folder
from tests.support.studies import grsm_here


def test_the_terminal_json_and_python_agree_and_the_folder_is_untouched():
    location = folder("checked")
    before = {path: path.read_bytes() for path in location.rglob("*") if path.is_file()}
    text, found = grsm_here("explain", location).stdout, json.loads(grsm_here("explain", location, "--json").stdout)
    price = Study.open(location).explain().prices["load <= 2"]
    assert [found["prices"]["load <= 2"][key] for key in ("estimate", "low", "high")] == [
        price.estimate,
        price.low,
        price.high,
    ]
    assert set(found["effects"]) == {"a", "b"}
    (row,) = [line.split() for line in text.splitlines() if line.startswith("  load <= 2")]
    assert (row[3], float(row[4])) == ("yes", pytest.approx(price.estimate, abs=(price.high - price.low) / 20))
    assert before == {path: path.read_bytes() for path in location.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("hostile", f"{SCRIPT} (at "),
        ("hostile", f"{FORMULA} (at "),
        ("broken", "There is no answer to explain"),
        ("infeasible", "The runs cannot tell what each input does or each constraint costs"),
        ("constant", "No effect that matters"),
    ],
)
def test_an_awkward_study_is_explained_in_words(name, said):
    text = grsm_here("explain", folder(name)).stdout
    assert said in text
    assert not {"nan", "None", "inf"} & set(text.split())


def test_a_bad_tolerance_is_a_mistake_in_the_input():
    assert "tolerance" in grsm_here("explain", folder("checked"), "--tolerance", "0", expect=2).stderr


def test_a_constraint_on_a_mean_shows_the_share_of_single_runs_that_meet_it(tmp_path):
    def simulate(x, seed):
        return {"cost": 1, "wait": random.Random(seed).expovariate(1), "late": seed % 2}

    options = {"method": "none", "budget": 1, "postreplicates": 50, "inline": True, "progress": False}
    constraints = ["wait <= 1.5", "late <= 0.9"]
    study = minimize(simulate, {"a": {"start": 0}}, objective="cost", constraints=constraints, out=tmp_path, **options)
    met = int((study.runs.query("purpose == 'postreplicate'").y_wait <= 1.5).sum())
    ((name, share),) = study.best.single_runs.items()
    assert (name, share.met, share.runs) == ("wait <= 1.5", met, 50)
    assert (share.low, share.high) == pytest.approx(tuple(binomtest(met, 50).proportion_ci()))
    grsm_here("report", tmp_path)
    for text in (grsm_here("status", tmp_path).stdout, Page((tmp_path / "report.html").read_text()).text):
        assert f"{met} of 50 single runs meet it" in text


def test_a_global_search_names_the_other_optimum_that_it_met(tmp_path):
    def simulate(x, seed):
        """Its dips are near a = -1, where it is -0.1, and a = 1, where it is 0.1."""
        return (x["a"] ** 2 - 1) ** 2 + 0.1 * x["a"] + random.Random(f"{seed} {x}").gauss(0, 0.01)

    inputs = {"a": {"low": -1.5, "high": 1.5}}
    best = minimize(simulate, inputs, objective="f", budget=60, out=tmp_path, inline=True, progress=False).best
    (other,) = best.alternatives
    assert (best.x["a"], other.x["a"]) == pytest.approx((-1, 1), abs=0.2)
    assert other.y["f"] == pytest.approx(simulate(other.x, 0), abs=0.1)
    assert json.loads(grsm_here("status", tmp_path, "--json").stdout)["best"]["alternatives"][0]["x"] == other.x
    grsm_here("report", tmp_path)
    for text in (grsm_here("status", tmp_path).stdout, Page((tmp_path / "report.html").read_text()).text):
        assert "also met 1 other optimum" in text
        assert f"{other.x['a']:.6g}" in text
