import json
import os
import socket
import sys

import pytest

from tests.support.studies import grsm_here, write_study


@pytest.fixture(autouse=True)
def apart(tmp_path, monkeypatch):
    """No test finds the user's token, a real sbatch or kubectl, or a proxy."""
    (tmp_path / "bin").mkdir()
    for name in [name for name in os.environ if name.upper().startswith(("RAY_", "AWS_")) or "PROXY" in name.upper()]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def submit(tmp_path):
    """Submits the tests' usual study with a profile of this text."""
    study = write_study(tmp_path / "source")

    def run(profile, *flags, out="out", expect=0):
        (tmp_path / "profile.toml").write_text(profile)
        return grsm_here("submit", study, "--out", out, "--to", "profile.toml", *flags, expect=expect)

    return run


@pytest.fixture
def program(tmp_path):
    """Puts a stand-in for a cluster's command on the PATH. Gives a function that lists the calls so far."""

    def install(name, body=""):
        log = tmp_path / f"{name}.calls"
        log.touch()
        (tmp_path / "bin" / name).write_text(
            f"#!{sys.executable} -IS\nimport json, sys\narguments, text = sys.argv[1:], sys.stdin.read()\n"
            f"print(json.dumps([arguments, text]), file=open({str(log)!r}, 'a'), flush=True)\n{body}\n"
        )
        (tmp_path / "bin" / name).chmod(0o755)
        return lambda: [json.loads(line) for line in log.read_text().splitlines()]

    return install


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
