"""What the rest of the package may expect of a study folder, on disk and on S3 alike."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from pyarrow import fs

from grsm_dist import Study
from grsm_dist.errors import InputError
from grsm_dist.store.files import files_at
from tests.support.studies import ROOT, assert_same_result, grsm_here, start, wait_until, write_study
from tests.system.submitted import AWKWARD, HeldStudy


@pytest.fixture(params=["disk", "s3"])
def location(request, tmp_path):
    if request.param == "disk":
        return str(tmp_path / "studies" / AWKWARD)
    request.getfixturevalue("s3")
    return f"s3://studies/{uuid.uuid4().hex}/{AWKWARD}"


@pytest.fixture
def files(location):
    return files_at(location)


def test_what_is_written_is_read_listed_replaced_and_removed(files):
    assert files.sizes("") == files.sizes("runs") == {}
    contents = {"empty": b"", "a b+c%20.gz": b"not gzip", "large": os.urandom(11 * 2**20)}
    for name, content in contents.items():
        files.write(f"runs/{name}", content)
    assert {name: files.read(f"runs/{name}") for name in contents} == contents
    assert files.sizes("runs") == {name: len(content) for name, content in contents.items()}
    assert list(files.sizes("")) == ["runs"]

    files.write("runs/large", b"small")
    assert files.read("runs/large") == b"small"
    for _ in range(2):
        files.remove("runs/large")
    assert "large" not in files.sizes("runs")
    with pytest.raises(FileNotFoundError):
        files.read("runs/large")


def test_a_folder_whose_name_begins_the_same_is_another_folder(location):
    files_at(location + "-2").write("study.json", b"{}")
    assert files_at(location).sizes("") == {}


def test_a_reader_sees_the_old_file_or_the_new_one(location):
    versions = [bytes([index]) * 1000 * (index + 1) for index in range(30)]
    reader, writer, seen = files_at(location), files_at(location), set()
    writer.write("study.json", versions[0])

    def replace():
        for version in versions[1:]:
            writer.write("study.json", version)
            time.sleep(0.05)

    with ThreadPoolExecutor() as threads:
        replacing = threads.submit(replace)
        while not replacing.done():
            seen.add(reader.read("study.json"))
        replacing.result()
    assert len(seen) > 1
    assert seen <= set(versions)


def test_a_file_that_is_removed_during_a_read_is_whole_or_not_found(location):
    reader, writer = files_at(location), files_at(location)

    def flicker():
        for _ in range(25):
            writer.write("part", b"whole")
            writer.remove("part")

    with ThreadPoolExecutor() as threads:
        flickering = threads.submit(flicker)
        while not flickering.done():
            with contextlib.suppress(FileNotFoundError):
                assert reader.read("part") == b"whole"
        flickering.result()


def test_a_second_driver_is_refused_until_the_first_lets_go(location):
    first, second = files_at(location), files_at(location)
    assert not second.is_locked()
    with first.lock():
        assert second.is_locked()
        with pytest.raises(InputError, match="another driver"), second.lock():
            pass
        first.write("still ours", b"")
    assert not first.is_locked()
    with second.lock():
        assert first.is_locked()


def test_of_drivers_that_start_together_one_holds_the_folder(location):
    files_at(location).write("study.json", b"")
    together, outcomes = threading.Barrier(4), []

    def drive():
        together.wait()
        try:
            with files_at(location).lock():
                outcomes.append("held")
                wait_until(lambda: len(outcomes) == 4)
        except InputError:
            outcomes.append("refused")
        except OSError as error:
            outcomes.append(str(error))

    with ThreadPoolExecutor(4) as threads:
        for driver in [threads.submit(drive) for _ in range(4)]:
            driver.result()
    assert sorted(outcomes) == ["held", "refused", "refused", "refused"]


def test_a_killed_driver_needs_no_clearing_up_and_no_stored_run_is_repeated(location, tmp_path, local_result):
    study = HeldStudy.write(tmp_path, location)
    with start("run", study.file, "--out", location, "--inline") as driver:
        try:
            wait_until(lambda: len(study.calls()) == 13 and len(study.stored()) == 12, driver)
            assert Study.open(location).state == "running"
        finally:
            driver.kill()
        os.waitid(os.P_PID, driver.pid, os.WEXITED | os.WNOWAIT)  # It has died, and its parent has not yet asked.
        assert Study.open(location).state == "interrupted"
    study.release()
    grsm_here("resume", location, "--inline")
    assert len(study.calls()) == len(study.stored()) + 1
    assert_same_result(location, local_result)
    system = fs.FileSystem.from_uri("s3://studies")[0] if location.startswith("s3://") else None
    assert len(pd.read_parquet(f"{location.removeprefix('s3://')}/runs", filesystem=system)) == len(study.stored())


# Runs the command, and kills it straight after its nth change to the folder.
_KILLED_AFTER = """
import itertools, os, signal, sys
from grsm_dist.cli.app import main
from grsm_dist.store import files, writer

writer.FLUSH_SECONDS = 0.005  # Many small parts, and so compaction.
changes, last = itertools.count(1), int(sys.argv.pop(1))
kind = type(files.files_at(sys.argv[-1]))
def counted(change):
    def method(*arguments):
        change(*arguments)
        if next(changes) == last:
            os.kill(os.getpid(), signal.SIGKILL)
    return method
kind.write, kind.remove = counted(kind.write), counted(kind.remove)
main()
"""


def test_a_study_that_is_killed_again_and_again_gives_the_same_result(location, tmp_path, local_result):
    arguments = ["run", write_study(tmp_path), "--inline", "--set", "simulator.params.sleep=0.02", "--out", location]
    codes = []
    for last in (1, 2, 5, 11, 18, 10**6):
        command = [sys.executable, "-c", _KILLED_AFTER, str(last), *arguments]
        codes.append(subprocess.run(command, cwd=ROOT, capture_output=True, timeout=240).returncode)
        if "study.json" in files_at(location).sizes(""):
            status = json.loads(grsm_here("status", location, "--json").stdout)
            assert status["faults"] == []
            assert not Study.open(location).runs.duplicated(["macroreplicate", "run", "attempt"]).any()
    assert codes == [-signal.SIGKILL] * 5 + [0]
    assert_same_result(location, local_result)
