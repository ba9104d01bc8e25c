"""Stopping a study in any way, and continuing it, gives the undisturbed result and repeats no stored run."""

import shlex
import shutil
import signal
from collections import Counter

import pandas as pd
import pytest

from grsm_dist import Study
from tests.support.studies import (
    STUDY,
    assert_same_result,
    finish,
    grsm,
    grsm_here,
    sets,
    start,
    stored_runs,
    wait_until,
    write_study,
)

# The environment slows and logs the runs, so that it is one and the same study with and without.
SIMULATOR = """
import os, random, time

def simulate(x, seed):
    if os.environ.get("LOG"):
        with open(os.environ["LOG"], "a") as file:
            file.write(f"{x['a']!r} {x['b']!r} {seed}\\n")
        while os.path.exists(os.environ["LOG"] + ".brake") and len(open(os.environ["LOG"]).readlines()) > 40:
            time.sleep(0.05)
        time.sleep(0.01)
    rng = random.Random(seed)
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + rng.gauss(0, 0.1)
    return {"cost": cost, "load": x["a"] + x["b"] + rng.gauss(0, 0.02)}
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    study = write_study(folder, SIMULATOR, STUDY.replace("macroreplicates = 3", "macroreplicates = 6"))
    grsm_here("run", study, "--out", folder / "out", "--inline")
    return folder / "out"


def held_in_mid_study(undisturbed, tmp_path, *flags, env=None):
    """The real command, once some runs are stored. Its simulator then hangs until the brake is removed."""
    log = tmp_path / "log"
    (tmp_path / "log.brake").touch()
    source = shutil.copytree(undisturbed.parent, tmp_path / "source", ignore=shutil.ignore_patterns("out"))
    logging = sets(simulator__env__LOG=log)
    process = start("run", source / "study.toml", "--out", tmp_path / "the study", *logging, *flags, env=env)
    wait_until(lambda: stored_runs(tmp_path / "the study") >= 30, process)
    return process


def calls_of(runs):
    return Counter(f"{a!r} {b!r} {seed}" for a, b, seed in zip(runs.x_a, runs.x_b, runs.seed, strict=True))


@pytest.mark.parametrize("mode", ["inline", "runs", "macroreplicates"])
def test_resume_after_kill_9_repeats_no_stored_run(undisturbed, cluster, tmp_path, mode):
    flags = ["--inline"] if mode == "inline" else [*cluster.flags, *sets(study__dispatch=mode)]
    process = held_in_mid_study(undisturbed, tmp_path, *flags, env=cluster.env)
    process.kill()
    finish(process, expect=-signal.SIGKILL)
    out = tmp_path / "the study"
    before = Study.open(out)
    assert before.state == "interrupted"

    shutil.rmtree(tmp_path / "source")
    (tmp_path / "log.brake").unlink()
    (tmp_path / "log").write_text("")
    grsm("resume", out, *flags, env=cluster.env)
    assert_same_result(out, undisturbed)
    called = Counter((tmp_path / "log").read_text().splitlines())
    assert called == calls_of(Study.open(out).runs) - calls_of(before.runs)
    assert len(pd.read_parquet(out / "runs")) == len(Study.open(undisturbed).runs)


@pytest.mark.parametrize(("number", "where"), [(signal.SIGINT, "inline"), (signal.SIGTERM, "ray")])
def test_a_signal_saves_and_prints_the_command_that_continues(undisturbed, cluster, tmp_path, number, where):
    flags = ["--inline"] if where == "inline" else cluster.flags
    process = held_in_mid_study(undisturbed, tmp_path, *flags, env=cluster.env)
    out = tmp_path / "the study"

    assert '"state": "running"' in grsm_here("status", out, "--json").stdout
    refusal = grsm_here("resume", out, "--inline", expect=2)
    assert "another driver" in refusal.stderr

    wait_until(lambda: len((tmp_path / "log").read_text().splitlines()) > 40, process)
    process.send_signal(number)
    stopped = finish(process, expect=128 + number)
    assert "Traceback" not in stopped.stderr
    assert shlex.split(stopped.stderr.splitlines()[-1]) == ["grsm", "resume", str(out), *flags]
    assert Study.open(out).state == "interrupted"
    if where == "inline":
        assert len(pd.read_parquet(out / "runs")) == 40

    moved = out.rename(tmp_path / "moved elsewhere")
    (tmp_path / "log.brake").unlink()
    grsm_here("resume", moved, "--inline")
    assert_same_result(moved, undisturbed)
