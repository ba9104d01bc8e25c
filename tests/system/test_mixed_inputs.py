"""Every kind of input on Ray's workers, and more random spaces than the quick tests have time for."""

import json

import pytest

from grsm_dist import Study
from tests.support.mixed import METHODS_AND_SPACES, SIMULATOR, STUDY, assert_no_forbidden_run
from tests.support.studies import grsm, grsm_here, sets, write_study


def test_workers_and_a_resume_give_the_same_runs_and_pass_the_audit(tmp_path):
    study, out = write_study(tmp_path, SIMULATOR, STUDY), tmp_path / "out"
    grsm_here("run", study, "--out", tmp_path / "inline", "--inline")
    grsm("run", study, "--out", out, "--workers", 2, *sets(study__macroreplicates=1))
    grsm_here("resume", out, "--inline", *sets(study__macroreplicates=2))
    assert Study.open(out).solutions.equals(Study.open(tmp_path / "inline").solutions)
    grsm_here("resume", out, "--inline", *sets(study__verify=60))
    assert set(Study.open(out).runs.status) == {"ok"}
    assert json.loads(grsm_here("audit", out, "--rerun", 5, "--json").stdout)["rerun"] == 5


@pytest.mark.parametrize("seed", range(2, 8))
@pytest.mark.parametrize(("method", "draw"), METHODS_AND_SPACES)
def test_in_random_spaces_no_method_test_or_verification_makes_a_forbidden_run(method, draw, seed, tmp_path):
    assert_no_forbidden_run(method, draw, seed, tmp_path)
