"""What is particular to S3: the lease, and the ways in which a bucket can be out of reach."""

import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from grsm_dist.errors import InputError, StoreError
from grsm_dist.store import lease
from grsm_dist.store.files import files_at
from tests.support.studies import ROOT, grsm_here, write_study
from tests.system.servers import free_port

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
    monkeypatch.setattr(lease, "LEASE_SECONDS", _LEASE)
    with files.lock():
        assert len(files.sizes(".lock")) == 1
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


def refusal_of(tmp_path, out):
    return grsm_here("run", write_study(tmp_path), "--out", out, "--inline", expect=StoreError.exit_code).stderr


def test_a_missing_bucket_is_named_and_not_made(s3, tmp_path):
    assert "s3://missing/study: cannot open the study folder: The bucket does not" in refusal_of(
        tmp_path, "s3://missing/study"
    )
    assert [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]] == ["studies"]


def test_a_server_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    assert "The server does not answer" in refusal_of(tmp_path, "s3://studies/study")


class ReadOnly(BaseHTTPRequestHandler):
    """An empty bucket that denies every write, which moto does only under a whole set of IAM users."""

    def do_GET(self):
        self.answer(200, b"<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>")

    def do_PUT(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.answer(403, b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>")

    def do_POST(self):
        self.do_PUT()

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def test_a_bucket_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), ReadOnly) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        message = refusal_of(tmp_path, "s3://studies/study")
        server.shutdown()
    assert "Access is denied" in message
    assert "secret-of-the-tests" not in message
