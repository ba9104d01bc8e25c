"""`job.json`: the cluster job that the study was last handed to. It holds no secret."""

import json
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from grsm_dist.errors import StoreError
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import store_errors

_NAME = "job.json"

Word = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9-]*$")]
"""Safe in a URL and as an argument, even if the folder came from someone else."""


class Job(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    kind: Literal["ray", "slurm", "kuberay"]
    name: Word
    """Ours, and never used twice."""
    id: Word
    """The cluster's own."""
    folder: str
    """The study folder as the job's driver opens it."""
    log: str
    """A path, a URL, or the command that prints it."""
    submitted: str
    cluster: dict[str, Annotated[str, Field(pattern=r"^[^\x00]*$")]] = Field(default_factory=dict)
    """What it takes to ask the cluster about the job."""


def read_job(files: Files) -> Job | None:
    with store_errors(files, "read"):
        try:
            text = files.read(_NAME)
        except (FileNotFoundError, NotADirectoryError):
            return None
    try:
        return Job.model_validate_json(text)
    except ValidationError:
        raise StoreError(f"{files.location}: {_NAME} is damaged. Remove it once the study's job has ended") from None


def write_job(files: Files, job: Job) -> None:
    """Only the holder of the folder's lock may write."""
    with store_errors(files, "write"):
        files.write(_NAME, json.dumps(job.model_dump(), indent=2).encode() + b"\n")
