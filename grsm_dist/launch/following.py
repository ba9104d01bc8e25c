"""Finds the job of a study folder, and asks its cluster how it stands."""

import os
from dataclasses import dataclass
from typing import Self

from grsm_dist.errors import GrsmError
from grsm_dist.launch.base import Standing
from grsm_dist.launch.profiles import KINDS
from grsm_dist.store.files import Files
from grsm_dist.store.job import Job, read_job


@dataclass(frozen=True)
class Report:
    """The `job` of `status --json`."""

    kind: str
    id: str
    state: str
    detail: str
    error: str | None
    log: str
    submitted: str

    @classmethod
    def of(cls, job: Job, standing: Standing) -> Self:
        return cls(job.kind, job.id, standing.state, standing.detail, standing.cause or None, job.log, job.submitted)

    def lines(self) -> list[str]:
        lines = [f"Job {self.id} ({self.kind}): {self.state} ({self.detail}).", f"Its log: {self.log}"]
        return [*lines, f"Why it failed: {self.error}"] if self.error else lines


def job_of(files: Files) -> Job | None:
    """A copy of a study folder holds the record of the original's job, which is not its own."""
    job = read_job(files)
    if job is None or job.folder == files.absolute:
        return job
    if "://" in job.folder or "://" in files.absolute:
        return None
    # Where the original's path leads nowhere, this may be the same folder under another mount point.
    return None if os.path.exists(job.folder) and not os.path.samefile(job.folder, files.absolute) else job


def look(job: Job) -> Standing:
    """A cluster that cannot be asked is no error here."""
    try:
        return KINDS[job.kind].look(job)
    except GrsmError as error:
        return Standing("unknown", str(error))
