"""The M/M/1 queue in C, against queueing theory."""

import json
import math
import shutil
import subprocess

import pytest

from grsm_dist import Study
from tests.support.studies import ROOT, grsm_here, sets


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A copy of the example, built as its first lines say."""
    root = tmp_path_factory.mktemp("mm1")
    for name in ("workers/mm1.c", "examples/mm1.toml", "examples/mm1.deck"):
        (root / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, root / name)
    build = (root / "examples/mm1.toml").read_text().partition("first:")[2].splitlines()[0].split()
    subprocess.run([*build, "-std=c99", "-Wall", "-Wextra", "-Werror"], cwd=root, check=True)
    return root / "examples/mm1.toml"


@pytest.mark.parametrize(("arrival", "service"), [(1, 2), (3, 4)])
def test_the_mean_wait_is_that_of_equation_6_4(example, arrival, service):
    flags = sets(simulator__params__arrival_rate=arrival, inputs__service_rate__start=service)
    found = json.loads(grsm_here("check", example, "--json", "--runs", 30, *flags).stdout)
    wait, exact = found["outputs"]["wait"], arrival / (service * (service - arrival))
    assert found["repeats"]
    assert abs(wait["mean"] - exact) < 4 * wait["sd"] / math.sqrt(30) < 0.05 * exact


def test_the_example_ends_near_the_known_optimum(example, tmp_path):
    grsm_here("run", example, "--out", tmp_path, "--inline", *sets(study__macroreplicates=2))
    study = Study.open(tmp_path)
    assert study.best.x["service_rate"] == pytest.approx((1 + math.sqrt(17)) / 2, rel=0.05)
    assert f"seed          {study.runs.seed[0]}\n" in (tmp_path / "kept/0/0-0/mm1.deck").read_text()


def test_a_bad_deck_is_refused(example):
    done = grsm_here("check", example, *sets(simulator__params__customers="many"), expect=1)
    assert "mm1: needs one number from 0 to 1e15: customers" in done.stderr
