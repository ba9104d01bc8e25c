"""Studies submitted to Ray Jobs, on the practice cluster."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import psutil
import pytest

from grsm_dist import Study
from grsm_dist.errors import ClusterError
from tests.support.studies import ROOT, STUDY, assert_same_result, grsm, grsm_here, wait_until, write_study
from tests.system.s3_server import relay_to
from tests.system.servers import free_port
from tests.system.submitted import AWKWARD, HeldStudy, holds_text, write_profile

REFUSED = ClusterError.exit_code


class Practice:
    def __init__(self, folder):
        self.folder, self.profile = folder, folder / "profile.toml"

    def do(self, action, *flags):
        command = [sys.executable, ROOT / "cluster/practice.py", action, "--dir", self.folder, *flags]
        return subprocess.run(command, capture_output=True, text=True, timeout=700)

    @property
    def token(self):
        return (self.folder / "token").read_text()

    @property
    def gcs_address(self):
        return (self.folder / "scratch/head/ray_current_cluster").read_text()

    def changed_profile(self, path, **changes):
        keys = {**tomllib.loads(self.profile.read_text()), "token_file": str(self.folder / "token"), **changes}
        return write_profile(path, **keys)

    def nodes(self):
        """The `ray start` processes, oldest first."""
        mark = f"--temp-dir={(self.folder / 'scratch').readlink()}"
        found = [p for p in psutil.process_iter(["cmdline"]) if f"start {mark}" in " ".join(p.info["cmdline"] or ())]
        return sorted(found, key=psutil.Process.create_time)

    def processes(self):
        return [process for node in self.nodes() for process in (node, *node.children(recursive=True))]


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def practice(tmp_path_factory, s3):
    """It is started after the S3 server, and so has that server's credentials."""
    pytest.importorskip("aiohttp")
    cluster = Practice(tmp_path_factory.mktemp("practice"))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        started = cluster.do("start", "--port", str(free_port()))
    try:
        assert started.returncode == 0, started.stderr
        yield cluster
    finally:
        cluster.do("stop")


def python_that(folder, line):
    path = folder / "python with a twist"
    path.write_text(f"#!/bin/bash\n{line}\n")
    path.chmod(0o755)
    return str(path)


def test_a_study_outlives_the_submitting_process_and_equals_the_local_one(practice, tmp_path, local_result):
    # This Python has our dependencies, but reads no .pth file, so it finds no editable grsm-dist.
    packages = shlex.quote(sysconfig.get_path("purelib"))
    bare = python_that(tmp_path, f'PYTHONPATH={packages} exec {shlex.quote(sys.executable)} -S "$@"')
    study = HeldStudy.write(tmp_path)
    profile = practice.changed_profile(tmp_path / "ray.toml", python=bare)
    job = study.submit(profile, cwd=tmp_path)["job"]
    shutil.rmtree(study.file.parent)
    study.wait_for_stall()
    assert (study.status()["state"], study.status()["job"]["state"]) == ("running", "running")
    assert not any(practice.token in " ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"]))
    study.release()
    study.wait_for_end()

    assert_same_result(study.out, local_result)
    assert not holds_text(study.out, practice.token)
    assert holds_text(logs := practice.folder / "scratch/head/session_latest/logs", job["id"])
    assert not holds_text(logs, practice.token)
    log_command = [sys.executable, "-m", "ray.scripts.scripts", *shlex.split(job["log"])[1:]]
    variables = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": practice.token, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    assert "Finished: 3 of 3" in subprocess.run(log_command, env=variables, capture_output=True, text=True).stdout


def test_a_cancelled_study_on_s3_continues_when_it_is_submitted_again(practice, tmp_path, local_result):
    study = HeldStudy.write(tmp_path, f"s3://studies/submitted/{AWKWARD}")
    first = study.submit(practice.profile)["job"]
    study.wait_for_stall()
    again = grsm_here("submit", study.file, "--out", study.out, "--to", practice.profile, expect=2)
    assert f"job {first['id']} is still running" in again.stderr
    grsm_here("cancel", study.out)
    assert (study.status()["state"], study.status()["job"]["detail"]) == ("interrupted", "STOPPED")
    stored, called = len(study.stored()), len(study.calls())

    study.release()
    assert study.submit(practice.profile)["job"]["id"] != first["id"]
    study.wait_for_end()
    assert_same_result(study.out, local_result)
    assert len(study.calls()) - called == len(study.stored()) - stored
    assert study.submit(practice.profile)["job"] is None


def test_a_job_whose_storage_stays_away_starts_its_driver_again(practice, tmp_path, local_result):
    study = HeldStudy.write(tmp_path, "s3://studies/job-away")
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        keys = {"env.AWS_ENDPOINT_URL": relay.url, "env.GRSM_STORAGE_WAIT": "1"}
        job = study.submit(practice.changed_profile(tmp_path / "ray.toml", **keys))["job"]
        log = practice.folder / f"scratch/head/session_latest/logs/job-driver-{job['id']}.log"
        study.wait_for_stall()
        relay.fault = "slow down"
        study.release()
        study.wait(lambda: "The job tries again" in log.read_text())
        relay.fault = None
        study.wait_for_end()
    assert_same_result(study.out, local_result)


