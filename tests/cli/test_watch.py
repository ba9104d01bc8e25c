"""When `--watch` ends. `tests/system/test_watch.py` follows real drivers."""

import json
import shutil

import pytest

from grsm_dist.cli import watching
from grsm_dist.errors import StoreError
from grsm_dist.store import reader
from grsm_dist.store.files import files_at
from tests.support.folders import folder
from tests.support.studies import grsm_here


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(watching, "PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(watching, "GRACE_SECONDS", 0.2)


@pytest.fixture
def interrupted(tmp_path):
    location = shutil.copytree(folder("one_input"), tmp_path / "study")
    manifest = json.loads((location / "study.json").read_text())
    (location / "study.json").write_text(json.dumps(manifest | {"state": "running"}))
    return location


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_finished_study_is_shown_once(flags):
    location = folder("one_input")
    assert grsm_here("status", location, "--watch", *flags).stdout == grsm_here("status", location, *flags).stdout


def test_a_study_whose_driver_is_gone_is_not_waited_for(interrupted):
    assert grsm_here("status", interrupted, "--watch").stdout.count("Interrupted:") == 1
    assert json.loads(grsm_here("report", interrupted, "--watch", "--json").stdout)["state"] == "interrupted"
    assert 'http-equiv="refresh"' not in (interrupted / "report.html").read_text()


def test_a_folder_that_never_gets_a_study_is_an_error(tmp_path):
    said = grsm_here("report", tmp_path / "none", "--watch", expect=2).stderr
    assert said.count("Waiting:") == said.count("Error:") == 1
    assert not (tmp_path / "none").exists()


def test_storage_that_goes_away_for_a_while_is_waited_for(interrupted, monkeypatch, capsys):
    files, read_state = files_at(interrupted), reader.read_state
    looks, faults = watching.looks_at(files), iter(range(40))

    def away(files):
        if next(faults, None) is not None:
            raise StoreError("no route")
        return read_state(files)

    with files.lock():
        assert next(looks).study.state == "running"
    monkeypatch.setattr(reader, "read_state", away)
    shutil.copy(folder("one_input") / "study.json", interrupted)
    assert [look.study.state for look in looks] == ["finished"]
    assert capsys.readouterr().err == "Waiting: no route\n"
