import contextlib
import json
import os
import pty
import re
import subprocess
import sys
from unittest import mock

import pytest

from grsm_dist.execution.inline import InlinePool
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study
from tests.support.studies import ROOT, SIMULATOR, STUDY, grsm_here, sets, write_study

HEAVY = {"ray", "pandas", "scipy", "matplotlib"}


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "grsm_dist", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time")]
    return done.returncode, {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_imports_nothing_heavy():
    code, modules = imported_by("--help")
    assert (code, "typer" in modules, modules & {*HEAVY, "pyarrow", "numpy"}) == (0, True, set())


@pytest.mark.parametrize(
    "flags",
    [
        sets(study__budgit=3),
        sets(study__budget=2),
        sets(study__budget=1, method__name="auto"),
        sets(method__name="rsm"),
        sets(kkt__replicates=20, simulator__function="missing.py:simulate"),
    ],
)
def test_a_bad_study_is_refused_before_anything_heavy_is_imported(tmp_path, flags):
    code, modules = imported_by("run", write_study(tmp_path), "--out", tmp_path / "out", *flags)
    assert (code, modules & HEAVY) == (2, set())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (sets(study__budgit=3), ["study.toml", "study.budgit", "Did you mean budget?"]),
        (["--set", "budget"], ["--set", "table.key=value"]),
        (["--address", "http://head"], ["--address", "host:port"]),
        (["--workers", "0"], ["--workers"]),
    ],
)
def test_a_mistake_exits_2_and_names_the_mend(tmp_path, flags, words):
    message = grsm_here("run", write_study(tmp_path), "--out", tmp_path / "out", *flags, expect=2).stderr
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize("command", ["status", "resume"])
def test_a_folder_with_no_study_is_refused(tmp_path, command):
    shown = grsm_here(command, tmp_path, "--json", expect=2)
    assert "not a study folder" in json.loads(shown.stdout)["error"]


def test_init_writes_a_study_that_runs_and_overwrites_nothing(tmp_path):
    grsm_here("init", tmp_path / "new")
    flags = ["--out", tmp_path / "out", "--inline", "--json"]
    best = json.loads(grsm_here("run", tmp_path / "new" / "study.toml", *flags).stdout)["best"]
    # Two queues in a row: the mean lead time is the sum of 1 / (rate - 1). The start costs 250, the optimum 110.
    assert sum(1 / (rate - 1) for rate in best["x"].values()) < 1.55
    assert best["y"]["cost"] < 125
    assert "exists already" in grsm_here("init", tmp_path / "new", expect=2).stderr


def test_status_repeats_the_closing_summary_and_progress_stays_off_standard_output(tmp_path):
    noisy = SIMULATOR.replace("    time.sleep", "    print('chatter')\n    time.sleep")
    shown = grsm_here("run", write_study(tmp_path, noisy), "--out", tmp_path / "out", "--inline")
    assert grsm_here("status", tmp_path / "out").stdout == shown.stdout
    for words in ("Finished: 3 of 3", "95% interval", "load <= 2", "median", "4 fresh runs"):
        assert words in shown.stdout
    assert "of about 76 runs" in shown.stderr


def test_names_stay_text_in_the_terminal(tmp_path):
    name = "[bold]\\u001b[31m:smile:"
    study = write_study(tmp_path, SIMULATOR.replace('"cost"', f'"{name}"'), STUDY.replace('"cost"', f'"{name}"'))
    shown = grsm_here("run", study, "--out", tmp_path / "out", "--inline")
    assert "[bold]\\x1b[31m:smile:" in shown.stdout
    assert "\x1b" not in shown.stdout + shown.stderr


def test_a_terminal_gets_a_bar_with_runs_the_best_so_far_and_the_time_left(cluster, tmp_path):
    screen, terminal = pty.openpty()
    flags = [*cluster.flags, *sets(simulator__params__sleep=0.03)]
    command = [sys.executable, "-m", "grsm_dist", "run", write_study(tmp_path), "--out", tmp_path / "out", *flags]
    env = {**os.environ, **cluster.env, "TERM": "xterm", "COLUMNS": "200"}
    shown = b""
    with subprocess.Popen(command, cwd=ROOT, env=env, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert re.search(r"━.* runs; \d of 3 searches; best cost .* s left", shown.decode())


def test_status_reads_no_bulky_column_and_every_output_whatever_its_name(tmp_path):
    dotted = SIMULATOR.replace('{"cost": cost,', '{"cost": cost, "cost.total": 2 * cost,')
    grsm_here("run", write_study(tmp_path, dotted), "--out", tmp_path / "out", "--inline")
    brief = read_study(files_at(tmp_path / "out"), brief=True)
    assert brief.iterations["details"].null_count == len(brief.iterations) > 0
    best = json.loads(grsm_here("status", tmp_path / "out", "--json").stdout)["best"]
    assert best["y"]["cost.total"] == 2 * best["y"]["cost"]


def test_what_a_library_prints_during_a_study_stays_out_of_the_json(tmp_path):
    real = InlinePool.poll

    def warning_poll(self, seconds):
        print("(raylet) WARNING")
        return real(self, seconds)

    with mock.patch.object(InlinePool, "poll", warning_poll):
        shown = grsm_here("run", write_study(tmp_path), "--out", tmp_path / "out", "--inline", "--json")
    assert json.loads(shown.stdout)["state"] == "finished"
    assert "(raylet) WARNING" in shown.stderr
