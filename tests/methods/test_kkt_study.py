import json
from pathlib import Path

import pytest

import grsm_dist

EXAMPLE = Path(__file__).parents[2] / "examples" / "kkt.toml"


def test_the_example_tests_its_start_point_outside_the_budget(tmp_path):
    changes = {"method.name": "none", "study.postreplicates": 0}
    study = grsm_dist.run(EXAMPLE, tmp_path / "study", set=changes, inline=True, progress=False)
    assert (study.solutions.verdict == "consistent").sum() >= 10
    assert set(study.runs.purpose) == {"kkt"}
    assert not study.runs.in_budget.any()
    assert not study.runs.duplicated(["macroreplicate", "seed"]).any()


def test_multipliers_are_gains_in_the_users_units_when_maximising(tmp_path):
    def simulate(x, seed):
        return {"profit": 3 * x["a"] + 2 * x["b"] - x["b"] ** 2 / 4, "spend": 10 * (x["a"] + x["b"])}

    study = grsm_dist.maximize(
        simulate,
        {"a": {"start": 2, "low": 0, "high": 2, "step": 0.5}, "b": {"start": 3, "low": 0, "step": 0.2}},
        objective="profit",
        constraints=["spend <= 50"],
        budget=1,
        method="none",
        kkt={},
        out=tmp_path / "study",
        inline=True,
        progress=False,
    )
    assert study.solutions.verdict.tolist() == ["consistent"]
    values = {row["constraint"]: row["value"] for row in json.loads(study.solutions.kkt[0])["multipliers"]}
    assert values == pytest.approx({"spend <= 50": 0.05, "a <= 2": 2.5})
