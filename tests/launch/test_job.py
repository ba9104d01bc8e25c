"""What a job runs on the cluster, here in this process and with no Ray."""

import json
import sys
from pathlib import Path

import pytest

from grsm_dist import Study
from grsm_dist.cli import job
from grsm_dist.driver.scheduler import Scheduler
from grsm_dist.errors import StoreAwayError, StoreError
from grsm_dist.execution import backends
from grsm_dist.launch.protocol import OWN_JOB, REQUEUES, STORE_AWAY, STORE_UNREACHED
from tests.support.studies import grsm_here


@pytest.fixture
def drive(submit, program, monkeypatch):
    """Runs the driver of job 7, which Slurm lists as running. Gives its exit code."""
    program("sbatch", "print(7)")
    program("squeue", "print('7|PENDING|Resources')")
    submit('kind = "slurm"')
    program("squeue", "print('7|RUNNING|None')")
    inline = backends.Backend(None, None, True)
    monkeypatch.setattr(backends, "Backend", lambda *_: inline)
    monkeypatch.setattr(job, "_FIRST_PAUSE", 0)

    def run(**variables):
        with monkeypatch.context() as patch:
            for name, value in {OWN_JOB: "", "SLURM_JOB_ID": "7", **variables}.items():
                patch.setenv(name, value)
            patch.setattr(sys, "argv", ["job", "out"])
            with pytest.raises(SystemExit) as ending:
                job.main()
        return ending.value.code

    return run


def fail_with(monkeypatch, owner, name, *errors):
    """The first calls raise these. Gives those that are left."""
    left, original = list(errors), getattr(owner, name)

    def failing(*arguments):
        if left:
            raise left.pop(0)
        return original(*arguments)

    monkeypatch.setattr(owner, name, failing)
    return left


def test_the_jobs_own_driver_starts_and_that_of_an_earlier_job_does_not(drive, capsys):
    assert drive(SLURM_JOB_ID="6") == 2
    assert "its job 7 is still running" in capsys.readouterr().err
    assert drive() == 0
    assert Study.open("out").state == "finished"


def test_only_a_jobs_driver_tells_by_its_exit_code_that_storage_is_away(drive, monkeypatch):
    fail_with(monkeypatch, Scheduler, "run", StoreAwayError("away"), StoreError("denied"), StoreAwayError("away"))
    assert [drive(), drive()] == [STORE_AWAY, 1]
    Path("out/job.json").unlink()
    grsm_here("resume", "out", expect=1)


def test_storage_that_never_answered_is_not_waited_for(drive, monkeypatch):
    fail_with(monkeypatch, job, "_await_folder", StoreAwayError("away"))
    assert drive(**{REQUEUES: "5"}) == STORE_UNREACHED


def test_a_ray_job_starts_its_driver_again_as_often_as_its_profile_allows(drive, submit, monkeypatch):
    sent = json.loads(submit('kind = "ray"\naddress = "127.0.0.1:1"\nrequeues = 2', "--dry-run").stdout)
    variables = sent["job"]["runtime_env"]["env_vars"]
    left = fail_with(monkeypatch, Scheduler, "run", *[StoreAwayError("away")] * 5)
    assert (drive(**variables), len(left)) == (STORE_AWAY, 2)
    assert (drive(**variables), len(left)) == (0, 0)
    assert Study.open("out").state == "finished"
