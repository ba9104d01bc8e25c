"""A disk with a fault that may pass, through the command."""

import errno
import itertools
import os
import signal
import threading
import time
from types import SimpleNamespace

import pytest

from grsm_dist import Study
from grsm_dist.errors import StoreAwayError
from grsm_dist.store import patience
from grsm_dist.store.files import LocalFiles, files_at
from tests.support.studies import assert_same_result, grsm_here, sets, write_study

OPERATIONS = ("read", "write", "remove", "sizes", "new_lock", "is_locked")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """A wait takes no time, and moves the clock of the thread that waits."""
    slept = threading.local()

    def sleep(seconds):
        slept.seconds = now() + seconds

    def now():
        return getattr(slept, "seconds", 0.0)

    monkeypatch.setattr(patience, "time", SimpleNamespace(monotonic=now, sleep=sleep))


@pytest.fixture
def failing(monkeypatch):
    """Makes the operations of the disk fail while `when(operation, arguments)` holds."""

    def install(number, when):
        def wrapped(name, operation):
            def method(self, *arguments):
                if when(name, arguments):
                    raise OSError(number, os.strerror(number))
                return operation(self, *arguments)

            return method

        for name in OPERATIONS:
            monkeypatch.setattr(LocalFiles, name, wrapped(name, getattr(LocalFiles, name)))

    return install


def run(folder, out="out", expect=0):
    logged = sets(simulator__params__log=folder / f"{out}.log", study__macroreplicates=1)
    return grsm_here("run", write_study(folder), "--out", folder / out, "--inline", *logged, expect=expect)


def is_part(operation, arguments):
    return operation == "write" and arguments[0].startswith("runs/")


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.ESTALE, errno.EIO])
def test_every_operation_is_waited_for_and_no_run_is_made_twice(tmp_path, failing, number):
    run(tmp_path, "calm")
    tries = {}
    failing(number, lambda *call: next(tries.setdefault(call, itertools.cycle([True] * 9 + [False]))))
    said = run(tmp_path).stderr
    assert f"{os.strerror(number)}. Trying again for up to 10 min" in said
    assert "kept in memory" in said
    assert "works again" in said
    assert {operation for operation, _ in tries} >= set(OPERATIONS) - {"remove"}
    assert (tmp_path / "out.log").read_text() == (tmp_path / "calm.log").read_text()
    assert_same_result(tmp_path / "out", tmp_path / "calm")


def test_past_the_limit_the_study_ends_with_what_is_lost_and_can_be_resumed(tmp_path, failing):
    run(tmp_path, "calm")
    full = [True]
    failing(errno.ENOSPC, lambda *call: full and is_part(*call))
    said = run(tmp_path, expect=1).stderr
    assert "Gave up after 10 min. That leaves " in said
    assert said.count("Trying again") == 1
    assert "works again" not in said
    assert Study.open(tmp_path / "out").state == "interrupted"
    full.clear()
    run(tmp_path)
    assert_same_result(tmp_path / "out", tmp_path / "calm")


def test_the_user_sets_the_limit(tmp_path, failing, monkeypatch):
    failing(errno.EIO, lambda *call: True)
    monkeypatch.setenv("GRSM_STORAGE_WAIT", "45")
    with pytest.raises(StoreAwayError, match="Gave up after 45 s"):
        files_at(tmp_path).read("study.json")


@pytest.mark.parametrize("limit", ["soon", "-1", "nan", "inf"])
def test_a_limit_that_is_no_time_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setenv("GRSM_STORAGE_WAIT", limit)
    assert "GRSM_STORAGE_WAIT: must be a number of seconds" in run(tmp_path, expect=2).stderr


@pytest.mark.parametrize("number", [errno.EACCES, errno.EROFS])
def test_a_fault_that_will_not_pass_is_told_at_once(tmp_path, failing, number):
    tries = []
    failing(number, lambda operation, _: operation == "write" and not tries.append(operation))
    assert os.strerror(number) in run(tmp_path, expect=1).stderr
    assert len(tries) == 1


def test_a_signal_ends_the_wait_and_the_user_is_told_that_runs_are_not_stored(tmp_path, failing):
    def interrupted(*call):
        if is_part(*call):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.01)
        return is_part(*call)

    failing(errno.ENOSPC, interrupted)
    said = run(tmp_path, expect=128 + signal.SIGINT).stderr
    assert "to be made again" in said
    assert "Every run that had ended is stored" not in said
    assert "Gave up after 10 min" not in said
