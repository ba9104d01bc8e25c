"""How a RayJob stands. The operator calls it Running as soon as it has asked for the pod that submits the driver."""

import contextlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from grsm_dist.errors import ClusterError
from grsm_dist.launch.base import Standing, ask, last_words
from grsm_dist.store.job import Job

IF_MISSING = "Install it, and give it access to the Kubernetes cluster"
_STARTING = ("ContainerCreating", "PodInitializing")
_NEW_NODE = timedelta(minutes=15)
"""For this long, a pod that no node has room for may just be waiting for the cluster to grow."""


def kubectl(place: Mapping[str, str | None]) -> list[str]:
    return ["kubectl", *(f"--{key}={place[key]}" for key in ("context", "namespace") if place.get(key))]


def look(job: Job) -> Standing:
    try:
        found = _get(job, "rayjob", job.id, "--ignore-not-found")
    except ClusterError as error:
        # Jobs go on while the API server is away, or the user's credentials have expired.
        return Standing("unknown", str(error), may_live=_knows_context(job))
    if not found:
        return Standing("ended", "Kubernetes no longer lists it")
    status = found.get("status", {})
    stage, driver = status.get("jobDeploymentStatus") or "New", status.get("jobStatus")
    if stage in ("Failed", "ValidationFailed"):
        cause = last_words(status.get("message", "")) or status.get("reason", "")
        if status.get("reason") == "JobStatusCheckTimeoutExceeded":
            cause = f"Ray's head stopped answering, which KubeRay does not retry. Submit the study again. {cause}"
        return Standing("failed", stage, cause=cause)
    if stage == "Complete":
        return Standing("ended", stage)
    if stage in ("Suspending", "Suspended"):
        return Standing("queued", stage, cause="the RayJob is suspended")
    if since := status.get("jobStatusCheckFailureStartTime"):
        return Standing("queued", stage, cause=f"Ray's head has not answered since {since}")
    cluster = f"ray.io/cluster={status.get('rayClusterName')}"
    if stage != "Running":
        return Standing("queued", stage, cause=_obstacle(_listed(job, "pods", cluster)) or _refusal(status))
    if driver not in ("RUNNING", "SUCCEEDED"):
        submitters = _listed(job, "pods", f"job-name={job.id}")
        cause = _obstacle(submitters) if submitters else _submitter_refusal(job)
        return Standing("queued", f"{stage}, driver {driver or 'not started'}", cause=cause)
    workers = _listed(job, "pods", f"{cluster},ray.io/node-type=worker")
    none_works = not any(pod.get("status", {}).get("phase") == "Running" for pod in workers)
    if none_works and (cause := _obstacle(workers) or _refusal(status)):
        return Standing("queued", f"{stage}, with no worker", cause=cause)
    return Standing("running", stage)


def _knows_context(job: Job) -> bool:
    """A context that is gone probably went with its cluster, or this is another machine."""
    try:
        contexts = ask(["kubectl", "config", "get-contexts", "--output=name"], "cannot ask kubectl", IF_MISSING)
    except ClusterError:
        return False
    return job.cluster.get("context") in contexts.splitlines()


def _get(job: Job, *what: str) -> dict[str, Any]:
    answer = ask([*kubectl(job.cluster), "get", *what, "--output=json"], "cannot ask Kubernetes", IF_MISSING)
    with contextlib.suppress(ValueError):
        if isinstance(found := json.loads(answer.strip() or "{}"), dict):
            return found
    raise ClusterError(f"kubectl did not answer with a {what[0]}: {answer[:200]}")


def _listed(job: Job, kind: str, selector: str, by: str = "--selector") -> list[dict[str, Any]]:
    try:
        return list(_get(job, kind, f"{by}={selector}").get("items", ()))
    except ClusterError:  # The user may be allowed RayJobs alone.
        return []


def _refusal(status: dict[str, Any]) -> str:
    """Why the operator cannot even create one of Ray's pods, such as a quota."""
    conditions = status.get("rayClusterStatus", {}).get("conditions", ())
    refused = (each["message"] for each in conditions if (each["type"], each["status"]) == ("ReplicaFailure", "True"))
    return next(refused, "")


def _submitter_refusal(job: Job) -> str:
    """The same for the submitter's pod, of which only the events of its Kubernetes Job tell."""
    selector = f"involvedObject.kind=Job,involvedObject.name={job.id},reason=FailedCreate"
    events = _listed(job, "events", selector, by="--field-selector")
    return str(events[-1].get("message", "")) if events else ""


def _obstacle(pods: list[dict[str, Any]]) -> str:
    """Why a pod does not start, such as an image that cannot be pulled, a missing Secret or no node with room."""
    for pod in pods:
        status = pod.get("status", {})
        containers = [*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())]
        waits = [container.get("state", {}).get("waiting", {}) for container in containers]
        waits += [each for each in status.get("conditions", ()) if _finds_no_node(each)]
        for wait in waits:
            if wait.get("reason") not in (None, *_STARTING):
                return f"pod {pod['metadata']['name']}: {wait['reason']}: {wait.get('message', '')}".rstrip(": ")
    return ""


def _finds_no_node(condition: dict[str, Any]) -> bool:
    if condition.get("reason") != "Unschedulable":
        return False
    since = condition.get("lastTransitionTime")
    return not since or datetime.now(UTC) - datetime.fromisoformat(since) > _NEW_NODE
