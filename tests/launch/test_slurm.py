"""Slurm's commands are stand-ins here. tests/system has the real ones."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import grsm_dist
from grsm_dist.errors import ClusterError
from grsm_dist.launch.slurm import _seconds_in
from grsm_dist.launch.slurm_status import ENDS, STARTS
from tests.support.studies import ROOT, grsm_here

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


@pytest.mark.parametrize(
    ("account", "state", "cause"),
    [("OUT_OF_MEMORY", "failed", "more memory"), ("TIMEOUT", "failed", "time limit"), ("CANCELLED by 9", "ended", "")],
)
def test_the_accounts_tell_of_a_job_that_the_queue_has_forgotten(account, state, cause, queued, program):
    program("squeue")
    asked = program("sacct", f"print('7|{account}|None')")
    job = status()["job"]
    assert (job["state"], job["detail"]) == (state, account.split()[0])
    assert cause in (job["error"] or "")
    assert "--clusters=cluster" in asked()[-1][0]


_KILLED = "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 2026-01-01T00:00:00 {}***\n"


@pytest.mark.parametrize(
    ("log", "state", "cause"),
    [
        ("Error: as a job of release 0.1.0 leaves it\n", "failed", "0.1.0"),
        (f"{STARTS} n1\nError: old\n{STARTS} n1\nnew\n{ENDS} 1\n", "failed", "new"),
        (f"{STARTS} n1\nError: old\n{STARTS} n1\n", "failed", "without warning"),
        (f"{STARTS} n1\n{_KILLED.format('DUE TO TIME LIMIT ')}{ENDS} 143\n", "failed", "time limit"),
        (f"{STARTS} n1\n{_KILLED.format('DUE TO NODE FAILURE, SEE SLURMCTLD LOG ')}", "failed", "nodes was lost"),
        (f"{STARTS} n1\n{_KILLED.format('DUE TO JOB REQUEUE ')}", "ended", ""),
    ],
)
def test_the_log_tells_of_a_job_that_slurm_has_forgotten(log, state, cause, queued, program):
    program("squeue")
    Path("out/slurm-7.log").write_text(log)
    job = status()["job"]
    assert job["state"] == state
    assert cause in (job["error"] or "")


def test_no_driver_starts_beside_a_queued_job(queued):
    before = Path("out/study.json").read_text()
    for command in (["resume", "out"], ["run", "source/study.toml", "--out", "out"]):
        assert "its job 7 is still queued" in grsm_here(*command, "--inline", expect=2).stderr
    with pytest.raises(grsm_dist.GrsmError, match="its job 7 is still queued"):
        grsm_dist.run("source/study.toml", out="out", inline=True)
    assert Path("out/study.json").read_text() == before


def test_no_driver_starts_while_slurm_is_silent_unless_the_log_shows_the_jobs_end(queued, program):
    program("squeue", "sys.exit('Unable to contact slurm controller')")
    assert "or remove job.json if you know" in grsm_here("resume", "out", "--inline", expect=2).stderr
    assert "Unable to contact" in grsm_here("cancel", "out", expect=2).stderr
    Path("out/slurm-7.log").write_text(f"{STARTS} n1\n{ENDS} 1\n")
    grsm_here("resume", "out", "--inline")
    assert status()["state"] == "finished"


def test_a_study_can_be_resumed_with_a_warning_on_a_machine_with_no_slurm(queued):
    Path("bin/squeue").unlink()
    assert "cannot tell whether the earlier job 7 has ended" in grsm_here("resume", "out", "--inline").stderr


def test_no_kill_in_a_profile_is_left_out_with_a_warning(submit):
    done = submit(SLURM + 'sbatch = ["--no-kill"]', "--dry-run")
    assert "--no-kill" not in done.stdout
    assert "--no-kill is left out" in done.stderr


@pytest.mark.parametrize(
    "limit", [{"MEM_PER_NODE": "6000"}, {"MEM_PER_CPU": "1500"}, {"MEM_PER_GPU": "3000", "GPUS_ON_NODE": "2"}]
)
def test_runs_are_offered_a_nodes_memory_less_what_ray_needs(limit):
    variables = {f"SLURM_{name}": value for name, value in {"CPUS_ON_NODE": "4", **limit}.items()}
    options = subprocess.check_output([sys.executable, "-m", "grsm_dist.launch.memory"], env=variables, cwd=ROOT)
    store, offered = (int(option.partition(b"=")[2]) for option in options.split())
    assert 410e6 < 6000 * 2**20 - offered - store < 1.2e9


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
