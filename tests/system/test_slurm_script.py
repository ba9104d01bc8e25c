"""The job's script and `status` on a real Slurm. Ray and the driver are stand-ins, which fail when they are told to."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from grsm_dist.launch.protocol import STORE_AWAY, STORE_UNREACHED
from tests.support.studies import grsm_here, wait_until
from tests.system.slurm_server import clear_queue, restart, slurm, slurm_server
from tests.system.submitted import HeldStudy, write_profile

_PYTHON = """#!/bin/bash
cd {folder}
if [[ $2 == ray.scripts.scripts ]]; then
    [[ -f no-ray-on-$SLURMD_NODENAME ]] && echo 'No module named ray' && exit 1
    ./raylet 600 & ./gcs_server 600 &
    trap 'kill $(jobs -p)' EXIT
    for option; do [[ $option == --temp-dir=* ]] && ray=${{option#*=}}; done
    mkdir "$ray" && echo 127.0.0.1:1 >"$ray/ray_current_cluster"
    echo "$@" >"options-$SLURMD_NODENAME"
    touch "ray-on-$SLURMD_NODENAME"
    wait
elif [[ $3 == grsm_dist.cli.job ]]; then
    until [[ -f driver ]]; do sleep 0.2; done
    source driver
else
    exec {python} "$@"
fi
"""


@pytest.fixture(scope="module")
def server():
    with slurm_server():
        yield


@pytest.fixture
def study(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("raylet", "gcs_server"):
        shutil.copy(shutil.which("sleep"), name)
    Path("python").write_text(_PYTHON.format(folder=shlex.quote(str(tmp_path)), python=shlex.quote(sys.executable)))
    Path("python").chmod(0o755)
    yield HeldStudy.write(tmp_path, tmp_path / "out")
    clear_queue()


def submit(study, *options, **keys):
    """Held, so that `submit` does not watch it."""
    keys = {"kind": "slurm", "python": os.path.abspath("python"), "sbatch": ["--hold", *options], **keys}
    grsm_here("submit", study.file, "--out", study.out, "--to", write_profile(Path("slurm.toml"), **keys))
    return study.status()["job"]["id"]


def start(study, *options, **keys):
    slurm("scontrol", "release", job := submit(study, *options, **keys))
    return job


def wait_for(study, state):
    wait_until(lambda: study.status()["job"]["state"] == state)
    return study.status()["job"]


def wait_for_requeue(study, job, count=1):
    wait_until(lambda: re.search(f"(?s)JobState=PENDING.*Restarts={count}", slurm("scontrol", "show", "job", job)))
    assert study.status()["state"] == "running"


def wait_for_ray(study):
    study.wait(lambda: Path("ray-on-n1").exists() and Path("ray-on-n2").exists(), seconds=60)


def test_a_job_that_loses_its_first_node_gives_the_others_back_and_is_requeued(study, monkeypatch):
    monkeypatch.setenv("SBATCH_NO_KILL", "set")
    job = start(study, nodes=2)
    wait_for_ray(study)
    slurm("scontrol", "update", "node=n1", "state=down", "reason=lost")
    try:
        wait_for_requeue(study, job)
        assert slurm("sinfo", "--noheader", "--nodes=n2", "--format=%T") == "idle"
    finally:
        subprocess.run(["scontrol", "update", "node=n1", "state=resume"])  # It may be back by itself.


@pytest.mark.parametrize(
    ("option", "outer"),
    [("--gpus=2", {}), ("--mem-per-cpu=2000", {"SLURM_JOB_ID": "999", "SLURM_MEM_PER_NODE": "100"})],
    ids=["a total of GPUs", "from inside an allocation"],
)
def test_every_node_gets_its_ray(option, outer, study, monkeypatch):
    for name, value in outer.items():
        monkeypatch.setenv(name, value)
    start(study, option, nodes=2)
    wait_for_ray(study)


def test_each_node_offers_runs_its_memory_less_what_ray_needs(study):
    start(study, "--mem=4000", nodes=2)
    wait_for_ray(study)
    for node in ("n1", "n2"):
        sizes = dict(re.findall(r"--(\S*memory)=(\d+)", Path(f"options-{node}").read_text()))
        assert 2e9 < int(sizes["memory"]) < 4000 * 2**20 - int(sizes["object-store-memory"]) - 410e6


@pytest.mark.parametrize(
    ("setup", "cause"),
    [("export SLURM_GPUS=9", "srun: error"), ("touch no-ray-on-n2", "Ray did not start on n2: No module named ray")],
)
def test_a_job_that_cannot_use_its_other_nodes_gives_them_back_and_says_why(setup, cause, study):
    start(study, nodes=2, setup=[setup])
    assert cause in wait_for(study, "failed")["error"]
    assert slurm("sinfo", "--noheader", "--format=%T") == "idle"


def test_a_job_whose_other_nodes_stop_working_requeues_itself(study):
    job = start(study, nodes=2, setup=["echo >shell $$"])
    wait_for_ray(study)
    wait_until(lambda: any("joined" in path.read_text() for path in _said_by_srun()))
    slurm("scancel", "--signal=KILL", f"{job}.0")
    wait_for_requeue(study, job)
    assert "Ray has ended on another node" in Path(study.status()["job"]["log"]).read_text()


def _said_by_srun():
    files = Path(f"/proc/{Path('shell').read_text().strip()}/fd").iterdir()
    return [path for path in files if path.resolve().name == "srun.log"]


def test_a_job_whose_storage_is_away_requeues_as_often_as_its_profile_allows(study):
    Path("driver").write_text(f"exit $((${{SLURM_RESTART_COUNT:-0}} == 1 ? {STORE_UNREACHED} : {STORE_AWAY}))")
    job = start(study, requeues=2)
    for count in (1, 2):
        wait_for_requeue(study, job, count)
        restart(job)
    assert "storage is away, and the job has used the 2 requeues" in wait_for(study, "failed")["error"]


def test_the_cause_of_a_failure_outlasts_slurms_memory_of_the_job(study, tmp_path):
    endings = {
        "unreached": (f"echo 'Error: no way to S3'; exit {STORE_UNREACHED}", "failed", "no way to S3"),
        "killed": ("kill -KILL $$", "failed", "the driver was ended by signal 9, perhaps for want of memory"),
        "finished": ("echo 'Error: of a simulator'", "ended", None),
        "cancelled": ("echo 'Error: of a simulator'; scancel $SLURM_JOB_ID; sleep 600", "ended", None),
    }
    studies = {name: HeldStudy.write(tmp_path, tmp_path / name) for name in [*endings, "setup"]}
    Path("driver").write_text('source "${4##*/}.sh"')
    for name, (line, _, _) in endings.items():
        Path(f"{name}.sh").write_text(line)
        start(studies[name])
    endings["setup"] = ("", "failed", "no such module")
    start(studies["setup"], setup=["echo no such module; false"])
    wait_until(lambda: not slurm("squeue", "--noheader"))
    configuration = Path(os.environ["SLURM_CONF"])
    configuration.write_text((before := configuration.read_text()) + "MinJobAge=2\n")
    try:
        slurm("scontrol", "reconfigure")
        wait_until(lambda: not slurm("squeue", "--noheader", "--states=all"))
    finally:
        configuration.write_text(before)
        slurm("scontrol", "reconfigure")
    for name, (_, state, cause) in endings.items():
        job = studies[name].status()["job"]
        assert (job["state"], job["error"] and job["error"].splitlines()[-1]) == (state, cause), job


def test_the_profile_beats_the_shell_whose_other_settings_apply(study, monkeypatch):
    shell = {
        "SBATCH_TIMELIMIT": "7",
        "SBATCH_OUTPUT": "lost",
        "SBATCH_ERROR": "lost",
        "SBATCH_NO_REQUEUE": "1",
        "SBATCH_ARRAY_INX": "1-3",
        "SBATCH_WAIT": "1",
        "SBATCH_PARTITION": "missing",
        "SBATCH_GPUS": "9",
        "SBATCH_MEM_PER_NODE": "99",
        "SBATCH_ACCOUNT": "mine",
    }
    filters = {"SQUEUE_PARTITION": "other", "SQUEUE_USERS": "nobody", "SCANCEL_STATE": "running"}
    with monkeypatch.context() as patch:
        for name, value in {**shell, **filters}.items():
            patch.setenv(name, value)
        job = submit(study, "--partition=main", "--mem-per-cpu=500", "--gpus-per-node=1")
        shown = slurm("scontrol", "show", "job", job).split()
        assert "is cancelled" in grsm_here("cancel", study.out).stdout
    assert {"TimeLimit=01:00:00", "Requeue=1", "Partition=main", "MinMemoryCPU=500M", "Account=mine"} <= set(shown)
    assert {f"Std{name}={study.out}/slurm-{job}.log" for name in ("Out", "Err")} <= set(shown)
    assert not [word for word in shown if word.startswith(("Array", "TresPerJob"))]
    assert not slurm("squeue", "--noheader")


def test_a_job_that_slurm_will_never_start_does_not_count_as_running(study):
    other = subprocess.run(["sbatch", "--parsable", "--hold", "--wrap=true"], capture_output=True, text=True).stdout
    job = start(study, f"--dependency=afterok:{other.strip()}")
    assert study.status()["state"] == "running"
    slurm("scancel", other.strip())
    wait_until(lambda: study.status()["state"] == "interrupted")
    assert "Why it does not go on: Slurm will not start it" in grsm_here("status", study.out).stdout
    assert f"its job {job} is still queued" in grsm_here("resume", study.out, "--inline", expect=2).stderr
