"""Slurm: a batch script starts Ray on its allocation, and requeues itself at the time limit."""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from grsm_dist.errors import ClusterError, InputError
from grsm_dist.launch.base import Handover, Line, Profile, Standing, ask, last_words
from grsm_dist.spec.values import Texts, Whole
from grsm_dist.store.job import Job

_IF_MISSING = "Run this on a login node of the Slurm cluster, with Slurm's commands loaded"
_HAVE_KEYS = {"--nodes": "nodes", "--cpus-per-task": "cpus", "--time": "time", "--signal": "save_seconds"}
_OURS = {
    *("--job-name", "--output", "--error", "--open-mode", "--no-requeue", "--ntasks", "--ntasks-per-node"),
    *("--array", "--clusters", "--wrap", "--wait", "--test-only"),
}
_ENDED = {"COMPLETED", "CANCELLED"}
_FAILED = {"FAILED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY", "BOOT_FAIL", "DEADLINE", "PREEMPTED"}
_RUNNING = {"RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT"}
_EARLY_SECONDS = 60
"""Slurm may send the time-limit signal this much before it is due."""
_NODE_LOCAL = ("/tmp/", "/var/tmp/", "/dev/shm/")


class Slurm(Profile):
    nodes: Annotated[Whole, Field(ge=1)] = 1
    cpus: Annotated[Whole, Field(ge=1)] = 1
    time: Line = "01:00:00"
    sbatch: Texts = ()
    setup: Texts = ()
    python: Line | None = None
    save_seconds: Annotated[Whole, Field(ge=1, le=65535)] = 90
    requeues: Annotated[Whole, Field(ge=0, le=10**6)] = 50

    @field_validator("sbatch")
    @classmethod
    def _long_options(cls, options: tuple[str, ...]) -> tuple[str, ...]:
        for option in options:
            name = option.partition("=")[0]
            if not re.fullmatch("--[a-z][a-z-]*", name) or not option.isprintable():
                raise ValueError(f'write each option on its own and in full, as in "--partition=long", not {option!r}')
            if name in _HAVE_KEYS:
                raise ValueError(f"{name} is set by the profile's key {_HAVE_KEYS[name]}. Use that")
            if name in _OURS:
                raise ValueError(f"{name} would keep grsm from running or following the job. Leave it out")
        return options

    @model_validator(mode="after")
    def _time_to_work(self) -> Self:
        early = self.save_seconds + _EARLY_SECONDS
        if 0 < _seconds_in(self.time) <= early:
            raise ValueError(
                f"time: {self.time} leaves none for the study, which stops up to {early} s before the limit. "
                "Raise it, or lower save_seconds"
            )
        return self

    def describe(self, handover: Handover) -> str:
        options = [
            *self.sbatch,
            f"--job-name={handover.name}",
            f"--nodes={self.nodes}",
            "--ntasks-per-node=1",
            f"--cpus-per-task={self.cpus}",
            f"--time={self.time}",
            f"--signal=B:USR1@{self.save_seconds}",
            "--requeue",
            "--no-kill",
            f"--output={_log_folder(handover).replace('%', '%%')}/slurm-%j.log",
            "--open-mode=append",
        ]
        lines = [
            "#!/bin/bash -l" if self.setup else "#!/bin/bash",  # A login shell is what defines `module`.
            *map(_directive, options),
            "",
            "time_is_up='' cancelled=''",
            "trap 'time_is_up=1' USR1",
            *(["set -e", *self.setup] if self.setup else []),
            "",
            f"folder={shlex.quote(handover.folder)}",
            f"python={shlex.quote(os.path.expanduser(self.python or sys.executable))}",
            f"arguments=({shlex.join(handover.arguments)})",
            f"requeues={self.requeues}",
        ]
        return "\n".join([*lines, Path(__file__).with_suffix(".sh").read_text()])

    def check(self, handover: Handover) -> None:
        ask(["sbatch", "--test-only"], "Slurm refuses the job", _IF_MISSING, self.describe(handover))

    def send(self, handover: Handover) -> Job:
        # On the command line, the name wins over SBATCH_JOB_NAME. The job is found again by it.
        command = ["sbatch", "--parsable", f"--job-name={handover.name}"]
        answer = ask(command, "Slurm refuses the job", _IF_MISSING, self.describe(handover))
        if not (number := re.search(r"^(?:Submitted batch job )?(\d+)\b", answer, re.MULTILINE)):
            raise ClusterError(f"sbatch gave no job number. Look for {handover.name} in squeue. It said: {answer}")
        return handover.record("slurm", number[1], f"{_log_folder(handover)}/slurm-{number[1]}.log")

    @staticmethod
    def look(job: Job) -> Standing:
        # Slurm uses numbers again, and so do other clusters. The name is this job's alone.
        command = ["squeue", "--noheader", "--all", "--states=all", f"--name={job.name}", "--format=%i|%T|%r"]
        rows = [line.strip().split("|", 2) for line in ask(command, "cannot ask Slurm", _IF_MISSING).splitlines()]
        if not (row := next((row for row in rows if len(row) == 3 and row[0] == job.id), None)):
            return Standing("ended", "Slurm no longer lists it")
        _, state, reason = row
        detail = state if reason == "None" else f"{state}, {reason}"
        if state in _ENDED:
            return Standing("ended", detail)
        if state in _FAILED:
            return Standing("failed", detail, cause=_cause(job))
        if state in _RUNNING:
            return Standing("running", detail)
        return Standing("queued", detail, settling=reason == "None")  # The scheduler has yet to look at it.

    @staticmethod
    def stop(job: Job) -> None:
        ask(["scancel", f"--name={job.name}", job.id], "Slurm does not cancel the job", _IF_MISSING)

    def doubts(self, handover: Handover) -> list[str]:
        if not handover.folder.startswith(_NODE_LOCAL):
            return []
        return [f"{handover.folder} is probably on this machine alone. The job fails unless its first node reaches it."]


def _log_folder(handover: Handover) -> str:
    folder = os.getcwd() if handover.on_s3 else handover.folder
    if "\\" in folder or not folder.isprintable():
        raise InputError(f"{folder!r}: Slurm cannot write a log under a name with a backslash or a control character")
    return folder


def _directive(option: str) -> str:
    """sbatch reads these lines itself. It expands nothing, and knows only quotes and the backslash."""
    name, equals, value = option.partition("=")
    if re.search(r"""[\s"'#\\]""", value):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH {name}{equals}{value}"


def _seconds_in(time: str) -> int:
    """A time limit in any of Slurm's forms. Zero is no limit."""
    if not (found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,7}(?::\d{1,2}){0,2})", time, re.ASCII)):
        raise ValueError(f'time: must be as Slurm writes it, such as "04:00:00" or "2-00:00:00", not {time!r}')
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def _cause(job: Job) -> str:
    # The folder may be someone else's, and must not get any other file shown.
    if os.path.basename(job.log) == f"slurm-{job.id}.log" and os.path.isfile(job.log):
        try:
            with open(job.log, "rb") as log:
                log.seek(max(os.path.getsize(job.log) - 2**14, 0))
                return last_words(log.read().decode(errors="replace"))
        except OSError as error:
            return f"its log cannot be read: {error.strerror}"
    return (
        f"it wrote no log, so its node probably cannot reach {os.path.dirname(job.log)}. "
        "That must be on a file system that the nodes share"
    )
