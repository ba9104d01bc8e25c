"""kubectl is a stand-in here. GRSM_RAYJOB_SCHEMA names KubeRay's ray.io_rayjobs.yaml, to check against that too."""

import json
import os
import re
from pathlib import Path

import pytest

from grsm_dist.errors import ClusterError
from tests.support.studies import ROOT, grsm_here

SHIPPED = (ROOT / "cluster/kuberay.toml").read_text()
EVERY_KEY = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", SHIPPED)
_KUBECTL = """
import os
if "config" in arguments: print("lab")
if "create" in arguments: print("default")
if "delete" in arguments: open("deleted", "w")
if "get" in arguments and not os.path.exists("deleted"): print('{"status": {"jobDeploymentStatus": "Initializing"}}')
"""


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


@pytest.fixture
def with_volume(tmp_path):
    return f'{SHIPPED}\n[volume]\nclaim = "studies"\npath = "{tmp_path}"'


def test_a_job_is_followed_and_deleted_in_the_context_that_it_was_made_in(submit, program, with_volume):
    calls = program("kubectl", _KUBECTL)
    job = json.loads(submit(with_volume, "--json").stdout)["job"]
    assert (job["state"], job["log"]) == ("queued", f"kubectl --context=lab --namespace=default logs job/{job['id']}")
    assert [json.loads(text)["metadata"]["name"] for _, text in calls() if text] == [job["id"]] * 2
    assert "is cancelled" in grsm_here("cancel", "out").stdout
    (deletion,) = [arguments for arguments, _ in calls() if "delete" in arguments]
    assert deletion[:5] == ["--context=lab", "--namespace=default", "delete", "rayjob", job["id"]]


def test_a_refused_rayjob_gives_kubernetes_reason_and_leaves_no_folder(submit, program, with_volume):
    program("kubectl", "sys.exit('no matches for kind RayJob')")
    assert "refuses the RayJob: no matches for kind" in submit(with_volume, expect=ClusterError.exit_code).stderr
    assert not Path("out").exists()


def closed(schema):
    """The schema with unknown keys refused, as `kubectl --validate=strict` does."""
    if isinstance(schema, dict) and schema.get("type") == "object" and "properties" in schema:
        properties = {key: closed(value) for key, value in schema["properties"].items()}
        return {"additionalProperties": False, **schema, "properties": properties}
    return {**schema, "items": closed(schema["items"])} if "items" in schema else schema


@pytest.mark.skipif("GRSM_RAYJOB_SCHEMA" not in os.environ, reason="GRSM_RAYJOB_SCHEMA names no copy of the schema")
@pytest.mark.parametrize("profile", [SHIPPED, EVERY_KEY], ids=["shipped", "every key"])
def test_the_manifest_meets_kuberays_schema(profile, submit):
    import jsonschema
    import yaml

    definition = yaml.load(Path(os.environ["GRSM_RAYJOB_SCHEMA"]).read_text(), yaml.CSafeLoader)
    (version,) = [version for version in definition["spec"]["versions"] if version["name"] == "v1"]
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]))
    manifest = manifest_of(submit, profile)
    assert [error.message for error in validator.iter_errors(manifest)] == []
    manifest["spec"]["rayClusterSpec"]["workerGroupSpecs"][0]["template"]["spec"]["containers"][0]["imag"] = "x"
    assert ["'imag' was unexpected" in error.message for error in validator.iter_errors(manifest)] == [True]
