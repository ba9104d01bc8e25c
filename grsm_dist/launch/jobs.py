"""Submits a study, follows its job and cancels it, whatever the kind of cluster."""

import contextlib
import time

from grsm_dist.driver.progress import Observer
from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.run import prepare_study
from grsm_dist.errors import ClusterError, InputError
from grsm_dist.launch.base import Handover, Profile, Standing
from grsm_dist.launch.following import Report, job_of, look, refuse_second_driver
from grsm_dist.launch.profiles import KINDS
from grsm_dist.spec.changes import changes_between
from grsm_dist.store.files import Files, refusal
from grsm_dist.store.job import Job, write_job
from grsm_dist.store.manifest import holds_study, read_manifest, store_errors
from grsm_dist.store.reader import read_study

_WATCH_SECONDS = 20
"""For how long `submit` looks for an early failure."""
_GRACE_SECONDS = 2
_STOP_SECONDS = 90


def submit(
    request: StudyRequest, files: Files, profile: Profile, observer: Observer, accept_changes: bool
) -> Report | None:
    """Hands the study over, and sees it start unless it has to queue. None if there is nothing left to run."""
    deadline = time.monotonic() + _WATCH_SECONDS
    handover = Handover.of(files.absolute)
    profile.check(handover)
    earlier = job_of(files)
    refuse_second_driver(files, observer.warn)
    if _is_finished(request, files):
        return None
    for doubt in profile.doubts(handover):
        observer.warn(doubt)
    prepare_study(request, files, observer, accept_changes)
    with store_errors(files, "write"), files.lock():
        if job_of(files) != earlier:  # Someone else has submitted it in the meantime.
            raise refusal(files.location)
        events = len(read_manifest(files).events)
        job = profile.send(handover)
        try:
            write_job(files, job)
        except BaseException:
            with contextlib.suppress(ClusterError):  # Unrecorded, the job could be neither found nor cancelled.
                profile.stop(job)
            raise
    standing = _watch(files, job, events, deadline)
    if standing.state == "failed":
        raise ClusterError(f"job {job.id} failed: {standing.cause or standing.detail}\nIts log: {job.log}")
    return Report.of(job, standing)


def cancel(files: Files) -> tuple[Report, bool]:
    """Stops the study's job and waits until the folder is free. Also tells whether there was anything to stop."""
    read_manifest(files)
    job = job_of(files)
    if job is None:
        raise InputError(f"{files.location}: was not submitted to a cluster. Stop `grsm run` with Ctrl-C or SIGTERM")
    if (standing := look(job)).state == "unknown":
        raise ClusterError(standing.detail)
    if not standing.live:
        return Report.of(job, standing), False
    KINDS[job.kind].stop(job)
    deadline = time.monotonic() + _STOP_SECONDS
    with store_errors(files, "read"):
        while (standing := look(job)).state not in ("ended", "failed") or files.is_locked():
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"job {job.id} was told to stop, and after {_STOP_SECONDS} s the study may still be running "
                    f"({standing.detail}). Its log: {job.log}"
                )
            time.sleep(1)
    return Report.of(job, standing), True


def _is_finished(request: StudyRequest, files: Files) -> bool:
    with store_errors(files, "read"):
        if not holds_study(files):
            return False
    stored = read_manifest(files)
    if stored.state != "finished" or stored.code.digest != request.code.digest:
        return False
    return not changes_between(stored.spec(), request.plan.spec) and not read_study(files).faults


def _watch(files: Files, job: Job, events: int, deadline: float) -> Standing:
    """Waits until the driver has the folder, which adds to its `events`, and has had a moment to fail."""
    while True:
        standing = look(job)
        if time.monotonic() > deadline or not (standing.settling or standing.state == "running"):
            return standing
        if not standing.settling and len(read_manifest(files).events) > events:
            deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
        time.sleep(1)
