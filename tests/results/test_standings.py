"""What the answer says of its constraints, through `minimize` and the command."""

import json
import random

import pytest
from scipy import stats

import grsm_dist
from tests.support.folders import Page
from tests.support.studies import SIMULATOR, STUDY, grsm_here, sets, write_study

QUICK = {"objective": "f", "inline": True, "progress": False, "retries": 0}


def at_start(simulate, rule, out, **more):
    inputs = {"a": {"start": 3}}
    return grsm_dist.minimize(simulate, inputs, constraints=[rule], budget=1, method="none", out=out, **QUICK, **more)


def shown(folder):
    """The terminal's text, and the report's."""
    grsm_here("report", folder)
    return " ".join(grsm_here("status", folder).stdout.split()), Page((folder / "report.html").read_text()).text


@pytest.mark.parametrize(("chance", "fresh", "standing"), [(0, 10, "likely"), (0, 80, "holds"), (0.5, 30, "violated")])
def test_zeros_and_ones_get_the_exact_interval(tmp_path, chance, fresh, standing):
    def simulate(x, seed):
        return {"f": x["a"], "y": random.Random(seed).random() < chance}

    study = at_start(simulate, "y <= 0.05", tmp_path, postreplicates=fresh)
    exact = stats.binomtest(int(study.runs.y_y.sum()), fresh).proportion_ci()
    assert study.best.intervals["y"] == pytest.approx(tuple(exact))
    assert study.best.constraints == {"y <= 0.05": standing}


def test_a_simulator_without_noise_needs_no_interval(tmp_path):
    best = at_start(lambda x, seed: {"f": x["a"], "y": 0.049}, "y <= 0.05", tmp_path).best
    assert (best.constraints, best.intervals["y"]) == ({"y <= 0.05": "holds"}, (0.049, 0.049))


def test_no_shortage_in_ten_runs_is_no_proof_where_the_search_has_seen_some(tmp_path):
    def simulate(x, seed):
        return {"f": (x["a"] - 9) ** 2, "short": max(random.Random(seed).gauss(2, 1) - x["a"], 0.0)}

    inputs = {"a": {"start": 3, "low": 0, "high": 10, "step": 2}}
    study = grsm_dist.minimize(
        simulate, inputs, constraints=["short <= 0.01"], budget=20, method="grsm", out=tmp_path, **QUICK
    )
    assert study.runs.y_short.max() > 0.1
    assert (study.best.y["short"], study.best.constraints) == (0, {"short <= 0.01": "likely"})


def test_a_constraint_does_not_hold_on_the_survivors(tmp_path):
    def simulate(x, seed):
        y = random.Random(seed).gauss(0, 1)
        return {"f": x["a"], "y": y if y < 0 else 1 / 0}

    study = at_start(simulate, "y <= -0.2", tmp_path, postreplicates=30, verify=100)
    best = study.best
    assert best.intervals["y"][0] < best.y["y"] < -0.2
    assert (best.constraints, best.verified) == ({"y <= -0.2": "doubtful"}, False)
    assert best.failed == (study.runs[study.runs.purpose == best.source].status != "ok").sum() > 5
    for text in shown(tmp_path):
        assert f"{best.failed} of 30 fresh runs at this point failed" in text


def test_a_contradiction_is_told_first(tmp_path):
    drifting = SIMULATOR.replace("def simulate", "calls = iter(range(999))\n\ndef simulate").replace(
        '"load": x', '"load": 9 * (next(calls) >= 30) + x'
    )
    flags = "--inline", *sets(study__macroreplicates=1, study__budget=30, method__name="auto")
    grsm_here("run", write_study(tmp_path, drifting), "--out", tmp_path / "out", *flags)
    (found,) = grsm_dist.Study.open(tmp_path / "out").best.contradictions
    assert (found.output, found.broken, found.mean - found.estimate) == ("load", "load <= 2", pytest.approx(9, abs=0.2))
    for text in shown(tmp_path / "out"):
        assert text.index("Fresh runs contradict the search: it estimated load") < text.index("The best point found")


def test_a_confidence_that_the_budget_cannot_give_is_told(tmp_path):
    noisy = SIMULATOR.replace("0.02", "1")
    narrow = STUDY.replace("load <= 2", "-4.3 <= load <= -3.7")
    flags = "--inline", "--json", *sets(study__macroreplicates=1, method__name="auto", method__confidence=0.999)
    done = grsm_here("run", write_study(tmp_path, noisy, narrow), "--out", tmp_path / "out", *flags)
    stated = json.loads(grsm_dist.Study.open(tmp_path / "out").iterations.details.iloc[-1])["chance_feasible"]
    assert json.loads(done.stdout)["best"]["chance_feasible"] == stated < 0.99
    for text in shown(tmp_path / "out"):
        assert "did not reach the 99.9% confidence that was asked for" in text


def test_searches_that_all_saw_no_event_are_compared_with_an_interval(tmp_path):
    for seed in (1, 2):
        at_start(
            lambda x, seed: {"f": x["a"], "y": 0}, "y <= 0.05", tmp_path / f"s{seed}", seed=seed, macroreplicates=3
        )
    done = grsm_here("compare", tmp_path / "s1", tmp_path / "s2", "--out", tmp_path / "page.html", "--json")
    interval = json.loads(done.stdout)["studies"][0]["y"]["y"]["interval"]
    assert interval == pytest.approx(list(stats.binomtest(0, 30).proportion_ci()))
