"""Slurm's commands are stand-ins here. tests/system has the real ones."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from grsm_dist.errors import ClusterError
from grsm_dist.launch.slurm import _seconds_in
from tests.support.studies import grsm_here

SLURM = 'kind = "slurm"\n'
BASH = shutil.which("bash")


@pytest.fixture
def queued(submit, program):
    """The folder `out` has job 7, which waits in the queue."""
    program("sbatch", "print('7;cluster')")
    program("squeue", "print('7|PENDING|Resources')")
    submit(SLURM)


def status(folder="out"):
    return json.loads(grsm_here("status", folder, "--json").stdout)


@pytest.mark.parametrize(
    ("time", "seconds"),
    [("5", 300), ("5:30", 330), ("1:02:03", 3723), ("1-2", 93600), ("1-2:03", 93780), ("1-2:03:04", 93784)],
)
def test_each_of_sbatchs_forms_of_time_is_understood(time, seconds):
    assert _seconds_in(time) == seconds


def test_an_awkward_folder_stays_text_in_the_script(submit, tmp_path):
    out = """it's "a" $(echo >pwned) `echo >pwned`"""
    script = submit(SLURM, "--dry-run", out=out).stdout
    done = subprocess.run([BASH, "-c", script], capture_output=True, text=True)
    assert f"cannot reach the study folder {tmp_path / out}. --out must be on a shared file system" in done.stderr
    assert not list(tmp_path.rglob("pwned"))


@pytest.mark.parametrize("out", ["line\nbreak", "back\\slash"])
def test_a_folder_that_slurm_cannot_name_is_refused(out, submit):
    assert repr(out)[1:] in submit(SLURM, "--dry-run", out=out, expect=2).stderr


def test_a_missing_sbatch_is_named_before_the_folder_is_made(submit):
    assert "there is no sbatch on the PATH" in submit(SLURM, expect=ClusterError.exit_code).stderr
    assert not Path("out").exists()


def test_a_queued_study_counts_as_running_and_is_not_submitted_twice(queued, submit):
    assert status()["state"] == "running"
    assert status()["job"].items() >= {"kind": "slurm", "id": "7", "state": "queued"}.items()
    assert "its job 7 is still queued. Wait for it, or run: grsm cancel out" in submit(SLURM, expect=2).stderr


def test_a_job_that_left_no_log_points_to_the_file_system(queued, program):
    program("squeue", "print('7|FAILED|JobLaunchFailure')")
    assert status()["state"] == "interrupted"
    assert "its node probably cannot reach" in status()["job"]["error"]


def test_status_works_where_slurm_cannot_be_asked(queued):
    Path("bin/squeue").unlink()
    assert "Job 7 (slurm): unknown (there is no squeue" in grsm_here("status", "out").stdout


def test_cancel_leaves_alone_a_job_that_slurm_no_longer_lists_under_our_name(queued, program):
    asked, cancelled = program("squeue"), program("scancel")
    assert "had ended already" in grsm_here("cancel", "out").stdout
    assert f"--name={json.loads(Path('out/job.json').read_text())['name']}" in asked()[-1][0]
    assert not cancelled()


def test_a_copy_of_the_folder_has_no_claim_on_the_job(queued):
    shutil.copytree("out", "copy")
    assert status("copy")["job"] is None
    assert "was not submitted" in grsm_here("cancel", "copy", expect=2).stderr


def test_a_job_record_cannot_pass_options_to_slurm(queued):
    record = json.loads(Path("out/job.json").read_text())
    Path("out/job.json").write_text(json.dumps({**record, "id": "--user=me"}))
    assert "job.json is damaged" in grsm_here("cancel", "out", expect=1).stderr


def test_submitting_again_obeys_the_rules_of_run(queued, submit, program):
    program("squeue")
    assert "holds a different study" in submit(SLURM, "--set", "study.seed=2", expect=2).stderr
    with open("source/sim.py", "a") as file:
        file.write("# mended\n")
    assert "--accept-changes" in submit(SLURM, expect=2).stderr
    submit(SLURM, "--accept-changes", "--set", "study.budget=30")
    assert status()["budget"] == 30
