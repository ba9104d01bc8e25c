"""Starts that cannot be run, penalties, and huge outputs, through the command."""

import json

import pytest

from grsm_dist import Study
from tests.support.studies import SIMULATOR, STUDY, grsm_here, sets, write_study

FREE = STUDY.replace('constraints = ["load <= 2"]', "")
AUTO = sets(method__name="auto", study__budget=100, study__macroreplicates=1)


@pytest.mark.parametrize("failure", ["raise RuntimeError('no solution')", "return float('nan')", "return None"])
def test_a_start_that_cannot_be_run_is_left(tmp_path, failure):
    walled = SIMULATOR.replace("time.sleep(sleep)", f"if x['a'] < -1.2:\n        {failure}")
    done = grsm_here("run", write_study(tmp_path, walled, FREE), "--out", tmp_path / "out", "--inline", "--json", *AUTO)
    runs = Study.open(tmp_path / "out").runs
    assert "ok" not in set(runs[runs.iteration == 0].status)
    assert json.loads(done.stdout)["best"]["x"] == pytest.approx({"a": 1, "b": 2}, abs=0.3)


@pytest.mark.parametrize(
    ("simulator", "code"),
    [
        ("import no_such_module\n" + SIMULATOR, 1),
        (SIMULATOR.replace("time.sleep(sleep)", "import no_such_module"), 1),
        (SIMULATOR.replace("(x, seed, log", "(x, seed, wanted, log"), 1),
        (SIMULATOR.replace('"cost"', '"costs"'), 2),
    ],
    ids=["import", "late import", "arguments", "output"],
)
def test_a_plainly_broken_simulator_is_told_after_one_batch(tmp_path, simulator, code):
    done = grsm_here("run", write_study(tmp_path, simulator), "--out", tmp_path / "out", "--inline", *AUTO, expect=code)
    assert "the first runs all failed" in done.stderr
    assert set(Study.open(tmp_path / "out").runs.iteration) == {0}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("method", "study"), [("grsm", STUDY), ("rsm", FREE)], ids=["grsm", "rsm"])
def test_a_penalty_of_1e300_is_left_and_nothing_overflows(tmp_path, method, study):
    """The start lies just beyond the jump."""
    cliff = SIMULATOR.replace("time.sleep(sleep)", "if x['a'] < -1.9:\n        return {'cost': 1e300, 'load': 1e300}")
    file, out = write_study(tmp_path, cliff, study + "[kkt]\n"), tmp_path / "out"
    flags = sets(method__name=method, study__budget=60, study__checkpoints=2, study__verify=60)
    best = json.loads(grsm_here("run", file, "--out", out, "--inline", "--json", *flags).stdout)["best"]
    assert best["y"]["cost"] < 25
    assert "could not go on" not in " ".join(Study.open(out).iterations.reason)
    grsm_here("audit", out)
    grsm_here("report", out)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_noisy_outputs_near_1e300_scale_the_answer_and_change_nothing_else(tmp_path):
    scale, found = 2.0**990, {}
    for name, unit in (("plain", 1.0), ("huge", scale)):
        simulator = SIMULATOR.replace("return {", "y = {") + f"    return {{k: {unit} * v for k, v in y.items()}}\n"
        file = write_study(tmp_path / name, simulator, STUDY.replace("<= 2", f"<= {2 * unit}") + "[kkt]\n")
        flags = "--inline", *sets(study__checkpoints=2, study__verify=100)
        grsm_here("run", file, "--out", tmp_path / name / "out", *flags)
        found[name] = Study.open(tmp_path / name / "out").best
    plain, huge = found.values()
    assert (huge.x, huge.verified) == (pytest.approx(plain.x), plain.verified)
    assert huge.intervals["cost"] == pytest.approx([scale * end for end in plain.intervals["cost"]])
    grsm_here("run", file, "--out", tmp_path / "other", *flags, *sets(study__seed=2))
    done = grsm_here("compare", tmp_path / "huge/out", tmp_path / "other", "--out", tmp_path / "page.html", "--json")
    assert None not in json.loads(done.stdout)["studies"][1]["difference"]["interval"]
    grsm_here("report", tmp_path / "huge/out")
