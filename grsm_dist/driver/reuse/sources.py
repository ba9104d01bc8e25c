"""What a study is told to reuse, and what is read from one such source."""

import os
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.store.files import files_at
from grsm_dist.store.rows import EARLIER, OK, REUSED, UNKNOWN_SEED, RunRow

FRAME = "a DataFrame"
BLANK = RunRow(EARLIER, 0, 0, EARLIER, REUSED, False, EARLIER, UNKNOWN_SEED, (), OK, {}, None, 0.0, 0.0, "", None, 0)
"""A reused run of which nothing is known yet."""


@dataclass(frozen=True)
class Source:
    name: str
    """As the user wrote it."""
    location: str | None
    """An absolute path, or one on S3. None for a DataFrame."""
    frame: Any = None


@dataclass
class Found:
    """Runs with this study's inputs, in order, and the outputs that their source has."""

    runs: list[RunRow] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    """How many rows, by reason."""
    places: dict[str, str] = field(default_factory=dict)
    """Where the first row for each of those reasons is, in a table."""
    lines: list[str] = field(default_factory=list)
    """In a table, where each run is, by its number."""
    changes: list[str] = field(default_factory=list)
    """How the simulator that made them differs from this study's."""

    def leave_out(self, reason: str, place: str = "") -> None:
        self.left_out[reason] += 1
        self.places.setdefault(reason, place)


def source_at(name: str, folder: Path) -> Source:
    """A relative path is taken from `folder`."""
    if "://" in name:
        return Source(name, files_at(name).absolute)
    return Source(name, os.path.abspath(folder / os.path.expanduser(name)))


def sources_of(given: Any) -> tuple[Source, ...]:
    """Of one path, `Study` or DataFrame, or a list of them."""
    pandas, sources = sys.modules.get("pandas"), []
    for each in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if pandas and isinstance(each, pandas.DataFrame):
            sources.append(Source(FRAME, None, each))
        elif snapshot := getattr(each, "_snapshot", None):  # A `Study`, which may be of another working folder.
            sources.append(Source(snapshot.location, snapshot.files.absolute))
        elif isinstance(each, str | os.PathLike) and (name := os.fsdecode(each)) and "\0" not in name:
            sources.append(source_at(name, Path()))
        else:
            raise InputError(f"reuse: must be a path, a Study, a DataFrame or a list of those, not {each!r:.80}")
    return tuple(sources)
