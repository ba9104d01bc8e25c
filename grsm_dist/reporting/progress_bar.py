"""Shows a running study on standard error: a bar at a terminal, and elsewhere a plain line now and then."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Column

from grsm_dist.driver.progress import Observer, Progress
from grsm_dist.formatting import duration, number, printable

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 300.0


@contextlib.contextmanager
def showing_progress(wanted: bool = True, bar: bool = True) -> Iterator[Observer]:
    """Warnings are shown even if progress is not wanted. Without `bar`, there are plain lines at a terminal too."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    if not (wanted and bar and console.is_interactive):
        yield _Lines(wanted)
        return
    text = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    with Bar(BarColumn(bar_width=16), text, console=console, transient=True, redirect_stdout=False) as live:
        yield _Bar(live)


class _Narrator:
    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None
        self._stored: int | None = None

    def note(self, progress: Progress) -> None:
        """The rate is taken from the first new run on, so that Ray's start-up is no part of it."""
        if self._stored is None:
            self._stored = progress.runs
        if self._first is None and progress.runs > self._stored:
            self._first = time.monotonic(), progress.runs

    def line(self, progress: Progress) -> str:
        parts = [f"{progress.runs:,} of about {progress.expected_runs:,} runs"]
        if progress.searches > 1:
            parts.append(f"{progress.searches_ended:,} of {progress.searches:,} searches")
        if progress.best:
            values = ", ".join(f"{name} {number(value, 5)}" for name, value in list(progress.best.items())[:3])
            parts.append(f"best {values}{'' if progress.fresh else ' (search estimate)'}")
        if self._first and progress.runs > self._first[1]:
            each = (time.monotonic() - self._first[0]) / (progress.runs - self._first[1])
            parts.append(f"{duration(math.ceil(each * (progress.expected_runs - progress.runs)))} left")
        return printable("; ".join(parts))


class _Lines:
    def __init__(self, wanted: bool) -> None:
        self._narrator = _Narrator()
        self._pause = _FIRST_LINE_SECONDS
        self._due = 0.0 if wanted else math.inf

    def update(self, progress: Progress) -> None:
        self._narrator.note(progress)
        if time.monotonic() > self._due:
            self._print(self._narrator.line(progress))
            self._due, self._pause = time.monotonic() + self._pause, min(1.5 * self._pause, _LONGEST_SILENCE)

    def warn(self, text: str) -> None:
        self._print(f"Warning: {printable(text)}")

    def _print(self, line: str) -> None:
        with contextlib.suppress(OSError):  # A closed pipe or a full log is no reason to stop a study.
            print(line, file=sys.stderr, flush=True)


class _Bar:
    def __init__(self, live: Bar) -> None:
        self._live, self._narrator = live, _Narrator()
        self._task = live.add_task("starting", total=None)
        self._due = 0.0

    def update(self, progress: Progress) -> None:
        self._narrator.note(progress)
        if time.monotonic() > self._due:
            self._due, text = time.monotonic() + 0.1, self._narrator.line(progress)
            self._live.update(self._task, completed=progress.runs, total=progress.expected_runs, description=text)

    def warn(self, text: str) -> None:
        self._live.console.print(f"Warning: {printable(text)}", soft_wrap=True)
