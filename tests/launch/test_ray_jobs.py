"""The server is a stand-in here. tests/system has the real one."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from grsm_dist.errors import ClusterError
from grsm_dist.launch.base import Handover
from tests.support.studies import ROOT, grsm_here

REFUSED = ClusterError.exit_code


class Dashboard(BaseHTTPRequestHandler):
    def answer(self):
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, self.headers.get("Authorization"), content))
        status, body = self.server.answers.get(self.path, (200, '{"status": "SUCCEEDED"}'))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    do_GET = do_PUT = do_POST = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Dashboard) as running:
        running.requests, running.answers = [], {"/api/version": (200, '{"ray_version": "2.61.0"}')}
        running.address = f"http://127.0.0.1:{running.server_port}"
        running.profile = f'kind = "ray"\naddress = "{running.address}"\n'
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


def test_a_wrong_address_is_named(submit, closed_port):
    said = submit(f'kind = "ray"\naddress = "127.0.0.1:{closed_port}"', expect=REFUSED).stderr
    assert f"nothing answers at http://127.0.0.1:{closed_port}: Connection refused" in said


@pytest.mark.parametrize(
    ("path", "answer", "cause"),
    [
        ("/api/version", (200, "<html>"), "is not Ray Jobs"),
        ("/api/version", (404, ""), "is not Ray Jobs"),
        ("/api/version", (200, '{"ray_version": "2.9.3"}'), "runs Ray 2.9.3, and grsm-dist needs 2.61"),
        ("/api/version", (401, ""), "asks for a token, and there is none here"),
        ("/api/jobs/", (500, "Traceback\nNo available agent"), "refused the request: No available agent"),
    ],
)
def test_the_cause_of_a_refusal_is_given(path, answer, cause, server, submit):
    server.answers[path] = answer
    assert cause in submit(server.profile, expect=REFUSED).stderr
    assert not Path("out/job.json").exists()


def test_the_token_goes_in_the_header_and_nowhere_else(server, submit, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "from-the-variable")
    Path("token").write_text("from-the-file\r\n")
    done = submit(server.profile + 'token_file = "token"')
    assert {header for _, header, _ in server.requests} == {"Bearer from-the-file"}
    stored = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    sent = [content for _, _, content in server.requests]
    assert not any(b"from-the-" in text for text in [*stored, *sent, (done.stdout + done.stderr).encode()])


def test_a_folder_cannot_send_the_token_to_an_address_of_its_own(server, submit, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "mine")
    submit(server.profile)
    record = json.loads(Path("out/job.json").read_text())
    record["cluster"]["address"] += "/other"
    Path("out/job.json").write_text(json.dumps(record))
    server.requests.clear()
    assert "unknown (the token that the job was sent to" in grsm_here("status", "out").stdout
    assert not server.requests


def test_the_driver_says_so_when_it_cannot_reach_the_folder(tmp_path):
    folder = str(tmp_path / "it's $(not) ~here %41")
    arguments = Handover.of(folder).arguments
    done = subprocess.run(" ".join([sys.executable, *arguments]), shell=True, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert f"cannot reach the study folder. {folder}: " in done.stderr