def test_files_pip_and_env_take_effect_on_the_workers(practice, tmp_path):
    with zipfile.ZipFile(tmp_path / "only_here-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("only_here.py", "VALUE = 100")
        wheel.writestr("only_here-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: only_here\nVersion: 1.0\n")
        wheel.writestr(
            "only_here-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
        wheel.writestr("only_here-1.0.dist-info/RECORD", "")
    simulator = """
import os
def simulate(x, seed):
    import only_here
    total = only_here.VALUE + int(open("data/number").read()) + int(os.environ["NUMBER"])
    return {"cost": x["a"] ** 2, "load": 0, "total": total, "sees_token": int("RAY_AUTH_TOKEN" in os.environ)}
"""
    pip = json.dumps(["--no-index", f"--find-links={tmp_path}", "only_here"])
    keys = f'[simulator]\nfiles = ["data/"]\npip = {pip}\nenv = {{ NUMBER = "3" }}'
    study = HeldStudy(tmp_path, str(tmp_path / "out"))
    write_study(study.file.parent, simulator, STUDY.replace("[simulator]", keys))
    (study.file.parent / "data").mkdir()
    (study.file.parent / "data/number").write_text("20")
    study.submit(practice.profile, "--set", "study.macroreplicates=1")
    shutil.rmtree(study.file.parent)
    study.wait_for_end()
    runs = Study.open(study.out).runs
    assert (set(runs.status), set(runs.y_total), set(runs.y_sees_token)) == ({"ok"}, {123}, {0})


def failure_of(study, profile):
    """What the user is told: by `submit`, or by `status` on a machine so slow that `submit` has returned by then."""
    command = [sys.executable, "-m", "grsm_dist", "submit", study.file, "--out", study.out, "--to", profile]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0 or "job" in done.stderr, done.stderr
    study.wait(lambda: study.status()["job"]["state"] == "failed")
    cause = study.status()["job"]["error"]
    assert done.returncode == 0 or (done.returncode == REFUSED and cause in done.stderr)
    return cause


def test_a_folder_that_the_driver_cannot_reach_is_named(practice, tmp_path):
    study = HeldStudy.write(tmp_path, "s3://studies/out-of-reach")
    elsewhere = {"env.AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}"}
    cause = failure_of(study, practice.changed_profile(tmp_path / "ray.toml", **elsewhere))
    assert "cannot reach the study folder. s3://studies/out-of-reach" in cause


def test_a_driver_with_another_python_than_the_cluster_is_told_both_versions(practice, tmp_path):
    pretence = (
        "import ray._private.utils as u, ray, runpy, sys; u.compute_version_info = lambda: (ray.__version__, '3.99.0');"
        "del sys.argv[:2]; runpy.run_module(sys.argv[0], run_name='__main__')"
    )
    other = python_that(tmp_path, f'exec {shlex.join([sys.executable, "-c", pretence])} "$@"')
    cause = failure_of(HeldStudy.write(tmp_path), practice.changed_profile(tmp_path / "ray.toml", python=other))
    assert "3.99.0" in cause
    assert ".".join(map(str, sys.version_info[:3])) in cause


def test_a_wrong_token_is_refused_and_leaves_no_folder(practice, tmp_path):
    (tmp_path / "token").write_text("not-the-token")
    profile = practice.changed_profile(tmp_path / "ray.toml", token_file="token")
    done = grsm_here("submit", write_study(tmp_path), "--out", tmp_path / "out", "--to", profile, expect=REFUSED)
    assert "refused the token" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("mistake", "cause"), [("token", "refused the token"), ("no token", "token"), ("dashboard", "not a Ray head")]
)
def test_run_gives_the_cause_when_it_cannot_join(practice, tmp_path, mistake, cause):
    dashboard = tomllib.loads(practice.profile.read_text())["address"].removeprefix("http://")
    address = dashboard if mistake == "dashboard" else practice.gcs_address
    token = {"token": "not-the-token", "no token": ""}.get(mistake, practice.token)
    env = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": token,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "HOME": tmp_path,
    }
    done = grsm("run", write_study(tmp_path), "--out", tmp_path / "out", "--address", address, env=env, expect=REFUSED)
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not token or token not in done.stderr


def test_a_node_that_joins_in_mid_study_gets_work_and_a_lost_one_costs_nothing(practice, tmp_path, local_result):
    study = HeldStudy.write(tmp_path)
    study.submit(practice.profile)
    study.wait(lambda: len(study.calls()) == 12 + 2)  # Both nodes are held up, so only a third can start a run.
    assert practice.do("add").returncode == 0
    study.wait(lambda: len(study.calls()) == 12 + 3)
    for process in practice.nodes()[1].children():
        process.kill()
    study.wait(lambda: "lost" in set(Study.open(study.out).runs.status))
    study.release()
    study.wait_for_end()

    assert study.stored().sort_values("started").iloc[12:].node.nunique() == 2  # The survivor and the newcomer.
    assert_same_result(study.out, local_result)


def test_the_practice_cluster_keeps_to_loopback_and_stops_only_itself(practice, cluster, tmp_path):
    assert "running already" in practice.do("start").stderr
    processes, others = practice.processes(), psutil.Process(cluster.pid).children()
    ours = {process.pid for process in processes}
    hosts = {c.laddr.ip for c in psutil.net_connections("tcp") if c.status == psutil.CONN_LISTEN and c.pid in ours}
    assert hosts
    assert hosts <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    scratch = (practice.folder / "scratch").readlink()

    assert practice.do("stop").stdout == "Stopped.\n"
    wait_until(lambda: not any(map(is_running, processes)))
    assert not scratch.exists()
    assert others
    assert all(map(is_running, others))
