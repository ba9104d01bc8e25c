"""`grsm check`."""

import json

import pytest

from tests.support.studies import SIMULATOR, STUDY, grsm_here, sets, write_study


def check(folder, simulator=SIMULATOR, *flags, study=STUDY):
    return json.loads(grsm_here("check", write_study(folder, simulator, study), "--json", *flags).stdout)


def test_noise_and_the_size_of_the_study(tmp_path):
    found = check(tmp_path, SIMULATOR, "--runs", 400, "--workers", 4)
    assert (found["repeats"], found["varies"], found["warnings"], found["runs"]) == (True, True, [], 400)
    # Four standard errors, of a mean and of a standard deviation.
    assert found["outputs"]["cost"] == {"mean": pytest.approx(25, abs=0.02), "sd": pytest.approx(0.1, rel=0.15)}
    assert found["outputs"]["load"]["sd"] == pytest.approx(0.02, rel=0.15)
    assert found["study_runs"] == 3 * (20 + 4) + 4
    assert found["study_seconds"] == pytest.approx(found["run_seconds"] * 76 / 4)
    assert {path.name for path in tmp_path.iterdir()} == {"sim.py", "study.toml"}


@pytest.mark.parametrize(
    ("generator", "repeats", "words"),
    [
        ("random.Random()", False, "The same seed gave another cost, load"),
        ("globals().setdefault('shared', random.Random(1))", False, "The same seed gave another"),
        ("random.Random(seed + os.getpid())", False, "The same seed gave another"),
        ("random.Random(1)", True, "it ignores the seed"),
    ],
)
def test_a_simulator_that_does_not_obey_its_seed(tmp_path, generator, repeats, words):
    found = check(tmp_path, SIMULATOR.replace("random.Random(seed)", generator))
    assert found["repeats"] is repeats
    assert words in found["warnings"][0]


def test_the_text_tells_of_occasional_failures_and_a_start_that_misses_a_constraint(tmp_path):
    simulator = SIMULATOR.replace("time.sleep(sleep)", "assert seed % 4, 'diverged'")
    simulator = simulator.replace('{"cost": cost,', '{"cost": cost, "clock": time.time(),')
    flags = sets(inputs__a__start=4, inputs__b__start=4, simulator__keep="trace.csv")
    text = grsm_here("check", write_study(tmp_path, simulator), *flags).stdout
    for words in (
        "It obeys its seed",
        "of 21 runs failed",
        "diverged",
        "The start misses load <= 2",
        "trace.csv",
        "76 runs",
    ):
        assert words in text


def test_an_input_that_never_reaches_a_command(tmp_path):
    study = STUDY.replace('function = "sim.py:simulate"', 'command = ["echo", "cost={a} load=0"]')
    assert "The program is never given {b}, {seed}." in " ".join(check(tmp_path, study=study)["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        ('"load":', '"lode":', 2, "no output 'load'. It returned: 'cost', 'lode'"),
        ("time.sleep(sleep)", "1 / 0", 1, "ZeroDivisionError"),
        ("import os,", "import absent_module,", 1, "No module named 'absent_module'"),
    ],
)
def test_a_simulator_that_never_works(tmp_path, old, new, code, words):
    done = grsm_here("check", write_study(tmp_path, SIMULATOR.replace(old, new)), expect=code)
    assert words in done.stderr
    assert "grsm_dist" not in done.stderr


def test_a_formula_that_would_reach_the_program_unfilled(tmp_path):
    study = STUDY.replace('function = "sim.py:simulate"', 'command = ["echo", "cost={a} load=0\\n{78 - a - b} {seed}"]')
    assert "unfilled: {78 - a - b}. To have formulas" in " ".join(check(tmp_path, study=study)["warnings"])
    filled = check(tmp_path, SIMULATOR, *sets(simulator__placeholders="formulas"), study=study)
    assert "unfilled" not in " ".join(filled["warnings"])
