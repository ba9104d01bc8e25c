"""Hands what a run left in its mirror to the real folder, where other runs may be doing the same."""

import contextlib
import fcntl
import json
import os
import shutil
import tempfile
from pathlib import Path

JOURNAL = "appending.jsonl"
"""In a process's scratch folder: the logs that the run in progress has opened."""
_MOST_LOG_BYTES = 4096


def replace(source: str, target: str) -> None:
    """In one step, so that the file is always one run's, and whole."""
    target = os.path.realpath(target)
    os.makedirs(os.path.dirname(target), exist_ok=True)
    descriptor, staged = tempfile.mkstemp(dir=os.path.dirname(target), prefix=".grsm-")
    os.close(descriptor)
    try:
        shutil.copy(source, staged)
        os.replace(staged, target)
    finally:
        Path(staged).unlink(missing_ok=True)


def append(source: str, target: str, offset: int) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    with open(source, "rb") as new, open(target, "a+b") as log:
        with contextlib.suppress(OSError):  # Not every file system has locks.
            fcntl.flock(log, fcntl.LOCK_EX)
        if not offset and target.endswith((".csv", ".tsv")):
            # Every run found no table there, and so every run wrote the header.
            log.seek(0)
            header = new.readline(2**16)
            is_header = any(chr(byte).isalpha() for byte in header) and bool(new.peek(1))
            offset = len(header) if is_header and header == log.readline(2**16) else 0
        new.seek(offset)
        shutil.copyfileobj(new, log, 2**20)


def looks_like_a_log(path: str) -> bool:
    """For a new file from compiled code, which does not say whether it appends. To append loses nothing."""
    with open(path, "rb") as file:
        head = file.read(_MOST_LOG_BYTES + 1)
    if b"\0" in head or path.endswith((".json", ".xml")):
        return False
    return "log" in os.path.basename(path).lower() or (len(head) <= _MOST_LOG_BYTES and head.endswith(b"\n"))


def open_for_writing() -> dict[tuple[int, int], list[tuple[int, int]]]:
    """This process's descriptors that can write, with their flags, by device and inode."""
    found: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for descriptor in map(int, os.listdir("/dev/fd")):
        with contextlib.suppress(OSError):
            if (flags := fcntl.fcntl(descriptor, fcntl.F_GETFL)) & os.O_ACCMODE != os.O_RDONLY:
                status = os.fstat(descriptor)
                found.setdefault((status.st_dev, status.st_ino), []).append((descriptor, flags))
    return found


def redirect(descriptor: int, target: str) -> None:
    """Makes a log that stays open from run to run go straight to the real file."""
    real = os.open(target, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    os.dup2(real, descriptor, inheritable=os.get_inheritable(descriptor))
    os.close(real)


def rescue_logs(scratch: Path) -> None:
    """After a crash or a timeout: the last lines of a log are often what explains it."""
    with contextlib.suppress(OSError, ValueError):
        for line in (scratch / JOURNAL).read_text().splitlines():
            with contextlib.suppress(OSError):
                append(*json.loads(line))
