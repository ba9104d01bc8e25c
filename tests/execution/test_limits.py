"""A job's share of a machine of 128 cores. The files are laid out as the kernel's cgroup documentation has them."""

import os

import pytest

from grsm_dist.execution import limits

MIB = 2**20
SECOND = "0::/slurm/job_7/step_0", ["/ v2 rw shared:4 - cgroup2 cgroup2 rw"]
FIRST = (
    "4:memory:/job\n3:cpuset:/other\n2:cpu,cpuacct:/job\n0::/",
    ["/ cpu rw - cgroup cgroup rw,cpu,cpuacct", "/ memory rw - cgroup cgroup rw,memory"],
)
CONTAINER = "2:cpu,cpuacct:/docker/abc", ["/docker/abc cpu ro - cgroup cgroup rw,cpu,cpuacct"]


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(128)), raising=False)
    monkeypatch.setattr(limits, "_PROC", tmp_path)


@pytest.mark.parametrize(
    ("layout", "files", "cpus", "memory"),
    [
        (SECOND, {"v2/slurm/job_7/step_0/cpu.max": "max 100000", "v2/slurm/job_7/memory.max": "max"}, 128, None),
        (SECOND, {"v2/slurm/job_7/cpu.max": "450000 100000", "v2/slurm/cpu.max": "900000 100000"}, 4, None),
        (SECOND, {"v2/slurm/job_7/memory.max": 600 * MIB, "v2/slurm/job_8/memory.max": MIB}, 128, 600 * MIB),
        (SECOND, {"v2/cpu.max": "50000 100000"}, 1, None),
        (FIRST, {"cpu/job/cpu.cfs_quota_us": 300000, "cpu/job/cpu.cfs_period_us": 100000}, 3, None),
        (FIRST, {"cpu/job/cpu.cfs_quota_us": -1, "cpu/job/cpu.cfs_period_us": 100000}, 128, None),
        (FIRST, {"memory/job/memory.limit_in_bytes": 700 * MIB}, 128, 700 * MIB),
        (FIRST, {"memory/job/memory.limit_in_bytes": 2**63 - 4096}, 128, None),
        (CONTAINER, {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2, None),
    ],
)
def test_a_control_group_or_one_above_it_limits_the_share(tmp_path, layout, files, cpus, memory):
    groups, mounts = layout
    lines = ["36 27 0:32 " + mount.replace(" ", f" {tmp_path}/", 1) for mount in mounts]
    for name, text in {**files, "cgroup": groups, "mountinfo": "\n".join(lines)}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (limits.usable_cpus(), limits.memory_limit()) == (cpus, memory)


@pytest.mark.parametrize(
    ("variables", "cpus", "memory"),
    [
        ({}, 128, None),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2", "MEM_PER_NODE": "900"}, 8, 900 * MIB),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2", "STEP_NUM_TASKS": "4", "MEM_PER_CPU": "300"}, 2, 600 * MIB),
        ({"JOB_CPUS_PER_NODE": "4(x2),1"}, 4, None),
        ({"CPUS_ON_NODE": "256", "MEM_PER_NODE": "0"}, 128, None),
        ({"CPUS_ON_NODE": "", "MEM_PER_NODE": "lots"}, 128, None),
    ],
)
def test_slurms_variables_limit_the_share(monkeypatch, variables, cpus, memory):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (limits.usable_cpus(), limits.memory_limit()) == (cpus, memory)
