import json
import os
import re
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from grsm_dist.errors import ClusterError
from tests.support.studies import assert_same_result, grsm_here, wait_until
from tests.system.slurm_server import clear_queue, restart, slurm, slurm_server
from tests.system.submitted import HeldStudy, holds_text, write_profile

MEMORIES = ("memory", "object_store_memory")


@pytest.fixture(scope="module")
def python():
    with slurm_server() as wrapper:
        yield str(wrapper)


@pytest.fixture
def profile(python, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield lambda **keys: write_profile(tmp_path / "slurm.toml", **{"kind": "slurm", "python": python, **keys})
    clear_queue()


def processes_of(job):
    """Each process of this job of our own Slurm."""
    found = []
    for process in psutil.process_iter(["environ", "cmdline"]):
        variables = process.info["environ"] or {}
        if (variables.get("SLURM_JOB_ID"), variables.get("SLURM_CONF")) == (job, os.environ["SLURM_CONF"]):
            command = " ".join(process.info["cmdline"] or [])
            found.append(SimpleNamespace(pid=process.pid, variables=variables, command=command))
    return found


def token_of(job):
    (token,) = {process.variables.get("RAY_AUTH_TOKEN") for process in processes_of(job)} - {None}
    return token


def wait_for_both_nodes(study):
    study.wait_for_stall()
    study.wait(lambda: {call[3] for call in study.calls()} == {"n1", "n2"})


def test_a_study_requeues_at_its_time_limit_and_finishes_with_the_local_result(profile, tmp_path, local_result):
    study = HeldStudy.write(tmp_path)
    comment = """--comment=it's "#1" \\ $(id)"""
    job = study.submit(profile(nodes=2, setup=["set -x", "echo set up"], sbatch=[comment], save_seconds=300))["job"]
    shutil.rmtree(study.file.parent)
    wait_for_both_nodes(study)
    token = token_of(job["id"])
    assert not any(token in process.command for process in processes_of(job["id"]))
    assert slurm("squeue", "--noheader", "--format=%k") == comment.partition("=")[2]

    # Slurm itself sends the signal, at its next look at the time limits.
    slurm("scontrol", "update", f"job={job['id']}", "EndTime=now+240")
    study.wait(lambda: study.status()["job"]["state"] == "queued")
    assert study.status()["state"] == "running"
    assert json.loads(Path(study.out, "study.json").read_text())["state"] == "interrupted"
    wait_until(lambda: not processes_of(job["id"]))
    stored, called = study.stored(), len(study.calls())
    study.release()
    restart(job["id"], "TimeLimit=60")
    study.wait_for_end()

    assert_same_result(study.out, local_result)
    assert len(study.calls()) - called == len(study.stored()) - len(stored)
    assert "Restarts=1" in slurm("scontrol", "show", "job", job["id"])
    log = Path(job["log"]).read_text()
    assert log.splitlines().count("set up") == 2
    assert "The time limit is near" in log
    assert "Error: " not in log
    assert not holds_text(study.out, token)
    assert not list(tmp_path.rglob("pwned"))
    wait_until(lambda: not processes_of(job["id"]))


def test_cancelling_one_of_two_studies_on_the_same_nodes_leaves_the_other_alone(profile, tmp_path, local_result):
    studies = kept, cancelled = HeldStudy.write(tmp_path / "kept"), HeldStudy.write(tmp_path / "cancelled")
    kept_job, cancelled_job = (study.submit(profile(nodes=2))["job"]["id"] for study in studies)
    for study in studies:
        wait_for_both_nodes(study)
    assert slurm("squeue", "--noheader", "--format=%T %N").splitlines() == ["RUNNING n[1-2]"] * 2
    assert token_of(kept_job) != token_of(cancelled_job)
    again = grsm_here("submit", kept.file, "--out", kept.out, "--to", profile(), expect=2)
    assert f"job {kept_job} is still running" in again.stderr
    assert f"job {kept_job} is still running" in grsm_here("resume", kept.out, "--inline", expect=2).stderr

    grsm_here("cancel", cancelled.out)
    assert cancelled.status()["state"] == "interrupted"
    assert cancelled.status()["job"]["detail"] == "CANCELLED"
    wait_until(lambda: not processes_of(cancelled_job))
    for study in studies:
        study.release()
    kept.wait_for_end()

    assert kept.status()["failed_attempts"] == {}
    assert "Restarts=0" in slurm("scontrol", "show", "job", kept_job)
    assert_same_result(kept.out, local_result)
    grsm_here("resume", cancelled.out, "--inline")
    assert_same_result(cancelled.out, local_result)


def raylets_of(job, node):
    ours = (process for process in processes_of(job) if process.variables.get("SLURMD_NODENAME") == node)
    return [process for process in ours if process.command.partition(" ")[0].endswith("/raylet")]


def test_every_node_works_within_its_memory_and_one_whose_ray_ends_joins_again(profile, tmp_path, local_result):
    study = HeldStudy.write(tmp_path)
    outer = {"SLURM_JOB_ID": "999", "SLURM_MEM_PER_NODE": "100"}
    job = study.submit(profile(nodes=2, sbatch=["--gpus=2", "--mem-per-cpu=4000"]), env=outer)["job"]["id"]
    wait_for_both_nodes(study)
    for node in ("n1", "n2"):
        (raylet,) = raylets_of(job, node)
        offered, store = (int(re.search(f"[,=]{name},(\\d+)", raylet.command)[1]) for name in MEMORIES)
        assert 2 * 10**9 < offered < 4000 * 2**20 - store - 410 * 10**6

    called = len(study.calls())
    os.kill(raylet.pid, signal.SIGTERM)  # It leaves in good order, which `ray start --block` takes no notice of.
    study.wait(lambda: "n2" in {call[3] for call in study.calls()[called:]})
    study.release()
    study.wait_for_end()
    assert_same_result(study.out, local_result)


def test_a_refused_job_gives_slurms_reason_and_leaves_no_folder(profile, tmp_path):
    study = HeldStudy.write(tmp_path)
    flags = "--out", study.out, "--to", profile(sbatch=["--partition=missing"])
    refused = grsm_here("submit", study.file, *flags, expect=ClusterError.exit_code)
    assert "invalid partition" in refused.stderr.lower()
    assert not Path(study.out).exists()


def test_a_job_that_fails_at_once_gives_the_cause(profile, tmp_path):
    study = HeldStudy.write(tmp_path)
    flags = "--out", study.out, "--to", profile(python="/missing/python")
    failed = grsm_here("submit", study.file, *flags, expect=ClusterError.exit_code)
    assert "/missing/python cannot import grsm_dist" in failed.stderr
    assert "/missing/python cannot import grsm_dist" in study.status()["job"]["error"]


def test_a_queued_job_is_shown_and_can_be_cancelled(profile, tmp_path):
    study = HeldStudy.write(tmp_path)
    job = study.submit(profile(sbatch=["--hold"]))["job"]
    shown = grsm_here("status", study.out).stdout
    assert f"Job {job['id']} (slurm): queued (PENDING, JobHeldUser)" in shown
    assert f"{study.out}/slurm-{job['id']}.log" in shown
    assert "is cancelled" in grsm_here("cancel", study.out).stdout
    assert "had ended already" in grsm_here("cancel", study.out).stdout
    assert not slurm("squeue", "--noheader")


def test_a_job_whose_ray_head_dies_requeues_itself(profile, tmp_path):
    study = HeldStudy.write(tmp_path)
    job = study.submit(profile(save_seconds=40))["job"]
    study.wait_for_stall()
    (server,) = [process for process in processes_of(job["id"]) if "/gcs/gcs_server" in process.command]
    os.kill(server.pid, signal.SIGKILL)
    study.wait(lambda: study.status()["job"]["state"] == "queued")
    assert "Ray's head has ended" in Path(job["log"]).read_text()
    assert len(study.stored()) >= 8
