"""Finds the job of a study folder, and asks its cluster how it stands."""

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from grsm_dist.errors import ClusterError, GrsmError, InputError
from grsm_dist.launch.base import Standing
from grsm_dist.launch.profiles import KINDS
from grsm_dist.launch.protocol import OWN_JOB
from grsm_dist.store.files import Files
from grsm_dist.store.job import Job, read_job
from grsm_dist.store.manifest import holds_study, read_manifest, store_errors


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
        opening = "Why it failed" if self.state == "failed" else "Why it does not go on"
        return [*lines, f"{opening}: {self.error}"] if self.error else lines

    @property
    def progresses(self) -> bool:
        """Whether the study goes on with no help from anyone."""
        return self.state in ("queued", "running") and not self.error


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


def refuse_second_driver(files: Files, warn: Callable[[str], None]) -> None:
    """Raises if the study is with a job other than this process's own.

    The folder's lock is not enough: a queued job does not hold it yet, and some file systems keep it to one machine.
    """
    with store_errors(files, "open"):
        job = job_of(files) if holds_study(files) else None
    if job is None or job.id == os.environ.get(OWN_JOB):
        return
    standing = look(job)
    if standing.live:
        stop = shlex.join(["grsm", "cancel", files.location])
        raise InputError(f"{files.location}: its job {job.id} is still {standing.state}. Wait for it, or run: {stop}")
    if standing.state != "unknown" or (state := read_manifest(files).state) == "finished":
        return
    doubt = f"cannot tell whether the earlier job {job.id} has ended: {standing.detail}"
    if standing.may_live and state != "failed":
        raise ClusterError(f"{files.location}: {doubt}. Try again, or remove job.json if you know that it has ended")
    # A cluster that is gone for good must not keep its studies from being continued.
    warn(f"{doubt}. Only the folder's lock keeps the two apart.")
