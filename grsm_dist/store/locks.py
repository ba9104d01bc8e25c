"""The lock of a study folder on a file system. The kernel drops a dead driver's, so it never needs removing.

Theory of operation
-------------------
No one kind of lock does everywhere, so a driver holds three, and has a last check in case all fail.

1. `flock` on the lock file, which is all that release 0.1.0 takes or looks for. On GPFS it holds within one node.
2. An `fcntl` lock on that file, which GPFS carries across nodes. It is of the kind that belongs to the open file, so it
   also excludes another thread, and is not dropped when the process closes some other copy of the file.
3. A shared `fcntl` lock on the folder itself, which cannot be removed. It may hold within one node only, so the driver
   also puts a removed lock file back, for other nodes to find.
4. A driver gives the lock file a length of its own choice, and looks at it before each write. If another has been there
   after all, the first writes no more. A length takes no room on a full disk, and can be seen while the file is locked.
"""

import contextlib
import errno
import fcntl
import os
import secrets
import struct
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from grsm_dist.store.patience import repeating

LOCK = ".lock"
_PATIENCE_SECONDS = 2.0
"""`is_held` has a lock for an instant, and a killed driver takes a moment to die."""
_CHECK_SECONDS = 0.25
_LENGTHS = 2**16
_OFD_GETLK, _OFD_SETLK = 36, 37
"""Linux's numbers. A Python that was built against an old C library has no names for them."""
_RANGE = struct.Struct("hhqqi4x")
_UNSUPPORTED = {errno.EINVAL, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP}


class FolderLock:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._length = 1 + secrets.randbelow(_LENGTHS)
        self._held = contextlib.ExitStack()
        self._checking = threading.Lock()
        self._lost = False

    def take(self) -> bool:
        """Whether the lock was had."""
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(_opened(self._root, os.O_RDONLY))
            if not _soon(lambda: not _range_is_locked(folder) and self._take_file(stack)):
                return False
            _supported(lambda: _lock_range(folder, fcntl.F_RDLCK))
            stack.callback(_unlock, folder)
            self._inode = os.fstat(folder).st_ino
            self._held = stack.pop_all()
        return True

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        with self._held:
            try:
                with repeating(self.confirm, _CHECK_SECONDS):
                    yield
            finally:
                with contextlib.suppress(OSError):
                    self.confirm()
                    os.truncate(self._root / LOCK, 0)

    def confirm(self) -> None:
        """Raises `OSError` unless the lock is still ours."""
        with self._checking:
            self._lost = self._lost or not self._is_ours()
        if self._lost:
            raise OSError(errno.ENOLCK, f"its {LOCK} was replaced, so another driver may have taken over")

    def _is_ours(self) -> bool:
        # Opening makes NFS ask its server, where `stat` would answer from a cache.
        with contextlib.suppress(FileNotFoundError), _opened(self._root / LOCK, os.O_RDONLY) as file:
            return os.fstat(file).st_size == self._length
        # To make the folder anew could put the study on the disk beneath a file system that is not mounted.
        if not self._root.is_dir() or self._root.stat().st_ino != self._inode:
            raise OSError(errno.ESTALE, "It has gone. Put it back, or mount its file system again")
        try:
            os.close(os.open(self._root / LOCK, os.O_CREAT | os.O_EXCL, 0o666))
        except FileExistsError:
            return False
        return _soon(lambda: self._take_file(self._held))

    def _take_file(self, holder: contextlib.ExitStack) -> bool:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(_opened(self._root / LOCK, os.O_RDWR | os.O_CREAT))
            stack.callback(_unlock, file)
            whole = _supported(lambda: _lock_whole(file, fcntl.LOCK_EX))
            if whole is False:
                return False
            ranged = _supported(lambda: _lock_range(file, fcntl.F_WRLCK))
            if whole is None and ranged is None:
                mend = "on Lustre, the mount option flock"
                raise OSError(errno.ENOLCK, f"Its file system has no locks ({mend}). Use another one, or S3")
            if ranged is False and not (whole and _kinds_collide(self._root)):
                return False
            os.ftruncate(file, self._length)
            holder.push(stack.pop_all())
        return True


def is_held(root: Path) -> bool:
    with contextlib.suppress(FileNotFoundError):
        with _opened(root, os.O_RDONLY) as folder:
            if _range_is_locked(folder):
                return True
        with _opened(root / LOCK, os.O_RDONLY) as file:
            return _range_is_locked(file) or _supported(lambda: _lock_whole(file, fcntl.LOCK_SH)) is False
    return False


def _soon(attempt: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not attempt():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _kinds_collide(root: Path) -> bool:
    """Whether `flock` is made of an `fcntl` lock here, as on SMB, so that it stands in the way of our own."""
    with tempfile.TemporaryFile(dir=root, prefix=".") as file:
        return _lock_whole(file.fileno(), fcntl.LOCK_EX) and not _lock_range(file.fileno(), fcntl.F_WRLCK)


@contextlib.contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        with contextlib.suppress(OSError):  # Its file system has been away. It is closed all the same.
            os.close(descriptor)


def _supported(attempt: Callable[[], bool]) -> bool | None:
    """None if the file system has no such lock."""
    try:
        return attempt()
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            return None
        raise


def _lock_whole(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _lock_range(descriptor: int, kind: int) -> bool:
    try:
        _range_call(descriptor, _OFD_SETLK, kind)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _range_is_locked(descriptor: int) -> bool:
    return bool(_supported(lambda: _range_call(descriptor, _OFD_GETLK, fcntl.F_WRLCK) != fcntl.F_UNLCK))


def _range_call(descriptor: int, command: int, kind: int) -> int:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, "only Linux has these locks")
    return int(_RANGE.unpack(fcntl.fcntl(descriptor, command, _RANGE.pack(kind, os.SEEK_SET, 0, 0, 0)))[0])


def _unlock(descriptor: int) -> None:
    """Closing would not do if a simulator has forked, since its child holds the file open too."""
    with contextlib.suppress(OSError):
        _lock_range(descriptor, fcntl.F_UNLCK)
    with contextlib.suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_UN)
