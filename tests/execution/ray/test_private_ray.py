"""The embedded Ray keeps to itself, with none of the help that the environment of the tests may give it."""

import ipaddress
import json
import os
from unittest import mock

import grpc
import pytest

from grsm_dist import Study
from tests.support.processes import Family
from tests.support.studies import ROOT, SIMULATOR, finish, sets, start, wait_until, write_study

# Loaded by every Python process of the study. It stops a call to anywhere but loopback before the call is made.
WATCH = """
import ipaddress, json, os, socket, sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto", "socket.sendmsg"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host is None or (event == "socket.bind" and host in ("", "0.0.0.0", "::")):
        return  # Not an address, or a look for a free port. The test itself looks at what listens.
    try:
        inside = ipaddress.ip_address(host).is_loopback
    except ValueError:
        inside = host in ("localhost", socket.gethostname())
    note(event=event, host=host, inside=inside)
    if not inside:
        raise PermissionError(f"{event} to {host}")

def note(**entry):
    with open(os.environ["WATCH_LOG"], "a") as log:
        log.write(json.dumps({**entry, "process": " ".join(sys.orig_argv)[:300]}) + "\\n")

note(event="loaded", inside=True)
sys.addaudithook(watch)
"""

WAITS = (
    SIMULATOR.replace("simulate", "bowl")
    + """
def simulate(x, seed, gate):
    open(gate + "/ready", "w").close()
    while not os.path.exists(gate + "/go"):
        time.sleep(0.02)
    return {**bowl(x, seed), "home": os.environ["HOME"], "has_token": "RAY_AUTH_TOKEN" in os.environ}
"""
)


CALLS = {"gcs_server": "InternalKVGcsService/InternalKVKeys", "raylet": "NodeManagerService/GetSystemConfig"}


def refusal_of(port, call, metadata):
    channel = grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)])
    with channel, pytest.raises(grpc.RpcError) as refusal:
        channel.unary_unary(f"/ray.rpc.{call}")(b"", metadata=metadata, timeout=60)
    return refusal.value.code()


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_it_listens_on_loopback_needs_a_token_and_calls_nobody(tmp_path):
    home, log = tmp_path / "home", tmp_path / "sockets.jsonl"
    home.mkdir()
    (tmp_path / "hook").mkdir()
    (tmp_path / "hook" / "sitecustomize.py").write_text(WATCH)
    bare = {name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "AWS_"))}
    env = {"HOME": str(home), "WATCH_LOG": str(log), "PYTHONPATH": f"{tmp_path / 'hook'}{os.pathsep}{ROOT}"}
    flags = ["--out", tmp_path / "out", "--workers", 1, *sets(simulator__params__gate=tmp_path)]

    with Family() as family:
        with mock.patch.dict(os.environ, bare, clear=True):
            driver = start("run", write_study(tmp_path, WAITS), *flags, env={**env, **family.env})
        wait_until((tmp_path / "ready").exists, driver)
        sockets = [(process, found) for process in family.alive() for found in process.net_connections("inet")]
        assert [(process.name(), found) for process, found in sockets if not is_loopback(found.laddr.ip)] == []
        listening = [(process.name(), found.laddr.port) for process, found in sockets if found.status == "LISTEN"]
        for server, call in CALLS.items():
            for metadata in ([], [("authorization", "Bearer not-the-token")]):
                # A raylet has a second port, for objects, which does not know the call.
                codes = {refusal_of(port, call, metadata) for name, port in listening if name == server}
                assert codes - {grpc.StatusCode.UNIMPLEMENTED} == {grpc.StatusCode.UNAUTHENTICATED}
        (tmp_path / "go").touch()
        finish(driver)
        family.assert_gone()

    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert [entry for entry in entries if not entry["inside"]] == []
    watched = " ".join(entry["process"] for entry in entries)
    assert all(name in watched for name in ("grsm_dist run", "dashboard.py", "default_worker.py"))
    assert list(home.iterdir()) == []
    runs = Study.open(tmp_path / "out").runs
    assert {json.loads(extra)["home"] for extra in runs.extra} == {str(home)}
    assert not runs.y_has_token.any()
