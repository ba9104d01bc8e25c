import shutil

import pytest

from grsm_dist.errors import InputError
from grsm_dist.reporting import destination
from grsm_dist.store.files import LocalFiles
from tests.support.folders import folder
from tests.support.studies import grsm_here


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(folder("short"), tmp_path / "study")


@pytest.mark.parametrize(
    ("command", "out"),
    [
        ("export", "study/runs"),
        ("export", "study/new/../solutions/all.xlsx"),
        ("export", "study/simulator/new"),
        ("export", "link"),
        ("report", "study/study.json"),
        ("report", "study/iterations/"),
    ],
)
def test_no_studys_own_files_are_touched(tmp_path, study, command, out):
    (tmp_path / "link").symlink_to(study / "runs")
    before = contents(tmp_path)
    assert (
        "belongs to the study" in grsm_here(command, folder("checked"), "--out", f"{tmp_path}/{out}", expect=2).stderr
    )
    assert contents(tmp_path) == before


def test_an_export_may_lie_beside_the_tables(study):
    before = contents(study)
    grsm_here("export", study, "--out", study)
    assert before.items() < contents(study).items()
    assert {path.name for path in contents(study).keys() - before} == {"runs.csv", "iterations.csv", "solutions.csv"}


def test_a_page_replaces_only_a_page_and_a_bad_place_gets_a_message(tmp_path):
    (tmp_path / "sim.py").write_text("mine")
    assert "not be replaced" in grsm_here("report", folder("short"), "--out", tmp_path / "sim.py", expect=2).stderr
    assert "cannot write" in grsm_here("export", folder("short"), "--out", tmp_path / "sim.py", expect=2).stderr
    assert contents(tmp_path) == {tmp_path / "sim.py": b"mine"}


def test_a_bucket_is_guarded_and_written_through_the_store(tmp_path, study, monkeypatch):
    monkeypatch.setattr(destination, "files_at", lambda url: LocalFiles(url.replace("s3://bucket", str(tmp_path))))
    destination.save("s3://bucket/study/report.html", b"page")
    assert (study / "report.html").read_bytes() == b"page"
    with pytest.raises(InputError, match=r"belongs to the study in s3://bucket/study\."):
        destination.save("s3://bucket/study/runs/runs.csv", b"")
