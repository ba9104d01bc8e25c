"""The few file operations that a study folder needs, and their form on a POSIX file system."""

import contextlib
import errno
import fcntl
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from grsm_dist.errors import InputError

LOCK = ".lock"
_UNFINISHED = ".writing"
_LOCK_PATIENCE = 2.0


class Files(Protocol):
    """Names are relative to the study folder and use `/`. A failure is an `OSError`."""

    location: str
    """The folder as the user wrote it."""
    absolute: str
    """The folder as a process elsewhere would name it."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes) -> None:
        """Makes the file durable. Cut at any moment, it leaves the old file or the new one."""

    def remove(self, name: str) -> None:
        """Removes the file if it exists."""

    def sizes(self, folder: str) -> dict[str, int]:
        """The entries of `folder` ("" for the top) and their bytes; none if it does not exist."""

    def lock(self) -> contextlib.AbstractContextManager[None]:
        """Makes the caller the folder's only driver, or raises `InputError`."""

    def is_locked(self) -> bool:
        """Whether a live driver holds the lock."""


def files_at(location: str | os.PathLike[str]) -> Files:
    location = os.fspath(location)
    # A `Path` turns s3://bucket into s3:/bucket, which must not become a folder named "s3:".
    url = re.match(r"([a-z][a-z0-9+]+)://|(s3):/", location, re.IGNORECASE)
    if url is None:
        return LocalFiles(location)
    if (url[1] or "").lower() != "s3":
        raise InputError(f"{location}: a study folder is a path, or s3://bucket/key given as text")
    from grsm_dist.store.s3 import S3Files

    return S3Files(location)


def refusal(location: str) -> InputError:
    return InputError(f"{location}: another driver is running this study. Wait for it, or stop it")


class LocalFiles:
    """The kernel drops a dead driver's `flock`, so no lock ever needs removing."""

    def __init__(self, location: str) -> None:
        self.location = location
        self._root = Path(location).expanduser().absolute()
        self.absolute = str(self._root)

    def read(self, name: str) -> bytes:
        try:
            return (self._root / name).read_bytes()
        except OSError as error:
            if error.errno == errno.ESTALE:  # NFS's word for a file that another machine has just removed.
                raise FileNotFoundError(errno.ENOENT, error.strerror) from error
            raise

    def write(self, name: str, data: bytes) -> None:
        path = self._root / name
        _make_folder(path.parent)
        # There is one writer, so one hidden name in each folder serves, and the next write clears up after a kill.
        hidden = path.with_name(_UNFINISHED)
        try:
            with hidden.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            hidden.unlink(missing_ok=True)
            raise
        os.replace(hidden, path)
        _sync(path.parent)

    def remove(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

    def sizes(self, folder: str) -> dict[str, int]:
        sizes = {}
        with contextlib.suppress(FileNotFoundError):
            for name in os.listdir(self._root / folder):
                try:
                    sizes[name] = (self._root / folder / name).stat().st_size
                except FileNotFoundError:
                    sizes[name] = 0  # Still listed, so that a reader finds it gone and looks again.
        return sizes

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        _make_folder(self._root)
        with (self._root / LOCK).open("a") as file:
            # `is_locked` holds the lock for an instant, and a killed driver takes a moment to die.
            deadline = time.monotonic() + _LOCK_PATIENCE
            while not _try_lock(file.fileno(), fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise refusal(self.location)
                time.sleep(0.05)
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)

    def is_locked(self) -> bool:
        try:
            with (self._root / LOCK).open("rb") as file:
                return not _try_lock(file.fileno(), fcntl.LOCK_SH)
        except FileNotFoundError:
            return False


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        mend = "Its file system must support flock (on Lustre, the mount option). Use another one, or S3"
        raise OSError(error.errno, f"{error.strerror}. {mend}") from error
    return True


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync(folder.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
