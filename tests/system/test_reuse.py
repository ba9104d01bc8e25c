"""Reuse and a sweep between folders on S3, and with whole searches sent to Ray's workers."""

import json

import pytest

from tests.support.studies import STUDY, assert_same_result, grsm, grsm_here, sets, write_study

pytestmark = pytest.mark.usefixtures("s3")


def test_a_sweep_on_s3_is_reused_on_ray_as_it_is_inline(tmp_path):
    file, swept = write_study(tmp_path, study=STUDY.replace('"grsm"', '"auto"')), "s3://studies/swept"
    found = json.loads(grsm_here("sweep", file, "--out", swept, "--bound", "load=1,2", "--inline", "--json").stdout)
    again = ["run", file, "--reuse", swept, *sets(study__budget=6, study__dispatch="macroreplicates")]
    assert json.loads(grsm(*again, "--out", "s3://studies/again", "--json").stdout)["reused"] == found["runs"] == 28
    grsm_here(*again, "--out", tmp_path / "inline", "--inline")
    assert_same_result("s3://studies/again", tmp_path / "inline")
