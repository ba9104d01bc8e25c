"""A real Slurm on loopback, apart from any that the machine has. Its two nodes have two CPUs and a mock GPU each."""

import contextlib
import os
import runpy
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.support.studies import ROOT, wait_until
from tests.system.servers import free_port, serving

_CONFIGURATION = """
ClusterName=tests
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MessageTimeout=60
ReturnToService=2
GresTypes=gpu
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[1]} CPUs=2 RealMemory=8000 Gres=gpu:1
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[2]} CPUs=2 RealMemory=8000 Gres=gpu:1
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
"""

# Python, except that `ray start` stays on loopback and its head asks no metadata service who it is.
_PYTHON = """#!/bin/bash
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 HOME={folder}
[[ $2 == ray.scripts.scripts ]] && set -- -c {ray_on_loopback} "${{@:3}}"
exec {python} "$@"
"""


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.strip()


@contextlib.contextmanager
def slurm_server():
    """Gives the `python` for a profile. Slurm's commands reach this Slurm for the length of the context."""
    path = f"{os.environ['PATH']}:/usr/sbin"
    programs = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")}
    if not all(programs.values()) or os.geteuid():
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        python = _lay_out(folder)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_"))]:
            patch.delenv(name)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def start(name, *options):
            return stack.enter_context(serving([programs[name], *options], folder / f"{name}.log"))

        munge_files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *munge_files)
        wait_until((folder / "munge.socket").exists, munged)
        controller = start("slurmctld", "-D")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-N", node)
        sinfo = ["sinfo", "--noheader", "--Node", "--format=%T"]
        wait_until(lambda: subprocess.run(sinfo, capture_output=True).stdout.split() == [b"idle"] * 2, controller)
        try:
            yield python
        finally:
            clear_queue()


def restart(job, *settings):
    """Cuts short the two minutes for which Slurm keeps a requeued job waiting.

    A node refuses a job whose credential is from the same second in which it revoked the last one. The job then fails
    before its script runs, and slurmctld logs "Job credential revoked". The two minutes keep users clear of that.
    """
    wait_until(lambda: slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T") == "PENDING")
    time.sleep(1)
    slurm("scontrol", "update", f"job={job}", "StartTime=now", *settings)


def clear_queue():
    for job in slurm("squeue", "--noheader", "--format=%i").split():
        slurm("scancel", job)
    wait_until(lambda: not slurm("squeue", "--noheader"))


def _lay_out(folder):
    folder.chmod(0o755)
    for name in ("state", "spool-n1", "spool-n2"):
        (folder / name).mkdir()
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, ports=[free_port() for _ in range(3)]))
    (folder / "gres.conf").write_text("Name=gpu File=/dev/zero\n")
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    ray_on_loopback = shlex.quote(runpy.run_path(str(ROOT / "cluster/practice.py"))["RAY_ON_LOOPBACK"])
    python = folder / "python"
    python.write_text(
        _PYTHON.format(folder=folder, ray_on_loopback=ray_on_loopback, python=shlex.quote(sys.executable))
    )
    python.chmod(0o755)
    return python
