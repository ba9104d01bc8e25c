"""A real Ray on loopback, whose nodes can be killed and frozen."""

import contextlib
import os
import secrets
import signal
import sys
import tempfile
from pathlib import Path
from unittest import mock

import psutil

from grsm_dist.execution.ray.internals import choosing_ports
from tests.support.cluster import QUIET
from tests.support.processes import command_of

NODES, CPUS = 2, 2
DEAD_AFTER_SECONDS = 10
"""Ray gives up on a node that is silent for about this long. Left alone it takes a minute."""
_STARTS = 3
_HEALTH = {"health_check_period_ms": 1000, "health_check_timeout_ms": 2000, "health_check_failure_threshold": 3}


class Nodes:
    """The head makes no runs, and is never harmed: to lose it is to lose the cluster."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._add(num_cpus=0, include_dashboard=False, _system_config=_HEALTH)
        self.address = cluster.address
        self._started = []
        self.replace_dead()

    def replace_dead(self):
        # A dead raylet must be reaped, as `ray start` would have it, or its workers take it for alive and stay.
        self._started = [process for process in self._started if process.poll() is None]
        self.raylets = [psutil.Process(process.pid) for process in self._started]
        while len(self.raylets) < NODES:
            self._started.append(self._add_worker_node().all_processes["raylet"][0].process)
            self.raylets.append(psutil.Process(self._started[-1].pid))

    def _add_worker_node(self):
        """Now and then a node never joins. That is no fault of the study, so another is started, as a cloud would."""
        for _ in range(_STARTS - 1):
            before = set(psutil.Process().children())
            try:
                return self._add(num_cpus=CPUS)
            except Exception as error:  # Ray raises nothing more particular.
                print(f"A node did not start, and is replaced: {error}", file=sys.stderr)
                for process in set(psutil.Process().children()) - before:
                    send(_tree(process), signal.SIGKILL)
        return self._add(num_cpus=CPUS)

    def _add(self, **options):
        with choosing_ports():
            # Unless this port is named, Ray forgets the one chosen for it, and gives the agent only 15 s to start.
            return self._cluster.add_node(
                wait=False, object_store_memory=10**8, dashboard_agent_listen_port=0, **options
            )


@contextlib.contextmanager
def ray_nodes():
    """Processes that are started meanwhile can join it."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # Without SPT_NOENV, Ray's process titles overwrite the variable by which leftovers are found.
        private = {"RAY_AUTH_TOKEN": secrets.token_hex(16), "HOME": home, "RAY_TMPDIR": home, "SPT_NOENV": "1"}
        with mock.patch.dict(os.environ, QUIET | private):
            from ray.cluster_utils import Cluster  # Ray reads those variables as it is imported.

            cluster = Cluster()
            try:
                yield Nodes(cluster)
            finally:
                cluster.shutdown()


def freeze(raylet):
    """Stops every process of a node, and gives them."""
    frozen = []
    while found := list({*_tree(raylet), *started_by(raylet, psutil.pids())}.difference(frozen)):
        send(found, signal.SIGSTOP)
        frozen += found
    return frozen


def started_by(raylet, pids):
    """Those of the processes that belong to a node. A simulator is no descendant of it, but inherits this variable."""
    found = []
    for pid in pids:
        with contextlib.suppress(psutil.Error, OSError):
            if (process := psutil.Process(pid)).environ().get("RAY_RAYLET_PID") == str(raylet.pid):
                found.append(process)
    return found


def busy_workers(raylet):
    return [process for process in _tree(raylet) if "".join(command_of(process)).startswith("ray::grsm")]


def send(processes, number):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def _tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []
