"""The manifest alone. tests/system sends it to a real API server."""

import json
import re

import pytest

from tests.support.studies import ROOT

SHIPPED = (ROOT / "cluster/kuberay.toml").read_text()
EVERY_KEY = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", SHIPPED)


def manifest_of(submit, profile, out="s3://bucket/key"):
    return json.loads(submit(profile, "--dry-run", out=out).stdout)


def test_the_rayjob_scales_its_workers_and_asks_for_a_token(submit):
    cluster = manifest_of(submit, SHIPPED)["spec"]["rayClusterSpec"]
    (workers,) = cluster["workerGroupSpecs"]
    assert (cluster["enableInTreeAutoscaling"], workers["minReplicas"], workers["maxReplicas"]) == (True, 0, 10)
    assert cluster["authOptions"] == {"mode": "token"}


def test_awkward_names_stay_text(submit):
    profile = 'kind = "kuberay"\nimage = "grsm:1"\nenv = { NOTE = "$(RAY_AUTH_TOKEN)" }'
    manifest = manifest_of(submit, profile, "s3://bucket/" + 'It\'s a $(Long) "name" ' * 5)
    assert re.fullmatch(r"[a-z][a-z0-9-]{0,45}[a-z0-9]", manifest["metadata"]["name"])  # KubeRay allows 47.
    assert re.fullmatch(r"python -m [\w.]+ [\w:/%]+", manifest["spec"]["entrypoint"])
    (container,) = manifest["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["containers"]
    assert {"name": "NOTE", "value": "$$(RAY_AUTH_TOKEN)"} in container["env"]


@pytest.mark.parametrize("out", ["out", "/studies/../etc", "/studies-2/first"])
def test_a_folder_that_the_pods_cannot_reach_is_refused(out, submit):
    assert "driver cannot reach this folder" in submit(EVERY_KEY, "--dry-run", out=out, expect=2).stderr


@pytest.mark.parametrize(
    ("size", "total"), [("4Gi", 2**32), ("1.5G", 1.5e9), ("3000Mi", 3000 * 2**20), ("4000000k", 4e9)]
)
def test_runs_are_offered_a_workers_memory_less_what_ray_needs(size, total, submit):
    manifest = manifest_of(submit, f'kind = "kuberay"\nimage = "grsm:1"\nworkers = {{ cpus = 1, memory = "{size}" }}')
    settings = manifest["spec"]["rayClusterSpec"]["workerGroupSpecs"][0]["rayStartParams"]
    assert 410e6 < total - int(settings["memory"]) - int(settings["object-store-memory"]) < 1e9
