"""The few file operations that a study folder needs, on any storage, and their form on a POSIX file system."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from grsm_dist.errors import InputError
from grsm_dist.store import locks
from grsm_dist.store.patience import Patience

LOCK = locks.LOCK
_UNFINISHED = ".writing"


class Lock(Protocol):
    def take(self) -> bool:
        """Whether it was had. It is not if another driver is alive."""

    def kept(self) -> contextlib.AbstractContextManager[None]:
        """Holds it for the length of the context."""

    def confirm(self) -> None:
        """Raises `OSError` unless it is still ours."""


class Storage(Protocol):
    """A disk or a bucket. It tries each of the operations of `Files` once, and the `errno` tells a passing fault."""

    absolute: str

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None: ...

    def sizes(self, folder: str) -> dict[str, int]: ...

    def new_lock(self) -> Lock: ...

    def is_locked(self) -> bool: ...


class Files:
    """Names are relative to the study folder and use `/`.

    A fault that may pass is waited out, and raises `StoreAwayError` if it does not. Any other is an `OSError`.
    """

    def __init__(self, location: str, storage: Storage) -> None:
        self.location = location
        """The folder as the user wrote it."""
        self.absolute = storage.absolute
        """The folder as a process elsewhere would name it."""
        self.patience = Patience(location)
        self._storage = storage
        self._lock: Lock | None = None

    def read(self, name: str) -> bytes:
        return self.patience.outlast("read", lambda: self._storage.read(name))

    def write(self, name: str, data: bytes) -> None:
        """Makes the file durable. Cut at any moment, it leaves the old file or the new one."""
        self.patience.outlast("write", lambda: self._confirmed().write(name, data))

    def remove(self, name: str) -> None:
        """Removes the file if it exists."""
        self.patience.outlast("write", lambda: self._confirmed().remove(name))

    def sizes(self, folder: str) -> dict[str, int]:
        """The entries of `folder` ("" for the top) and their bytes; none if it does not exist."""
        return self.patience.outlast("read", lambda: self._storage.sizes(folder))

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Makes the caller the folder's only driver, or raises `InputError`."""
        lock = self.patience.outlast("open", self._taken_lock)
        self._lock, self.patience.holds_lock = lock, True
        try:
            with lock.kept():
                yield
        finally:
            self._lock, self.patience.holds_lock = None, False

    def is_locked(self) -> bool:
        """Whether a live driver holds the lock."""
        return self.patience.outlast("read", self._storage.is_locked)

    def _taken_lock(self) -> Lock:
        lock = self._storage.new_lock()
        if not lock.take():
            raise refusal(self.location)
        return lock

    def _confirmed(self) -> Storage:
        """Before every try, since the lock can be lost during a wait."""
        if self._lock is not None:
            self._lock.confirm()
        return self._storage


def files_at(location: str | os.PathLike[str]) -> Files:
    location = os.fspath(location)
    # A `Path` turns s3://bucket into s3:/bucket, which must not become a folder named "s3:".
    url = re.match(r"([a-z][a-z0-9+]+)://|(s3):/", location, re.IGNORECASE)
    if url is None:
        return Files(location, LocalFiles(location))
    if (url[1] or "").lower() != "s3":
        raise InputError(f"{location}: a study folder is a path, or s3://bucket/key given as text")
    from grsm_dist.store.s3 import S3Files

    return Files(location, S3Files(location))


def refusal(location: str) -> InputError:
    return InputError(f"{location}: another driver is running this study. Wait for it, or stop it")


class LocalFiles:
    def __init__(self, location: str) -> None:
        self._root = Path(location).expanduser().absolute()
        self.absolute = str(self._root)

    def read(self, name: str) -> bytes:
        return (self._root / name).read_bytes()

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

    def new_lock(self) -> Lock:
        _make_folder(self._root)
        return locks.FolderLock(self._root)

    def is_locked(self) -> bool:
        return locks.is_held(self._root)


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
