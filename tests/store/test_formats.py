"""A folder written by a release opens, whole, in every later one. The fixtures are never rewritten."""

import json
import shutil

import pandas as pd
import pytest

from grsm_dist import GrsmError, Study
from grsm_dist.driver.seeds import SEARCH, Seeds
from grsm_dist.store.manifest import FORMAT
from tests.support.studies import ROOT, grsm_here, sets


@pytest.fixture(params=[f"{number}{method}" for number in range(1, FORMAT + 1) for method in ("", "-auto", "-rsm")])
def folder(request, tmp_path, monkeypatch):
    """A method's stored state is part of the format, so each has a folder. The plain one is of grsm."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(ROOT / "tests" / "fixtures" / f"format-{request.param}", tmp_path / "study")


def test_every_row_and_column_is_read(folder):
    study = Study.open(folder)
    for table in ("runs", "iterations", "solutions"):
        stored = pd.read_parquet(folder / table)
        order = [column for column in ("macroreplicate", "run", "attempt", "iteration") if column in stored]
        assert len(stored)
        pd.testing.assert_frame_equal(
            getattr(study, table)[stored.columns], stored.sort_values(order, ignore_index=True)
        )
    assert (study.state, study.best.source) == ("finished", "confirmation")


def test_the_streams_still_map_to_the_stored_seeds(folder):
    for run in Study.open(folder).runs.itertuples():
        assert Seeds(1, run.macroreplicate).of(SEARCH if run.in_budget else run.purpose, run.stream) == run.seed


def test_it_can_be_extended_and_keeps_its_runs(folder):
    before = Study.open(folder)
    grsm_here("resume", folder, "--inline", *sets(study__budget=50, study__macroreplicates=3))
    after = Study.open(folder)
    assert len(after.runs.merge(before.runs)) == len(before.runs) < len(after.runs)
    assert len(after.solutions) == 3
    assert json.loads((folder / "study.json").read_text())["format"] == FORMAT
    assert "could not go on" not in " ".join(after.iterations.reason)
    assert (after.solutions.spent[:2] > before.solutions.spent).any()


def test_a_newer_format_is_refused(folder):
    manifest = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps({**manifest, "format": FORMAT + 1}))
    with pytest.raises(GrsmError, match="Upgrade"):
        Study.open(folder)


def test_it_passes_its_audit_before_and_after_it_is_extended(folder):
    grsm_here("audit", folder)
    grsm_here("resume", folder, "--inline", *sets(study__budget=50))
    grsm_here("audit", folder)


def test_typed_inputs_and_a_verification_are_read_audited_and_extended(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format-2-mixed", tmp_path / "study")
    best = Study.open(folder).best
    assert [type(value) for value in best.x.values()] == [int, float, str, bool]
    assert (best.verified, best.source) == (True, "verification")
    grsm_here("audit", folder, "--rerun", 5)
    grsm_here("resume", folder, "--inline", *sets(study__budget=70))
    grsm_here("audit", folder)
