"""`submit`, `status` and `cancel` against a real API server. The tests set the statuses that an operator would."""

import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest

from grsm_dist.errors import ClusterError
from tests.support.studies import ROOT, assert_same_result, grsm_here, write_study
from tests.system.kubernetes_server import create, kubectl, kubernetes_server, set_status

PROFILE = 'kind = "kuberay"\nimage = "grsm:1"\nvolume = {{ claim = "studies", path = "{}" }}\n'
RUNNING = {"jobDeploymentStatus": "Running", "jobStatus": "RUNNING"}
NO_IMAGE = {"waiting": {"reason": "ImagePullBackOff", "message": "no access"}}


@pytest.fixture(scope="module", autouse=True)
def server(tmp_path_factory):
    with kubernetes_server(tmp_path_factory.mktemp("kubernetes")):
        yield


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(keys="", profile=None, expect=0):
        Path("lab.toml").write_text(profile or PROFILE.format(tmp_path) + keys)
        done = grsm_here("submit", write_study(tmp_path), "--out", "out", "--to", "lab.toml", "--json", expect=expect)
        return json.loads(done.stdout)["error" if expect else "job"]

    return run


def status():
    return json.loads(grsm_here("status", "out", "--json").stdout)


def spec_of(job, *place):
    return json.loads(kubectl("get", "rayjob", job["id"], "--output=json", *place))["spec"]


def pod(name, labels, state=None, **status):
    create("Pod", name, labels=labels, spec={"containers": [{"name": "ray", "image": "grsm:1"}]})
    container = {"name": "ray", "image": "grsm:1", "imageID": "", "ready": False, "restartCount": 0, "state": state}
    set_status("pod", name, **{"phase": "Pending", "containerStatuses": [container] if state else [], **status})


def test_a_job_is_followed_and_deleted_in_the_context_that_it_was_made_in(submit, local_result):
    job = submit()
    assert (job["state"], job["detail"]) == ("queued", "New")
    assert shlex.split(job["log"]) == ["kubectl", "--context=lab", "--namespace=lab", "logs", f"job/{job['id']}"]
    set_status("rayjob", job["id"], **RUNNING)
    kubectl("config", "use-context", "away")
    try:
        assert (status()["state"], status()["job"]["state"]) == ("running", "running")
        assert "is still running" in grsm_here("resume", "out", "--inline", expect=2).stderr
        assert "is cancelled" in grsm_here("cancel", "out").stdout
    finally:
        kubectl("config", "use-context", "lab")
    assert job["id"] not in kubectl("get", "rayjobs")
    grsm_here("resume", "out", "--inline")
    assert_same_result("out", local_result)


def test_no_driver_starts_while_the_jobs_cluster_is_known_but_silent(submit):
    submit()
    kubectl("config", "set-context", "lab", "--cluster=away")
    try:
        assert "or remove job.json if you know" in grsm_here("resume", "out", "--inline", expect=2).stderr
    finally:
        kubectl("config", "set-context", "lab", "--cluster=lab")
    kubectl("config", "rename-context", "lab", "another")
    try:
        assert "cannot tell whether the earlier job" in grsm_here("resume", "out", "--inline").stderr
    finally:
        kubectl("config", "rename-context", "another", "lab")


