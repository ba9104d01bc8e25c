"""Looks at a study folder, once or until its study ends. It only reads, so the study may run on another machine."""

import dataclasses
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.output import print_error
from grsm_dist.errors import InputError, StoreError

if TYPE_CHECKING:
    from grsm_dist.launch.following import Report
    from grsm_dist.store.files import Files
    from grsm_dist.store.reader import Snapshot

Watch = Annotated[bool, typer.Option("--watch", help="Follow the study until it ends.")]

PAUSE_SECONDS = 2.0
GRACE_SECONDS = 10.0
"""For a driver that was started at the same moment, or takes over from another, to show itself."""
PATIENCE_SECONDS = 300.0
"""With storage that cannot be read."""
_JOB_SECONDS = 30.0
"""A cluster's scheduler is asked no more often than this, unless the study has stopped."""
_REST = 4
"""The pause is at least this many times the work of the last look, which leaves the machine to the study."""


@dataclasses.dataclass(frozen=True)
class Look:
    study: "Snapshot"
    job: "Report | None"


def look_at(files: "Files", brief: bool = False) -> Look:
    # The job comes first, so that one which ends meanwhile does not make a finished study look interrupted.
    return _with_study(files, _job_in(files), brief)


def looks_at(files: "Files", brief: bool = False) -> Iterator[Look]:
    """The study now and after each change, until it has finished or failed, or stays interrupted."""
    watcher = _Watcher(files, brief)
    running = readable = time.monotonic()
    warned = False
    while True:
        began, worked = time.monotonic(), time.process_time()
        try:
            changed = watcher.changed()
        except (InputError, StoreError) as error:
            # A study that has not begun is waited for briefly, and storage that has gone away for longer.
            if began - readable >= (
                PATIENCE_SECONDS if watcher.last and isinstance(error, StoreError) else GRACE_SECONDS
            ):
                raise
            if not warned:
                print_error(f"Waiting: {error}")
            warned = True
        else:
            readable, warned = time.monotonic(), False
            assert watcher.last is not None
            if changed:
                yield watcher.last
                sys.stdout.flush()
            state = watcher.last.study.state
            goes_on = state in ("running", "waiting")
            running = time.monotonic() if goes_on else running
            if state in ("finished", "failed") or (not goes_on and began - running >= GRACE_SECONDS):
                return
        time.sleep(max(PAUSE_SECONDS, _REST * (time.process_time() - worked)))


class _Watcher:
    """Reads the tables only when the list of their files, the state or the job is new."""

    def __init__(self, files: "Files", brief: bool) -> None:
        self.last: Look | None = None
        self._files, self._brief = files, brief
        self._seen: tuple[object, ...] = ()
        self._job: Report | None = None
        self._state: str | None = None
        self._asked = 0.0

    def changed(self) -> bool:
        from grsm_dist.store.reader import part_paths, read_state

        manifest, state = read_state(self._files)
        if state != self._state or time.monotonic() - self._asked >= _JOB_SECONDS:
            self._job, self._state, self._asked = _job_in(self._files), state, time.monotonic()
        seen = manifest.model_dump_json(), state, part_paths(self._files), self._job and self._job.state
        if seen == self._seen:
            return False
        self.last, self._seen = _with_study(self._files, self._job, self._brief), seen
        return True


def _job_in(files: "Files") -> "Report | None":
    from grsm_dist.launch.following import Report, job_of, look

    job = job_of(files)
    return Report.of(job, look(job)) if job else None


def _with_study(files: "Files", job: "Report | None", brief: bool) -> Look:
    from grsm_dist.store.reader import read_study

    study = read_study(files, brief)
    if study.state == "interrupted" and job and job.progresses:
        study = dataclasses.replace(study, state="running")  # It goes on by itself.
    return Look(study, job)
