"""Kubernetes: a RayJob, for which the KubeRay operator makes a cluster, and a Secret with that cluster's token."""

import json
import os
import re
import shlex
from importlib import metadata
from pathlib import PurePosixPath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from grsm_dist.errors import InputError
from grsm_dist.launch import kuberay_status
from grsm_dist.launch.base import Handover, Line, Profile, Standing, Variables, ask
from grsm_dist.launch.kuberay_status import IF_MISSING, kubectl
from grsm_dist.launch.memory import ray_memory
from grsm_dist.spec.values import Table, Whole
from grsm_dist.store.job import Job

_REFUSED = "Kubernetes refuses the RayJob"
_CURRENT = "--output=jsonpath={.current-context}"


def _matching(pattern: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"must be {what}, not {text!r}")
        return text

    return AfterValidator(check)


Name = Annotated[str, _matching(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?", "a Kubernetes name: a-z, 0-9, - and .")]
Memory = Annotated[str, _matching(r"\d+(\.\d+)?([KMGT]i|[kMGT])", 'a size such as "8Gi"')]
Count = Annotated[Whole, Field(ge=0, lt=2**31)]


class Workers(Table):
    min: Count = 0
    max: Annotated[Count, Field(ge=1)] = 10
    cpus: Annotated[Count, Field(ge=1)] = 4
    memory: Memory = "8Gi"
    gpus: Count = 0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min}) must not be above max ({self.max})")
        return self


class Volume(Table):
    claim: Name
    path: Annotated[Line, _matching(r"/[^:]+", "an absolute path with no colon")]


class KubeRay(Profile):
    image: Annotated[str, _matching(r"\w[\w./:@-]*", 'an image such as "registry.example.com/grsm:1"')]
    context: Line | None = None
    namespace: Name | None = None
    service_account: Name | None = None
    secrets: tuple[Name, ...] = ()
    env: Variables = Field(default_factory=dict)
    head_memory: Memory = "8Gi"
    retries: Count = 3
    volume: Volume | None = None
    workers: Workers = Field(default_factory=Workers)

    def describe(self, handover: Handover) -> str:
        mounted = self.volume and PurePosixPath(os.path.normpath(handover.folder)).is_relative_to(self.volume.path)
        if not (handover.on_s3 or mounted):
            raise InputError(
                f"{handover.folder}: the cluster's driver cannot reach this folder. Give --out s3://bucket/key, "
                "or a folder under the path of the profile's [volume], mounted here as it is there"
            )
        # kubectl reads JSON too, and in JSON no name or value can be taken for anything but text.
        return json.dumps(self._manifest(handover), indent=2)

    def check(self, handover: Handover) -> None:
        self._create(handover, "--dry-run=server")

    def send(self, handover: Handover) -> Job:
        # What kubectl takes by default today is recorded, since the user may switch to another cluster tomorrow.
        context = self.context or ask(["kubectl", "config", "view", _CURRENT], _REFUSED, IF_MISSING).strip()
        place = {"context": context, "namespace": self._create(handover).strip()}
        log = shlex.join([*kubectl(place), "logs", f"job/{handover.name}"])
        return handover.record("kuberay", handover.name, log, **place)

    @staticmethod
    def look(job: Job) -> Standing:
        return kuberay_status.look(job)

    @staticmethod
    def stop(job: Job) -> None:
        command = [*kubectl(job.cluster), "delete", "rayjob", job.id, "--ignore-not-found", "--wait=false"]
        ask(command, "Kubernetes does not delete the RayJob", IF_MISSING)

    def _create(self, handover: Handover, *options: str) -> str:
        """Gives the job's namespace."""
        place = {"context": self.context, "namespace": self.namespace}
        command = [*kubectl(place), "create", "--filename=-", "--output=jsonpath={.metadata.namespace}", *options]
        return ask(command, _REFUSED, IF_MISSING, self.describe(handover))

    def _manifest(self, handover: Handover) -> dict[str, Any]:
        workers = self.workers
        size = {"cpu": str(workers.cpus), "memory": workers.memory}
        if workers.gpus:
            size["nvidia.com/gpu"] = str(workers.gpus)
        # KubeRay would offer all of a pod's memory to runs.
        settings = {"num-cpus": workers.cpus, **ray_memory(_bytes_in(workers.memory), workers.cpus)}
        cluster = {
            "rayVersion": metadata.version("ray"),
            "authOptions": {"mode": "token"},
            "enableInTreeAutoscaling": True,
            "autoscalerOptions": {"version": "v2"},
            "headGroupSpec": {
                "rayStartParams": {"num-cpus": "0"},  # The head is the driver's. A run must not starve it of memory.
                "template": self._pod(handover, {"cpu": "2", "memory": self.head_memory}),
            },
            "workerGroupSpecs": [
                {
                    "groupName": "runs",
                    "replicas": max(workers.min, 1),
                    "minReplicas": workers.min,
                    "maxReplicas": workers.max,
                    "rayStartParams": {name: str(value) for name, value in settings.items()},
                    "template": self._pod(handover, size),
                }
            ],
        }
        return {
            "apiVersion": "ray.io/v1",
            "kind": "RayJob",
            "metadata": {"name": handover.name, **({"namespace": self.namespace} if self.namespace else {})},
            "spec": {
                "entrypoint": shlex.join(["python", *handover.arguments]),
                "backoffLimit": self.retries,
                "shutdownAfterJobFinishes": True,
                "rayClusterSpec": cluster,
                "submitterPodTemplate": self._submitter(),
            },
        }

    def _pod(self, handover: Handover, size: dict[str, str]) -> dict[str, Any]:
        variables = {"RAY_USAGE_STATS_ENABLED": "0", **handover.variables(self.env)}
        container = {
            "name": "ray",
            "image": self.image,
            "resources": {"requests": size, "limits": size},
            # Kubernetes expands $(NAME) in a value, and reads $$ as $.
            "env": [{"name": name, "value": value.replace("$", "$$")} for name, value in variables.items()],
            "envFrom": [{"secretRef": {"name": name}} for name in self.secrets],
        }
        pod = self._running(container)
        if self.volume:
            container["volumeMounts"] = [{"name": "studies", "mountPath": self.volume.path}]
            pod["volumes"] = [{"name": "studies", "persistentVolumeClaim": {"claimName": self.volume.claim}}]
        return {"spec": pod}

    def _submitter(self) -> dict[str, Any]:
        """The operator's own has the head's image but not its service account, which holds the means to pull that."""
        resources = {"requests": {"cpu": "500m", "memory": "200Mi"}, "limits": {"cpu": "1", "memory": "1Gi"}}
        return {"spec": self._running({"name": "ray-job-submitter", "image": self.image, "resources": resources})}

    def _running(self, container: dict[str, Any]) -> dict[str, Any]:
        account = {"serviceAccountName": self.service_account} if self.service_account else {}
        return {"containers": [container], "restartPolicy": "Never", **account}


def _bytes_in(size: str) -> int:
    number = size.rstrip("kKMGTi")
    unit = size.removeprefix(number)
    return int(float(number) * (1024 if unit.endswith("i") else 1000) ** (1 + "KMGT".index(unit[0].upper())))
