"""How a Slurm job stands. squeue forgets a job minutes after its end, so then sacct is asked, and then the log."""

import contextlib
import os
import re
import shutil

from grsm_dist.errors import ClusterError
from grsm_dist.launch.base import Standing, last_words
from grsm_dist.launch.slurm_commands import ask_about
from grsm_dist.store.job import Job

STARTS, ENDS = "grsm: the job starts on", "grsm: the job ends with exit code"
"""The script writes these in the log. An allocation that ends in a requeue has no second one."""

_ENDED = {"COMPLETED", "CANCELLED"}
_FAILED = {
    "FAILED": "",
    "TIMEOUT": "it reached its time limit before it could requeue itself. Raise save_seconds in the profile",
    "NODE_FAIL": "one of its nodes was lost, and Slurm did not requeue it",
    "OUT_OF_MEMORY": "it used more memory than it had asked Slurm for",
    "BOOT_FAIL": "one of its nodes did not boot",
    "DEADLINE": "its --deadline has passed",
    "PREEMPTED": "it was preempted, and Slurm did not requeue it",
}
_RUNNING = {"RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT"}
_KILLED_FOR = {"TIME LIMIT": "TIMEOUT", "NODE FAILURE": "NODE_FAIL", "PREEMPTION": "PREEMPTED"}
_HELD = re.compile("held|hold", re.IGNORECASE)
_NEVER_STARTS = re.compile(
    r"DependencyNeverSatisfied|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed|ReservationDeleted"
    r"|Partition(Config|NodeLimit|TimeLimit|Inactive)|MaxMemPerLimit|(Assoc|QOS)(Min|Max\w*Per(Job|Node))"
)
_TAIL_BYTES = 2**20


def look(job: Job) -> Standing:
    try:
        listed = ask_about(job, "squeue", "--noheader", "--all", "--states=all", "--format=%i|%T|%r")
    except ClusterError as error:
        # Jobs go on while their controller is away. A machine with no squeue is simply not part of the cluster.
        return _as_logged(job, is_over=False) or Standing("unknown", str(error), may_live=bool(shutil.which("squeue")))
    if row := _row_of(job, listed):
        return _as_listed(job, *row)
    with contextlib.suppress(ClusterError):  # Many clusters keep no accounts.
        columns = "--format=JobIDRaw,State,Reason"
        row = _row_of(
            job, ask_about(job, "sacct", "--noheader", "--parsable2", "--allocations", f"-j{job.id}", columns)
        )
        if row and (state := row[0].partition(" ")[0]) in {*_ENDED, *_FAILED}:  # As in "CANCELLED by 1000".
            return _as_listed(job, state)
    return _as_logged(job, is_over=True) or Standing("ended", "Slurm no longer lists it")


def _row_of(job: Job, table: str) -> tuple[str, str] | None:
    rows = (line.strip().split("|", 2) for line in table.splitlines())
    return next(((row[1], row[2]) for row in rows if len(row) == 3 and row[0] == job.id), None)


def _as_listed(job: Job, state: str, reason: str = "None") -> Standing:
    detail = state if reason == "None" else f"{state}, {reason}"
    if state in _ENDED:
        return Standing("ended", detail)
    if state in _FAILED:
        return Standing("failed", detail, cause=_FAILED[state] or _cause(job))
    if state in _RUNNING:
        return Standing("running", detail)
    if state in ("SUSPENDED", "STOPPED"):
        return Standing("queued", detail, cause="Slurm has suspended it")
    if _HELD.search(detail) or state == "SPECIAL_EXIT":
        return Standing("queued", detail, cause=f"it is held until it is released: scontrol release {job.id}")
    if _NEVER_STARTS.match(reason):
        return Standing("queued", detail, cause=f"Slurm will not start it as it is ({reason}). Change the profile")
    return Standing("queued", detail, settling=reason == "None")  # The scheduler has yet to look at it.


def _as_logged(job: Job, is_over: bool) -> Standing | None:
    """How the job ended, if its log shows that. Unless it `is_over`, Slurm may have requeued one that it killed."""
    try:
        log = _last_allocation(job)
    except OSError:
        if not is_over:
            return None
        detail = f"Slurm no longer lists it, and it left no log here. If it was not cancelled, {_unreached(job)}"
        return Standing("ended", detail)
    killed = re.search(rf"\*\*\* JOB {job.id} ON \S+ CANCELLED AT \S+(?: DUE TO ([A-Z ]*[A-Z]))?", log)
    code = re.search(rf"^{ENDS} (\d+)$", log, re.MULTILINE)
    if killed:
        state = _KILLED_FOR.get(killed[1]) if killed[1] else "CANCELLED"
        return _as_listed(job, state) if state and (is_over or state in ("CANCELLED", "TIMEOUT")) else None
    if code:
        return _as_listed(job, "COMPLETED" if code[1] == "0" else "FAILED")
    if not is_over or "goes back in the queue" in log:
        return None
    if log.startswith(STARTS):
        return Standing("failed", "its log breaks off", cause="it was killed without warning, or lost its first node")
    return _as_listed(job, "FAILED") if re.search("^Error: ", log, re.MULTILINE) else None


def _last_allocation(job: Job) -> str:
    """The end of the log. It spans all requeues, and an error of an earlier allocation is not this one's."""
    # The folder may be someone else's, and must not get any other file shown.
    if os.path.basename(job.log) != f"slurm-{job.id}.log" or not os.path.isfile(job.log):
        raise FileNotFoundError
    with open(job.log, "rb") as file:
        file.seek(max(os.path.getsize(job.log) - _TAIL_BYTES, 0))
        log = file.read().decode(errors="replace")
    return log[log.rfind(f"\n{STARTS}") + 1 :]


def _cause(job: Job) -> str:
    try:
        return last_words(re.sub(rf"(?m)^({STARTS}|{ENDS}) .*", "", _last_allocation(job)))
    except FileNotFoundError:
        return f"it wrote no log, so {_unreached(job)}"
    except OSError as error:
        return f"its log cannot be read: {error.strerror}"


def _unreached(job: Job) -> str:
    return (
        f"its node probably cannot reach {os.path.dirname(job.log)}. That must be on a file system that the nodes share"
    )
