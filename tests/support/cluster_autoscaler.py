"""A head with no CPUs under Ray's real autoscaler, whose nodes are processes on this machine."""

import contextlib
import json
import os
import secrets
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.support.cluster import QUIET
from tests.support.processes import Family, command_of
from tests.support.studies import ROOT, wait_until
from tests.system.servers import free_port, serving

_RAY = [sys.executable, "-m", "ray.scripts.scripts"]
_HEAD_ID = "f" * 51 + "00000"
_SECOND_VERSION = {
    "RAY_enable_autoscaler_v2": "1",
    "RAY_CLOUD_INSTANCE_ID": _HEAD_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": _HEAD_ID,
}


@dataclass(frozen=True)
class GrowingCluster:
    """`flags` and `env` join the command to it. It can add two nodes of one CPU, and drops one that idles for 6 s."""

    flags: list[str]
    env: dict[str, str]
    family: Family

    def workers(self):
        """By command line, since a raylet has a twin for a moment whenever it starts a process."""
        commands = {tuple(command_of(process)) for process in self.family.alive()}
        return sum(command[0].endswith("/raylet") for command in commands if command) - 1

    def status(self):
        command = [*_RAY, "status", *self.flags]
        return subprocess.run(command, env={**os.environ, **self.env}, capture_output=True, text=True).stdout


def _settings(address):
    provider = {
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "gcs_address": address,
        "head_node_id": _HEAD_ID,
        **dict.fromkeys(
            ["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check", "launch_multiple"], True
        ),
    }
    kinds = {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "max_workers": 2},
    }
    steps = ["initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"]
    return {
        "cluster_name": "growing",
        "provider": provider,
        "available_node_types": kinds,
        "head_node_type": "ray.head.default",
        "max_workers": 2,
        "idle_timeout_minutes": 0.1,
        "upscaling_speed": 1.0,
        **{key: {} for key in ("auth", "docker", "file_mounts")},
        **{key: [] for key in ("cluster_synced_files", *(f"{step}_commands" for step in steps))},
    }


@contextlib.contextmanager
def growing_cluster(version):
    env, port = {**QUIET, "RAY_AUTH_TOKEN": secrets.token_hex(16)}, free_port()
    address = f"127.0.0.1:{port}"
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home, Family() as family:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        Path(home, "cluster.json").write_text(json.dumps(_settings(address)))
        variables = {
            **os.environ,
            **env,
            **family.env,
            **(_SECOND_VERSION if version == 2 else {}),
            "HOME": home,
            "RAY_TMPDIR": home,
            "PYTHONPATH": str(ROOT),
            "SPT_NOENV": "1",
            "RAY_FAKE_CLUSTER": "1",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "RAY_START_HOOK": "grsm_dist.execution.ray.internals.choose_ports",
            "RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "1",
        }
        size = ["--num-cpus=0", "--object-store-memory=100000000", "--include-dashboard=false"]
        ports = [f"--port={port}", "--min-worker-port=0", "--max-worker-port=0"]
        command = [*_RAY, "start", "--head", "--block", f"--autoscaling-config={home}/cluster.json", *size, *ports]
        with serving(command, Path(home, "log"), env=variables, cwd=home) as head:
            wait_until(Path(home, "ray/ray_current_cluster").exists, head)
            yield GrowingCluster(["--address", address], env, family)
