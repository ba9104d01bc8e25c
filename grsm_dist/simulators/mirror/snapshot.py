"""What the mirror of a folder holds: copies of the small files, nearest first, and links to the rest."""

import contextlib
import itertools
import os
import re
import shutil
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

MOST_ENTRIES = 1000
MOST_BYTES = 16 * 2**20
_LEVELS_UP = 3
_MOST_NEIGHBOURS = 200
_BUSY = re.compile(r"grsm-[a-z0-9_]{8}|__pycache__|\.(?:git|idea|vscode|ipynb_checkpoints|\w+_cache)")


class Copy(NamedTuple):
    content: bytes | Path
    """The bytes, or a file that holds them."""
    mode: int
    modified: float


@dataclass(frozen=True)
class Snapshot:
    folder: str
    folders: list[str] = field(default_factory=list)
    copies: dict[str, Copy] = field(default_factory=dict)
    links: list[str] = field(default_factory=list)


def take_snapshot(folder: str, hidden: Collection[str] = ()) -> Snapshot:
    """`hidden` names files to leave out, by their paths from `folder`."""
    parents = [str(parent) for parent in Path(folder).parents]
    snapshot = Snapshot(folder, parents[::-1])
    left_out = {os.path.normpath(os.path.join(folder, name)) for name in hidden} | {folder, *parents}
    for parent in parents[:_LEVELS_UP]:
        if len(neighbours := _entries(parent, _MOST_NEIGHBOURS + 1)) <= _MOST_NEIGHBOURS:
            snapshot.links.extend(entry.path for entry in neighbours if entry.path not in left_out)
    pending, entries_left, bytes_left = deque([folder]), MOST_ENTRIES, MOST_BYTES
    while pending:
        current = pending.popleft()
        entries = _entries(current, None if current == folder else max(entries_left, 0) + 1)
        if current != folder and len(entries) > entries_left:
            snapshot.links.append(current)
            continue
        snapshot.folders.append(current)
        for entry in sorted(entries, key=lambda entry: (_size(entry), entry.name)):
            if entry.path in left_out:
                continue
            entries_left -= 1
            if entry.is_dir(follow_symlinks=False) and not (is_sealed(entry.path) or _is_tooling(entry)):
                pending.append(entry.path)
            elif entries_left >= 0 and 0 <= _size(entry) <= bytes_left and (copy := _copy(entry)):
                snapshot.copies[entry.path] = copy
                bytes_left -= _size(entry)
            else:
                snapshot.links.append(entry.path)
    return snapshot


def write_copy(copy: Copy, place: str) -> None:
    if isinstance(copy.content, bytes):
        Path(place).write_bytes(copy.content)
    else:
        shutil.copyfile(copy.content, place)
    os.chmod(place, copy.mode)
    # Reading will move the first time, and writing the second, however coarse the clock.
    os.utime(place, (0, min(copy.modified, time.time() - 2)))


def is_sealed(folder: str) -> bool:
    """Whether others write there all the time, and no run does: a study, a virtual environment, an editor's files."""
    name = os.path.basename(folder)
    if _BUSY.fullmatch(name):
        return True
    return any(all(os.path.exists(f"{folder}/{mark}") for mark in marks) for marks in _MARKS)


_MARKS = [("study.json", ".lock"), ("pyvenv.cfg",), ("conda-meta",)]


def _is_tooling(entry: os.DirEntry[str]) -> bool:
    return entry.name.startswith(".") or os.path.exists(f"{entry.path}/__init__.py")


def _entries(folder: str, most: int | None) -> list[os.DirEntry[str]]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        return list(itertools.islice(entries, most))
    return []


def _size(entry: os.DirEntry[str]) -> int:
    """Negative for what is no plain file."""
    with contextlib.suppress(OSError):
        return entry.stat().st_size if entry.is_file() else -1
    return -1


def _copy(entry: os.DirEntry[str]) -> Copy | None:
    with contextlib.suppress(OSError):
        return Copy(Path(entry.path).read_bytes(), entry.stat().st_mode & 0o777, entry.stat().st_mtime)
    return None
