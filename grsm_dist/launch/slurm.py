"""Slurm: a batch script starts Ray on its allocation, and requeues itself at the time limit."""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from grsm_dist.errors import ClusterError, InputError
from grsm_dist.launch import slurm_status
from grsm_dist.launch.base import Handover, Line, Profile, Standing
from grsm_dist.launch.protocol import STORE_AWAY, STORE_UNREACHED
from grsm_dist.launch.slurm_commands import ask_about, sbatch
from grsm_dist.spec.values import Texts, Whole
from grsm_dist.store.job import Job

_HAVE_KEYS = {"--nodes": "nodes", "--cpus-per-task": "cpus", "--time": "time", "--signal": "save_seconds"}
_OURS = {
    *("--job-name", "--output", "--error", "--open-mode", "--no-requeue", "--ntasks", "--ntasks-per-node"),
    *("--array", "--clusters", "--wrap", "--wait", "--test-only"),
}
_NO_KILL = "--no-kill"
"""With it, a job that has lost its first node, and so its driver, holds the others until its time limit."""
_JOIN_SECONDS = 900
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
        lines = [
            "#!/bin/bash -l" if self.setup else "#!/bin/bash",  # A login shell is what defines `module`.
            *map(_directive, self._options(handover)),
            "",
            "time_is_up='' cancelled='' requeued=''",
            "trap 'time_is_up=1' USR1",
            f'echo "{slurm_status.STARTS} $SLURMD_NODENAME"',
            f'note_end() {{ echo "{slurm_status.ENDS} $1"; }}',
            "trap 'note_end $?' EXIT",
            *(["set -e", *self.setup] if self.setup else []),
            "",
            f"folder={shlex.quote(handover.folder)}",
            f"python={shlex.quote(os.path.expanduser(self.python or sys.executable))}",
            f"arguments=({shlex.join(handover.arguments)})",
            f"requeues={self.requeues}",
            f"join_seconds={_JOIN_SECONDS} stop_seconds={max(self.save_seconds - 30, 20)}",
            f"store_away={STORE_AWAY} store_unreached={STORE_UNREACHED}",
        ]
        return "\n".join([*lines, Path(__file__).with_suffix(".sh").read_text()])

    def check(self, handover: Handover) -> None:
        sbatch(["--test-only", *self._options(handover)], self.describe(handover))

    def send(self, handover: Handover) -> Job:
        answer = sbatch(["--parsable", *self._options(handover)], self.describe(handover))
        if not (found := re.search(r"^(?:Submitted batch job )?(\d+)\b(?:;(\S+))?", answer, re.MULTILINE)):
            raise ClusterError(f"sbatch gave no job number. Look for {handover.name} in squeue. It said: {answer}")
        log = f"{_log_folder(handover)}/slurm-{found[1]}.log"
        return handover.record("slurm", found[1], log, clusters=found[2] or "")

    @staticmethod
    def look(job: Job) -> Standing:
        return slurm_status.look(job)

    @staticmethod
    def stop(job: Job) -> None:
        ask_about(job, "scancel", job.id, trouble="Slurm does not cancel the job")

    def doubts(self, handover: Handover) -> list[str]:
        doubts = []
        if any(option.startswith(_NO_KILL) for option in self.sbatch):
            doubts.append(f"{_NO_KILL} is left out: a job that lost its first node would hold the others idle.")
        if handover.folder.startswith(_NODE_LOCAL):
            doubts.append(
                f"{handover.folder} is probably on this machine alone. The job fails unless its first node reaches it."
            )
        return doubts

    def _options(self, handover: Handover) -> list[str]:
        return [
            *(option for option in self.sbatch if not option.startswith(_NO_KILL)),
            f"--job-name={handover.name}",
            f"--nodes={self.nodes}",
            "--ntasks-per-node=1",
            f"--cpus-per-task={self.cpus}",
            f"--time={self.time}",
            f"--signal=B:USR1@{self.save_seconds}",
            "--requeue",
            f"--output={_log_folder(handover).replace('%', '%%')}/slurm-%j.log",
            "--open-mode=append",
        ]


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