def test_every_key_gives_pods_that_kubernetes_takes_and_that_can_pull_the_image(submit, tmp_path):
    every_key = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", (ROOT / "cluster/kuberay.toml").read_text())
    create("ServiceAccount", "grsm", "simulation", imagePullSecrets=[{"name": "registry"}])
    spec = spec_of(submit(profile=every_key.replace('"/studies"', f'"{tmp_path}"')), "--namespace=simulation")
    cluster = spec["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    for number, template in enumerate([spec["submitterPodTemplate"], *(group["template"] for group in groups)]):
        made = create("Pod", f"pod-{number}", "simulation", spec=template["spec"])
        assert made["spec"]["imagePullSecrets"] == [{"name": "registry"}]
    assert spec["backoffLimit"] == 3
    settings = groups[1]["rayStartParams"]
    assert 6 * 2**30 < int(settings["memory"]) < 8 * 2**30 - int(settings["object-store-memory"]) - 410e6


@pytest.mark.parametrize(
    ("keys", "cause"), [('namespace = "missing"', '"missing" not found'), ('context = "away"', "refused")]
)
def test_a_refused_rayjob_gives_kubernetes_reason_and_leaves_no_folder(keys, cause, submit):
    assert cause in submit(keys, expect=ClusterError.exit_code)
    assert not Path("out").exists()


def test_a_job_whose_submitter_cannot_start_is_not_running(submit):
    name = submit()["id"]
    set_status("rayjob", name, jobDeploymentStatus="Running")
    assert (status()["job"]["state"], status()["job"]["error"]) == ("queued", None)
    about = {"kind": "Job", "name": name, "namespace": "lab"}
    create("Event", f"{name}.1", involvedObject=about, reason="FailedCreate", message="exceeded quota")
    assert status()["job"]["error"] == "exceeded quota"
    pod(f"{name}-submitter", {"job-name": name}, NO_IMAGE)
    assert status()["state"] == "interrupted"
    assert "-submitter: ImagePullBackOff: no access" in grsm_here("status", "out").stdout
    assert "is still queued" in submit(expect=2)


def test_a_job_is_not_running_while_no_worker_can_start(submit):
    name = submit()["id"]
    set_status("rayjob", name, **RUNNING, rayClusterName=name)
    labels = {"ray.io/cluster": name, "ray.io/node-type": "worker"}
    full = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": "Insufficient cpu"}
    pod(f"{name}-1", labels, conditions=[{**full, "lastTransitionTime": f"{datetime.now(UTC):%FT%TZ}"}])
    assert status()["state"] == "running"  # A node may be on its way.
    pod(f"{name}-2", labels, conditions=[{**full, "lastTransitionTime": "2020-01-01T00:00:00Z"}])
    shown = status()
    assert (shown["state"], shown["job"]["error"]) == ("interrupted", f"pod {name}-2: Unschedulable: Insufficient cpu")
    pod(f"{name}-3", labels, phase="Running")
    assert status()["job"]["state"] == "running"


def test_each_of_the_operators_statuses_is_told_with_its_cause(submit):
    name = submit()["id"]
    quota = {"type": "ReplicaFailure", "status": "True", "reason": "FailedCreateHeadPod", "message": "exceeded quota"}
    no_pod = {"conditions": [{**quota, "lastTransitionTime": "2020-01-01T00:00:00Z"}]}
    for stage, more, expected, cause in [
        ("Initializing", {}, "running queued", None),
        ("Initializing", {"rayClusterStatus": no_pod}, "interrupted queued", "exceeded quota"),
        ("Running", {**RUNNING, "rayClusterStatus": no_pod}, "interrupted queued", "exceeded quota"),
        ("Running", {"jobStatus": "FAILED"}, "running queued", None),
        ("Retrying", {}, "running queued", None),
        ("Suspended", {}, "interrupted queued", "suspended"),
        (
            "Running",
            {**RUNNING, "jobStatusCheckFailureStartTime": "2020-01-01T00:00:00Z"},
            "interrupted queued",
            "head",
        ),
        ("Failed", {"reason": "JobStatusCheckTimeoutExceeded"}, "interrupted failed", "Submit the study again"),
        ("Failed", {"reason": "AppFailed", "message": "logs:\nError: no bucket"}, "interrupted failed", "no bucket"),
        ("Complete", {}, "interrupted ended", None),
    ]:
        set_status("rayjob", name, **{"jobDeploymentStatus": stage, **more})
        shown = status()
        assert f"{shown['state']} {shown['job']['state']}" == expected, (stage, more)
        assert cause in shown["job"]["error"] if cause else shown["job"]["error"] is None
    assert submit()["id"] != name
