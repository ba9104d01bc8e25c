"""A running Ray cluster, reached through Ray Jobs. The job takes this package with it."""

import hashlib
import io
import json
import re
import shlex
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from grsm_dist.errors import ClusterError
from grsm_dist.launch.base import Handover, Line, Profile, Standing, Variables, last_words
from grsm_dist.launch.protocol import REQUEUES
from grsm_dist.launch.ray_api import RayApi, find_token
from grsm_dist.spec.values import Whole
from grsm_dist.store.job import Job

_OLDEST_RAY = (2, 61)
_SECONDS_TO_SAVE = 30
"""Between SIGTERM and SIGKILL when a job is stopped. Ray's own three are too few for a slow disk."""


class RayJobs(Profile):
    address: Line
    token_file: Line | None = None
    python: Line = "python"
    env: Variables = Field(default_factory=dict)
    requeues: Annotated[Whole, Field(ge=0, le=10**6)] = 50

    @field_validator("address")
    @classmethod
    def _as_url(cls, address: str) -> str:
        url = address.rstrip("/") if "://" in address else f"http://{address.rstrip('/')}"
        # The message does not repeat the address, which might hold a password.
        if not re.fullmatch(r"https?://([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?(/[\w.~%:/-]*)?", url, re.ASCII):
            raise ValueError('must be the address of Ray\'s dashboard, such as "http://10.0.0.5:8265"')
        urlsplit(url).port  # noqa: B018 (raises if it is out of range)
        return url

    def describe(self, handover: Handover) -> str:
        return json.dumps({"address": self.address, "job": self._request(handover)}, indent=2)

    def check(self, handover: Handover) -> None:
        api = self._api()
        version = str((api.get("/api/version") or {}).get("ray_version"))
        if not (numbers := re.match(r"(\d+)\.(\d+)", version)):
            raise api.not_ray()
        if (int(numbers[1]), int(numbers[2])) < _OLDEST_RAY:
            needed = ".".join(map(str, _OLDEST_RAY))
            raise ClusterError(f"{self.address} runs Ray {version}, and grsm-dist needs {needed} or later. Upgrade it")

    def send(self, handover: Handover) -> Job:
        api = self._api()
        name, content = _package()
        api.put(f"/api/packages/gcs/{name}", content)
        api.post("/api/jobs/", self._request(handover))
        log = shlex.join(["ray", "job", "logs", "--address", self.address, handover.name])
        reach = {"address": self.address, "token_file": self.token_file or "", "seal": api.seal}
        return handover.record("ray", handover.name, log, **reach)

    @staticmethod
    def look(job: Job) -> Standing:
        found = _api_of(job).get(f"/api/jobs/{job.id}")
        if found is None:
            return Standing("ended", "the cluster no longer lists it")
        status = str(found.get("status"))
        if status == "FAILED":
            return Standing("failed", status, cause=last_words(str(found.get("message"))))
        if status in ("SUCCEEDED", "STOPPED"):
            return Standing("ended", status)
        return Standing("queued" if status == "PENDING" else "running", status, settling=not found.get("driver_info"))

    @staticmethod
    def stop(job: Job) -> None:
        _api_of(job).post(f"/api/jobs/{job.id}/stop", {})

    def _api(self) -> RayApi:
        return RayApi(self.address, find_token(self.token_file))

    def _request(self, handover: Handover) -> dict[str, Any]:
        ours = {"RAY_JOB_STOP_WAIT_TIME_S": str(_SECONDS_TO_SAVE), REQUEUES: str(self.requeues)}
        variables = {**ours, **handover.variables(self.env)}
        return {
            "submission_id": handover.name,
            "entrypoint": shlex.join([self.python, *handover.arguments]),
            "runtime_env": {"working_dir": f"gcs://{_package()[0]}", "env_vars": variables},
        }


def _api_of(job: Job) -> RayApi:
    """The address comes from the folder, which anyone may have written. So a token goes only where it went before."""
    address, seal = job.cluster.get("address", ""), job.cluster.get("seal")
    if address.startswith(("http://", "https://")):
        if (api := RayApi(address, "")).seal == seal:
            return api
        if (api := RayApi(address, find_token(job.cluster.get("token_file")))).seal == seal:
            return api
    raise ClusterError(f"the token that the job was sent to {address} with is not set here. Put it in RAY_AUTH_TOKEN")


@cache
def _package() -> tuple[str, bytes]:
    """This package as a zip file that is named for its contents."""
    root = Path(__file__).parents[1]
    paths = (path for path in sorted(root.rglob("*")) if path.is_file() and path.suffix != ".pyc")
    files = {path.relative_to(root.parent).as_posix(): path.read_bytes() for path in paths}
    # With this, the study records the version that ran, even where another is installed.
    version = metadata.version("grsm-dist")
    files[f"grsm_dist-{version}.dist-info/METADATA"] = f"Name: grsm-dist\nVersion: {version}\n".encode()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for name, content in files.items():
            zipped.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return f"_ray_pkg_{hashlib.sha256(archive.getvalue()).hexdigest()[:16]}.zip", archive.getvalue()
