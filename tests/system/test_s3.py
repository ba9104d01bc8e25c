"""What is particular to S3: the lease, and listings that come in pages."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from grsm_dist.errors import InputError
from grsm_dist.store import lease
from grsm_dist.store.files import files_at
from tests.support.studies import ROOT, assert_same_result, grsm_here, write_study

pytestmark = pytest.mark.usefixtures("s3")

_LEASE = 4.0
# Holds the lock as if on another machine, and writes a file for each line that it is given.
_ELSEWHERE = f"""
import sys
from grsm_dist.store import files, lease
lease.LEASE_SECONDS, lease._machine = {_LEASE}, lambda: "elsewhere"
folder = files.files_at(sys.argv[1])
with folder.lock():
    print("held", flush=True)
    for name in sys.stdin:
        try:
            folder.write(name.strip(), b"")
            print("written", flush=True)
        except OSError as error:
            print(error, flush=True)
"""


@pytest.fixture
def held_elsewhere(request):
    location = f"s3://studies/{request.node.name}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _ELSEWHERE, location], cwd=ROOT, text=True, **pipes) as holder:
        try:
            assert holder.stdout.readline() == "held\n"
            yield files_at(location), holder
        finally:
            holder.kill()


def write_through(holder, name):
    print(name, file=holder.stdin, flush=True)
    return holder.stdout.readline().strip()


def test_a_live_driver_elsewhere_is_not_displaced(held_elsewhere):
    files, holder = held_elsewhere
    with pytest.raises(InputError, match="another driver"), files.lock():
        pass
    assert write_through(holder, "mine") == "written"


def test_the_lease_of_a_driver_killed_elsewhere_is_waited_out(held_elsewhere, monkeypatch):
    files, holder = held_elsewhere
    holder.kill()
    holder.wait()
    assert files.is_locked()
    left = files.sizes(".lock").keys()
    monkeypatch.setattr(lease, "LEASE_SECONDS", _LEASE)
    with files.lock():
        assert left.isdisjoint(files.sizes(".lock"))
    assert not files.is_locked()


def test_a_driver_that_slept_through_its_lease_writes_no_more(held_elsewhere, monkeypatch):
    files, holder = held_elsewhere
    monkeypatch.setattr(lease, "LEASE_SECONDS", _LEASE)
    holder.send_signal(signal.SIGSTOP)
    with files.lock():
        pass
    holder.send_signal(signal.SIGCONT)
    assert "another has taken over" in write_through(holder, "late")
    assert "late" not in files.sizes("")


def test_every_command_takes_a_folder_on_s3(tmp_path):
    folder, study = "s3://studies/every command", write_study(tmp_path)
    grsm_here("run", study, "--out", folder, "--inline")
    grsm_here("resume", folder, "--inline", "--set", "study.macroreplicates=4")
    grsm_here("kkt", study, "--out", f"{folder}-kkt", "--inline", "--set", "study.macroreplicates=1")
    assert "Finished: 4 of 4" in grsm_here("status", folder).stdout
    assert "passed" in grsm_here("audit", folder).stdout
    grsm_here("export", folder, "--out", tmp_path / "tables")
    assert len((tmp_path / "tables/solutions.csv").read_text().splitlines()) == 1 + 4
    grsm_here("report", folder, "--out", tmp_path / "report.html")
    assert folder in (tmp_path / "report.html").read_text()


def test_a_table_is_read_past_the_first_thousand_keys(s3, tmp_path, local_result):
    folder = "s3://studies/paged"
    grsm_here("run", write_study(tmp_path), "--out", folder, "--inline", "--set", "study.macroreplicates=2")
    grsm_here("resume", folder, "--inline", "--set", "study.macroreplicates=3")
    # Parts that a merge has replaced. They come first in a listing, and fill its first page.
    replaced = {f"paged/runs/{0:09d}-{0:09d}-0-{number:016x}.parquet" for number in range(1005)}
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda key: s3.put_object(Bucket="studies", Key=key), replaced))
    page = s3.list_objects_v2(Bucket="studies", Prefix="paged/runs/0")
    assert page["IsTruncated"]
    assert {entry["Key"] for entry in page["Contents"]} < replaced
    assert len(files_at(folder).sizes("runs")) == len(replaced) + 1
    assert_same_result(folder, local_result)
