"""The folder that one run works in, and the files that are kept from it."""

import contextlib
import glob
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

MAX_KEPT_BYTES = 64 * 2**20
MAX_KEPT_FILES = 1000
NOT_KEPT = "not-kept.txt"
"""Stands among a run's kept files, and names those that were left out."""

_COPY_LIMIT = 4 * 2**20
"""A larger file is linked into a run's folder instead of copied."""


@contextlib.contextmanager
def run_folder(scratch: Path, root: Path, files: Iterable[str]) -> Iterator[Path]:
    """A new folder in `scratch` that holds these files of `root`, for the length of the context."""
    with tempfile.TemporaryDirectory(dir=scratch, prefix="run-", ignore_cleanup_errors=True) as name:
        copy_files(root, Path(name), files, writable=True)
        yield Path(name)


def copy_files(root: Path, folder: Path, files: Iterable[str], writable: bool = False) -> None:
    folder.mkdir(exist_ok=True)
    for file in files:
        source, target = root / file, folder / file
        target.parent.mkdir(parents=True, exist_ok=True)
        status = source.stat()
        if status.st_size > _COPY_LIMIT:
            target.symlink_to(source)
        else:
            shutil.copyfile(source, target)
            target.chmod(status.st_mode | 0o200 * writable)


def kept_files(folder: Path, patterns: Sequence[str]) -> tuple[tuple[str, bytes], ...]:
    """The files that match, by their paths in `folder`. One that cannot be kept must not cost the run its numbers."""
    kept: dict[str, bytes] = {}
    left_out, room = [], MAX_KEPT_BYTES
    for name in sorted(set(_matching(folder, patterns))):
        try:
            if len(kept) >= MAX_KEPT_FILES or (folder / name).stat().st_size > room:
                left_out.append(f"{name}: a run may keep {MAX_KEPT_FILES} files and 64 MiB in all\n")
                continue
            with (folder / name).open("rb") as file:
                kept[name] = file.read(min(os.fstat(file.fileno()).st_size, room))
            room -= len(kept[name])
        except OSError as error:
            left_out.append(f"{name}: {error.strerror}\n")
    if left_out:
        kept[NOT_KEPT] = "".join(left_out[:MAX_KEPT_FILES]).encode(errors="backslashreplace")
    return tuple(kept.items())


def _matching(folder: Path, patterns: Sequence[str]) -> Iterator[str]:
    for pattern in patterns:
        # A name such as `trace[1].csv` is also tried as it stands.
        for match in [pattern, *glob.glob(pattern, root_dir=folder, recursive=True)]:
            inside = (Path(parent, name) for parent, _, names in os.walk(folder / match) for name in names)
            yield from (os.path.relpath(path, folder) for path in [folder / match, *inside] if os.path.isfile(path))
