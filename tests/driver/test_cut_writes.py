"""The store's writes are cut at every step. The folder must open, and resume to the undisturbed result."""

import contextlib
import errno
import os
import random
import shutil
from collections import Counter
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import grsm_dist
from grsm_dist import Study
from grsm_dist.errors import StoreAwayError
from grsm_dist.store import appender, writer
from tests.support.studies import assert_same_result

calls = []


def bowl(x, seed):
    calls.append((x["a"], seed))
    return {"cost": (x["a"] - 1) ** 2 + random.Random(seed).gauss(0, 0.1)}


def run(out, budget=7):
    inputs = {"a": {"start": -2, "low": -4, "high": 4}}
    settings = {"macroreplicates": 2, "postreplicates": 2, "method": "grsm", "inline": True, "progress": False}
    return grsm_dist.minimize(bowl, inputs, objective="cost", budget=budget, out=out, **settings)


class Killed(BaseException):
    pass


@contextlib.contextmanager
def cut_at(last_step, seed, error=Killed):
    """Every file operation from the one numbered `last_step` on fails. Rows are flushed at seeded moments."""
    steps, rng, add = [], random.Random(seed), writer.Writer.add

    def counted(operation):
        def step(*arguments, **options):
            steps.append(operation.__name__)
            if len(steps) > last_step:
                if operation.__name__ == "replace" and len(steps) == last_step + 1:
                    os.truncate(arguments[0], rng.randrange(os.path.getsize(arguments[0])))
                raise error
            return None if operation.__name__ == "fsync" else operation(*arguments, **options)

        return step

    def add_and_flush(self, rows):
        add(self, rows)
        if rows and rng.random() < 0.3:
            self.flush()

    with (
        mock.patch.object(os, "fsync", counted(os.fsync)),
        mock.patch.object(os, "replace", counted(os.replace)),
        mock.patch.object(Path, "unlink", counted(Path.unlink)),
        mock.patch.object(writer.Writer, "add", add_and_flush),
        mock.patch.object(writer, "FLUSH_SECONDS", 3600),
        mock.patch.object(appender, "_FAN_IN", 3),
    ):
        yield steps


def asked(study):
    return Counter(zip(study.runs.x_a, study.runs.seed, strict=True))


@pytest.mark.parametrize("extending", [False, True])
def test_a_cut_at_any_step_leaves_a_folder_that_opens_and_resumes(tmp_path, extending):
    def attempt(out, last_step):
        if extending:
            shutil.copytree(tmp_path / "before", out)
        with cut_at(last_step, seed=1) as steps, contextlib.suppress(Killed):
            run(out, budget)
        return steps

    run(tmp_path / "before")
    budget = 11 if extending else 7
    steps = attempt(tmp_path / "whole", 10**9)
    assert min(Counter(steps).values()) > 5
    for last_step in range(len(steps)):
        out = tmp_path / str(last_step)
        assert len(attempt(out, last_step)) > last_step
        stored = asked(Study.open(out)) if (out / "study.json").exists() else Counter()
        calls.clear()
        with cut_at(10**9, seed=2):
            resumed = run(out, budget)
        assert Counter(calls) == asked(resumed) - stored
        assert_same_result(out, tmp_path / "whole")
        assert [len(pd.read_parquet(out / table)) for table in ("runs", "solutions")] == [len(resumed.runs), 2]


def test_a_disk_that_stays_full_stops_the_study_with_a_message_and_it_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("GRSM_STORAGE_WAIT", "0.2")
    run(tmp_path / "whole")
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with cut_at(20, seed=1, error=full), pytest.raises(StoreAwayError, match=r"No space left on device.*Resume"):
        run(tmp_path / "out")
    assert Study.open(tmp_path / "out").state == "interrupted"
    run(tmp_path / "out")
    assert_same_result(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize("table", ["runs", "iterations", "solutions"])
@pytest.mark.parametrize("harm", ["cut", "flipped", "removed"])
def test_a_damaged_part_is_set_aside_and_only_its_runs_are_simulated_again(tmp_path, capsys, table, harm):
    whole = run(tmp_path / "whole", budget=11)
    # With no merging, the folder keeps many parts.
    with cut_at(10**9, seed=3), mock.patch.object(appender.Appender, "_small_tail", return_value=[]):
        run(tmp_path / "kept", budget=11)
    parts = sorted((tmp_path / "kept" / table).glob("*.parquet"))
    for index, part in enumerate(parts):
        lost, content = pd.read_parquet(part), part.read_bytes()
        out = tmp_path / str(index)
        shutil.copytree(tmp_path / "kept", out)
        if harm == "removed":
            (out / table / part.name).unlink()
        else:
            (out / table / part.name).write_bytes(
                content[:-9] if harm == "cut" else content[:50] + b"?!" + content[52:]
            )
        calls.clear()
        run(out, budget=11)
        assert sorted(calls) == (sorted(zip(lost.x_a, lost.seed, strict=True)) if table == "runs" else [])
        assert_same_result(out, tmp_path / "whole")
        assert len(pd.read_parquet(out / table)) == len(getattr(whole, table))
        assert f"{table}/{part.name} is {'missing' if harm == 'removed' else 'damaged'}" in capsys.readouterr().err
        assert (out / "damaged" / f"{table}-{part.name}").exists() == (harm != "removed")
