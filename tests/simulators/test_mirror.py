"""Runs of a function cannot touch each other through files, and the user's folder still works."""

import contextlib
import json
import logging
import os
import sqlite3
import subprocess
import threading
from pathlib import Path
from unittest import mock

import pytest

from grsm_dist import GrsmError, Study, minimize
from grsm_dist.simulators.mirror import snapshot, watch
from tests.support.studies import grsm_here, sets, write_study

STUDY = """
study = { budget = 1, postreplicates = 4 }
method.name = "none"
simulator = { function = "sim.py:simulate", retries = 0 }
inputs.a = { start = 1 }
objective.minimize = "cost"
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (folder := tmp_path / "here").mkdir()
    monkeypatch.chdir(folder)
    return folder


def runs_of(simulate, out="out", **options):
    options = {"method": "none", "postreplicates": 4, "retries": 0, "inline": True, "progress": False, **options}
    runs = minimize(simulate, {"a": {"start": 1}}, budget=1, out=out, **options).runs
    assert set(runs.status) == {"ok"}, runs.error.tolist()
    return runs


def shell(script):
    return subprocess.run(script, shell=True, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("watched", [True, False], ids=["inotify", "no inotify"])
@pytest.mark.parametrize("entries", [1000, 0], ids=["copies", "links"])
def test_each_run_finds_the_folder_as_the_study_found_it(here, watched, entries):
    (here / "data/deep").mkdir(parents=True)
    for name in ("data/deep/edited", "data/removed", "../above", "data/log.txt"):
        (here / name).write_text("1\n")

    def simulate(x, seed):
        total = sum(int(Path(name).read_text()) for name in ("data/deep/edited", "data/removed", "../above"))
        with open("data/deep/edited", "r+") as file:
            file.write("5")
        with open("data/log.txt", "a") as log:
            log.write("2\n")
        os.remove("data/removed")
        os.makedirs("made/inner")
        shell("test ! -e made/inner/result && printf 4 > made/inner/result")
        return total

    complete = watch.Watch.take
    take = complete if watched else lambda self: complete(self)._replace(masks={}, complete=False)
    with mock.patch.object(snapshot, "MOST_ENTRIES", entries), mock.patch.object(watch.Watch, "take", take):
        assert runs_of(simulate).y_objective.tolist() == [3] * 4
    assert (here / "made/inner/result").read_text() == "4"
    assert (here / "data/log.txt").read_text() == "1\n" + "2\n" * 4
    assert (here / "data/removed").exists()


@pytest.mark.parametrize("timeout", [None, 60])
def test_logs_of_every_kind_reach_the_user(here, timeout):
    def simulate(x, seed):
        logger = logging.getLogger(f"mirror{timeout}")
        if not logger.handlers:
            logger.addHandler(logging.FileHandler("held.log"))
            logger.addHandler(logging.FileHandler("rewritten.txt", "w"))
        logger.error(seed)
        is_new = not os.path.exists("table.csv")
        with open("table.csv", "a") as table:
            table.write("seed\n" * is_new + f"{seed}\n")
        Path(f"trace-{seed}").write_text("whole")
        return 1

    seeds = [str(seed) for seed in runs_of(simulate, timeout=timeout).seed]
    for handler in logging.getLogger(f"mirror{timeout}").handlers:
        handler.close()
    assert (here / "held.log").read_text().split() == (here / "rewritten.txt").read_text().split() == seeds
    assert (here / "table.csv").read_text().split() == ["seed", *seeds]
    assert {path.name for path in here.glob("trace-*")} == {f"trace-{seed}" for seed in seeds}


@pytest.mark.parametrize("columns", ["seed", "id integer primary key, seed", "seed integer primary key, y"])
def test_rows_that_runs_add_to_a_database_reach_the_user(columns):
    def simulate(x, seed):
        with contextlib.closing(sqlite3.connect("results.db")) as database, database:
            database.execute(f"create table if not exists runs ({columns})")
            database.execute("insert into runs (seed) values (?)", [seed])
            return database.execute("select count(*) from runs").fetchone()[0]

    first, second = runs_of(simulate), runs_of(simulate, "second", seed=2)
    assert (set(first.y_objective), set(second.y_objective)) == ({1}, {5})
    with contextlib.closing(sqlite3.connect("results.db")) as database:
        assert sorted(seed for (seed,) in database.execute("select seed from runs")) == sorted(
            [*first.seed, *second.seed]
        )


def test_the_log_of_a_run_that_dies_reaches_the_user(here):
    def simulate(x, seed):
        with open("log", "a") as log:
            log.write("last words\n")
        os._exit(1)

    with pytest.raises(GrsmError, match="exit code 1"):
        runs_of(simulate, timeout=60, postreplicates=1)
    assert (here / "log").read_text() == "last words\n"


def test_what_an_import_makes_is_there_for_every_run(here):
    simulator = (
        "import os\nos.mkdir('t')\nopen('t/n', 'w').write('3')\nsimulate = lambda x, seed: int(open('t/n').read())"
    )
    grsm_here("run", write_study(here, simulator, STUDY), "--out", "out", "--inline")
    assert Study.open("out").runs.y_cost.tolist() == [3] * 4


@pytest.mark.parametrize(
    "reading",
    ["open('in/level').read()", "subprocess.check_output(['cat', 'in/level'])", "LEVEL"],
    ids=["python", "compiled", "import"],
)
def test_an_unlisted_file_is_read_and_cannot_change_unnoticed(here, tmp_path, monkeypatch, reading):
    top = "LEVEL = open('in/level').read()" * (reading == "LEVEL")
    study = write_study(here, f"import subprocess\n{top}\nsimulate = lambda x, seed: float({reading})", STUDY)
    for folder, level in ((here, "1"), (tmp_path / "same", "1"), (tmp_path / "other", "2")):
        (folder / "in").mkdir(parents=True)
        (folder / "in/level").write_text(level)
    grsm_here("run", study, "--out", "out", "--inline")
    monkeypatch.chdir(tmp_path / "other")
    more = [here / "out", "--inline", *sets(study__macroreplicates=2)]
    assert f"in/level has changed (runs read it from {here}" in grsm_here("resume", *more, expect=2).stderr
    grsm_here("audit", here / "out", "--rerun", 1)
    monkeypatch.chdir(tmp_path / "same")
    grsm_here("resume", *more)
    assert set(Study.open(here / "out").runs.y_cost) == {1}
    Path("in/level").write_text("3")
    grsm_here("run", study, "--out", *more, *sets(study__macroreplicates=3), "--accept-changes")
    assert set(Study.open(here / "out").runs.y_cost) == {1, 3}


def test_a_folder_with_no_record_of_its_unlisted_files_is_checked_by_a_run(here):
    (here / "level").write_text("1")
    study = write_study(here, "simulate = lambda x, seed: float(open('level').read())", STUDY)
    grsm_here("run", study, "--out", "out", "--inline")
    manifest = json.loads((here / "out/study.json").read_text())
    del manifest["unlisted"]
    (here / "out/study.json").write_text(json.dumps(manifest))
    more = ["resume", "out", "--inline", *sets(study__macroreplicates=2)]
    (here / "level").write_text("2")
    assert "now gives cost = 2.0, where it gave 1.0" in grsm_here(*more, expect=2).stderr
    (here / "level").write_text("1")
    grsm_here(*more)
    assert Study.open("out").runs.y_cost.tolist() == [1] * 12


def test_a_large_file_that_changes_while_the_study_runs_stops_it(here):
    (here / "large").write_bytes(bytes(snapshot.MOST_BYTES + 1))

    def simulate(x, seed):
        size = len(Path("large").read_bytes())
        (here / "next").write_bytes(bytes(size + 1))
        os.replace(here / "next", here / "large")
        return size

    with pytest.raises(GrsmError, match=r"the file large .* is not the one that earlier runs read"):
        runs_of(simulate)


def test_a_scratch_database_and_studies_in_threads(here):
    def simulate(x, seed):
        database = sqlite3.connect("scratch.db")
        with database:
            database.execute("drop table if exists t")
            database.execute(f"create table t as select {seed}")
        found = database.execute("select * from t").fetchone()[0]
        database.close()
        return found

    threads = [threading.Thread(target=runs_of, args=(simulate, here / f"out{n}")) for n in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for n in range(2):
        runs = Study.open(f"out{n}").runs
        assert runs.y_objective.tolist() == runs.seed.tolist()
    assert Path.cwd() == here


def test_one_file_by_two_paths_fails_the_run_unless_the_folder_is_shared(here):
    (here / "deck").write_text("0")

    def simulate(x, seed):
        (here / "deck").write_text(str(seed))
        return int(shell("cat deck"))

    with pytest.raises(GrsmError, match="uses deck by both a relative and an absolute path"):
        runs_of(simulate)
    runs = runs_of(simulate, "shared", folder="shared")
    assert runs.y_objective.tolist() == runs.seed.tolist()


def test_a_file_beside_the_simulator_must_be_listed(here):
    (here / "level").write_text("7")
    simulator = (
        "import pathlib\nN = int(pathlib.Path(__file__).with_name('level').read_text())\nsimulate = lambda *_: N"
    )
    command = ["run", write_study(here, simulator, STUDY), "--inline", "--out"]
    assert "list it in simulator.files" in grsm_here(*command, "first", expect=1).stderr
    grsm_here(*command, "second", *sets(simulator__files="level"))
    assert Study.open("second").best.y == {"cost": 7}


def test_check_reports_files_and_runs_that_disturb_each_other_and_leaves_nothing(here, tmp_path):
    simulator = f"""
import pathlib, time

def simulate(x, seed):
    pathlib.Path("deck.in").write_text(open("level").read())
    common = pathlib.Path({str(tmp_path / "common")!r})
    common.write_text(str(seed))
    time.sleep(0.4)
    return float(common.read_text())
"""
    (here / "level").write_text("1")
    found = json.loads(grsm_here("check", write_study(here, simulator, STUDY), "--json", "--runs", 2).stdout)
    assert (found["written"], found["repeats"]) == (["deck.in"], True)
    assert [warning[:15] for warning in found["warnings"]] == ["Runs disturb ea", "Runs read level"]
    assert {path.name for path in here.iterdir()} == {"level", "sim.py", "study.toml"}


def test_a_growing_log_that_someone_else_reads_does_not_stop_the_study(here):
    (here / "job.out").write_bytes(bytes(snapshot.MOST_BYTES + 1))
    reader = ["head", "-c", "1", str(here / "job.out")]
    with (here / "job.out").open("ab", buffering=0) as log:

        def simulate(x, seed):
            os.write(descriptor, b"more\n")
            subprocess.run(reader, check=True, capture_output=True)
            return 1.0

        descriptor = log.fileno()
        assert len(runs_of(simulate)) == 4
