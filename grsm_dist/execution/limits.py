"""The share of this machine that this process may use, by its affinity, its control groups and its Slurm job.

A site's Slurm may enforce a job's share through either of the first two, or not at all. So the least of them counts.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc/self")
_MIB = 2**20


def usable_cpus() -> int:
    # A group's set of CPUs shows in the affinity.
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if quota:
            limits.append(max(1, quota[0] // quota[1]))
    return min(*limits, _slurm_cpus() or limits[0])


def memory_limit() -> int | None:
    """In bytes; None if nothing but the machine's size limits it."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = [limit for group in _control_groups("memory") for name in names for limit in _numbers(group / name)]
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm_cpus()
    limit = min([*limits, megabytes * _MIB] if megabytes else limits, default=math.inf)
    return int(limit) if limit < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") else None


def _slurm_cpus() -> int:
    """Zero outside a job."""
    if _slurm("STEP_NUM_TASKS") > 1:  # `srun` has started others beside us.
        return _slurm("CPUS_PER_TASK") or 1
    # The shell of `salloc` may have only the list for all nodes, such as "4(x2),1".
    return _slurm("CPUS_ON_NODE") or _slurm("JOB_CPUS_PER_NODE")


def _slurm(name: str) -> int:
    """The number that a variable begins with, or zero."""
    number = re.match(r"[0-9]{1,18}", os.environ.get(f"SLURM_{name}", ""))
    return int(number[0]) if number else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups, of version 1 and 2, and of those above them, whose limits bind it too."""
    own = {}
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _text(_PROC / "mountinfo").splitlines():
        fields = line.split(" ")
        root, top, kind, options = fields[3], fields[4], fields[-3], fields[-1]
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A container is shown only its own part of the tree.
            inner = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (top / part for part in (inner, *inner.parents))


def _numbers(*files: Path) -> list[int]:
    """None at all if a file is missing, or says "max" or -1 for no limit."""
    words = " ".join(map(_text, files)).split()
    return list(map(int, words)) if len(words) >= len(files) and all(map(str.isdecimal, words)) else []


def _text(file: Path) -> str:
    with contextlib.suppress(OSError):
        return file.read_text(errors="surrogateescape")
    return ""
