"""A Ray cluster on this machine, to practise submitting to. It listens on loopback only.

python cluster/practice.py start    a head and two nodes; writes a profile for them
python cluster/practice.py add      one more node
python cluster/practice.py stop     ends those processes, and no other Ray
"""

import argparse
import contextlib
import importlib.util
import json
import os
import secrets
import shlex
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

_START_SECONDS, _STOP_SECONDS = 300, 20
_NODE_OPTIONS = ["--block", "--object-store-memory=1000000000", "--min-worker-port=0", "--max-worker-port=0"]
# The variable that keeps Ray on loopback also makes `ray start --address` refuse, so that one check is lifted.
RAY_ON_LOOPBACK = """
from ray._private import ray_constants, services
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda *_: "127.0.0.1"
from ray.scripts.scripts import main
main()
"""
_FIND_HOOK = f"import sys; sys.path.insert(0, {str(Path(__file__).resolve().parents[1])!r})"


def start(folder: Path, port: int, cpus: int) -> None:
    if importlib.util.find_spec("aiohttp") is None:
        sys.exit("Error: Ray Jobs is not installed. Run: pip install 'grsm-dist[cluster]'")
    if _processes(folder):
        sys.exit(f"Error: the practice cluster in {folder} is running already. Stop it first")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            sys.exit(f"Error: cannot use port {port}: {error}. Choose another with --port")
    stop(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "token").touch(mode=0o600, exist_ok=False)
    (folder / "token").write_text(secrets.token_hex(32))
    # Ray's sockets need a short path. A head with this file in its home asks no cloud metadata service who it is.
    scratch = Path(tempfile.mkdtemp(prefix="grsm-practice-", dir="/tmp"))
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    (folder / "scratch").symlink_to(scratch)
    try:
        head = ["--head", "--port=0", "--num-cpus=0", "--no-monitor", "--include-dashboard=true"]
        home = {"HOME": str(scratch), "PYTHONUSERBASE": site.getuserbase()}
        _start_nodes(folder, 1, [*head, "--dashboard-host=127.0.0.1", f"--dashboard-port={port}"], home)
        add(folder, cpus, count=2)
    except BaseException:
        stop(folder)
        raise
    keys = {"kind": "ray", "address": f"http://127.0.0.1:{port}", "token_file": "token", "python": sys.executable}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    (folder / "profile.toml").write_text("".join(lines), encoding="utf-8")
    print(f"A head and two nodes are running. The dashboard is at {keys['address']}, and its token in {folder}/token.")
    print(f"Try: grsm submit examples/inventory.toml --out runs/first --to {shlex.quote(f'{folder}/profile.toml')}")


def add(folder: Path, cpus: int, count: int = 1) -> None:
    if not _processes(folder):
        sys.exit(f"Error: no practice cluster is running in {folder}. Start one first")
    address = (folder / "scratch" / "head" / "ray_current_cluster").read_text()
    _start_nodes(folder, count, [f"--address={address}", f"--num-cpus={cpus}"], {})


def stop(folder: Path) -> int:
    """Gives the number of nodes that were running."""
    running = _processes(folder)
    for number in (signal.SIGTERM, signal.SIGKILL):
        for pid in _processes(folder):
            with contextlib.suppress(ProcessLookupError):
                (os.kill if number == signal.SIGTERM else os.killpg)(pid, number)
        deadline = time.monotonic() + _STOP_SECONDS
        while _processes(folder) and time.monotonic() < deadline:
            time.sleep(0.2)
    if scratch := _scratch(folder):
        shutil.rmtree(scratch, ignore_errors=True)
        for name in ("scratch", "token", "profile.toml"):
            (folder / name).unlink(missing_ok=True)
    return len(running)


def _scratch(folder: Path) -> Path | None:
    link = folder / "scratch"
    return link.readlink() if link.is_symlink() and link.readlink().name.startswith("grsm-practice-") else None


def _processes(folder: Path) -> list[int]:
    """Our nodes. Process ids are used again, so each must still have this cluster's scratch folder as an argument."""
    scratch = _scratch(folder)
    found = []
    for log in scratch.glob("node-*.log") if scratch else ():
        pid = log.stem.removeprefix("node-")
        with contextlib.suppress(psutil.Error):
            if any(word.startswith(f"--temp-dir={scratch}") for word in psutil.Process(int(pid)).cmdline()):
                found.append(int(pid))
    return found


def _start_nodes(folder: Path, count: int, options: list[str], more_variables: dict[str, str]) -> None:
    scratch = (folder / "scratch").readlink()
    variables = {
        **{name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"},
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": (folder / "token").read_text(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_START_HOOK": "grsm_dist.execution.ray.internals.choose_ports",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "1",
        "RAY_raylet_start_wait_time_s": str(_START_SECONDS),
        "PYTHONUNBUFFERED": "1",
        **more_variables,
    }
    ray = [sys.executable, "-c", _FIND_HOOK + RAY_ON_LOOPBACK]
    nodes = {}
    for _ in range(count):
        # Nodes that share a folder and start together take the same socket.
        own = scratch / "head" if "--head" in options else tempfile.mkdtemp(prefix="n", dir=scratch)
        command = [*ray, "start", f"--temp-dir={own}", *_NODE_OPTIONS, *options]
        with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
            pipes = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            node = subprocess.Popen(command, cwd=scratch, env=variables, start_new_session=True, **pipes)
        nodes[Path(file.name).rename(scratch / f"node-{node.pid}.log")] = node
    deadline = time.monotonic() + _START_SECONDS
    for log, node in nodes.items():
        while "block forever" not in (said := log.read_text(errors="replace")):
            if node.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"Error: Ray did not start. It said:\n{said[-2000:]}")
            time.sleep(0.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["start", "add", "stop"])
    parser.add_argument("--dir", type=Path, default=Path("runs/practice"), help="for its profile; runs/practice")
    parser.add_argument("--port", type=int, default=8265, help="of the dashboard and Ray Jobs; 8265")
    parser.add_argument("--cpus", type=int, default=1, help="of each node; 1")
    given = parser.parse_args()
    if given.cpus < 1 or given.port < 1:
        parser.error("--cpus and --port must be 1 or more")
    try:
        if given.action == "start":
            start(given.dir, given.port, given.cpus)
        elif given.action == "add":
            add(given.dir, given.cpus)
            print("One more node has joined.")
        else:
            print("Stopped." if stop(given.dir) else f"No practice cluster was running in {given.dir}.")
    except OSError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
