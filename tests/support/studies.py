"""Small studies on disk, the real command, and comparisons of study folders."""

import contextlib
import io
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pandas as pd

from grsm_dist import GrsmError, Study
from grsm_dist.cli.app import main

ROOT = Path(__file__).parents[2]

SIMULATOR = """
import os, random, time

def simulate(x, seed, log=None, sleep=0.0):
    if log:
        with open(log, "a") as file:
            file.write(f"{x['a']!r} {x['b']!r} {seed}\\n")
    time.sleep(sleep)
    rng = random.Random(seed)
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + rng.gauss(0, 0.1)
    return {"cost": cost, "load": x["a"] + x["b"] + rng.gauss(0, 0.02)}
"""

STUDY = """
[study]
budget = 20
macroreplicates = 3
postreplicates = 4

[simulator]
function = "sim.py:simulate"

[inputs]
a = { start = -2, low = -4, high = 4 }
b = { start = -2, low = -4, high = 4 }

[objective]
minimize = "cost"
constraints = ["load <= 2"]

[method]
name = "grsm"
"""


def write_study(folder, simulator=SIMULATOR, study=STUDY):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sim.py").write_text(simulator)
    (folder / "study.toml").write_text(study)
    return folder / "study.toml"


def sets(**settings):
    """`sets(study__budget=40)` gives the flags `--set study.budget=40`."""
    return [part for key, value in settings.items() for part in ("--set", f"{key.replace('__', '.')}={value}")]


def start(*arguments, env=None, **options):
    """The real command, as a process of its own."""
    command = [sys.executable, "-m", "grsm_dist", *map(str, arguments)]
    variables = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    return subprocess.Popen(
        command, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


def finish(process, expect=0):
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.kill()
    assert process.returncode == expect, f"exit code {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def grsm(*arguments, expect=0, **options):
    return finish(start(*arguments, **options), expect)


def grsm_here(*arguments, expect=0):
    """The command in this process, which is far quicker. For whatever starts no Ray."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    argv = ["grsm", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    assert code == expect, f"exit code {code}\n{out.getvalue()}\n{err.getvalue()}"
    return subprocess.CompletedProcess(argv, code, out.getvalue(), err.getvalue())


def wait_until(condition, process=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, f"the command ended early: {process.communicate()}"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def stored_runs(folder):
    try:
        return len(Study.open(folder).runs)
    except GrsmError:
        return 0


def result_of(folder):
    """All that a study file and its seed decide: the tables without times, places and lost attempts."""
    study = Study.open(folder)
    runs = study.runs[study.runs.status != "lost"].drop(columns=["attempt", "started", "seconds", "node", "error"])
    return runs.reset_index(drop=True), study.iterations, study.solutions


def assert_same_result(folder, expected_folder):
    for table, expected in zip(result_of(folder), result_of(expected_folder), strict=True):
        assert len(expected)
        pd.testing.assert_frame_equal(table, expected, check_exact=True)
