"""A two-node Ray cluster for tests."""

import contextlib
import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",
}


class RayCluster:
    """`flags` and `env` join the command to it. Each node has one CPU."""

    def __init__(self, process, env):
        self._process, self.env = process, env
        self.pid = process.pid
        self.address = process.stdout.readline().strip()
        assert self.address, "the cluster did not start"
        self.flags = ["--address", self.address]

    def add_node(self):
        self._order("add")

    def kill_node(self):
        """Kills the oldest node that is not the head."""
        self._order("kill")

    def _order(self, order):
        print(order, file=self._process.stdin, flush=True)
        assert self._process.stdout.readline().strip() == "done"


@contextlib.contextmanager
def ray_cluster():
    env = {**QUIET, "RAY_AUTH_TOKEN": secrets.token_hex(16)}
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        variables = {**os.environ, **env, "HOME": home, "RAY_TMPDIR": home, "PYTHONPATH": ""}
        command = [sys.executable, str(Path(__file__).with_name("cluster_process.py"))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=variables, cwd=home, text=True, **pipes) as process:
            yield RayCluster(process, env)
