"""The embedded Ray takes only the job's share of the machine."""

import os

import pytest

from tests.support.studies import grsm, sets, write_study


def pin_to_one_cpu():
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two CPUs")
@pytest.mark.parametrize(
    ("confinement", "memory"),
    [
        ({"preexec_fn": pin_to_one_cpu}, ""),
        ({"env": {"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_NODE": "2000"}}, f"{2000 * 2**20:g})"),
    ],
    ids=["affinity", "slurm"],
)
def test_a_confined_job_is_offered_its_share(tmp_path, confinement, memory):
    asks = sets(simulator__cpus=2, simulator__memory="3 GB")
    told = " ".join(
        grsm("run", write_study(tmp_path), "--out", tmp_path / "out", *asks, expect=2, **confinement).stderr.split()
    )
    assert "simulator.cpus = 2 (the most on one node is 1)" in told
    assert f"simulator.memory = 3e+09 (the most on one node is {memory}" in told
