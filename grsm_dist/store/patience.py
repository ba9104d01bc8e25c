"""Waits out a fault of storage that may pass, and tells the user so.

Every operation on a folder can be repeated, since it reads, replaces or removes a whole file. So the waiting is done
around single operations, and the code above sees only a slow one, or `StoreAwayError`.
"""

import contextlib
import errno
import math
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from grsm_dist.errors import InputError, StoreAwayError
from grsm_dist.formatting import duration, printable

VARIABLE = "GRSM_STORAGE_WAIT"
_LIMIT_SECONDS = 600.0
_FIRST_CONTACT_SECONDS = 30.0
"""For a server that has never answered, whose address may well be wrong."""
_GRACE_SECONDS = 15.0
"""After a signal. Slurm and Kubernetes kill 30 s after theirs."""
_QUIET_SECONDS = 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_FULL = {errno.ENOSPC, errno.EDQUOT}
_BUSY = {errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}
_REMOTE = {errno.EIO, errno.ESHUTDOWN, errno.ESTALE, errno.ETIMEDOUT}
_NETWORK = {errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH, errno.ENOTCONN}
_PASSING = _FULL | _BUSY | _REMOTE | _NETWORK

T = TypeVar("T")


class Patience:
    """Of all threads that use one folder."""

    def __init__(self, location: str) -> None:
        self.stopping: Callable[[], bool] = lambda: False
        """Whether the user has asked to stop. A driver sets this, since it handles the signals itself."""
        self.holds_lock = False
        self._location, self._chosen_limit = location, _chosen_limit()
        self._answered = False
        self._given_up = False
        self._telling = threading.Lock()
        self._waiting = 0
        self._told = False

    def outlast(self, action: str, operation: Callable[[], T]) -> T:
        """Repeats the operation while it meets a fault that may pass. Any other `OSError` is raised at once."""
        began, pause, stop_by = time.monotonic(), _FIRST_PAUSE, math.inf
        with contextlib.ExitStack() as outage:
            while True:
                try:
                    result = operation()
                except OSError as error:
                    self._answered |= not isinstance(error, ConnectionError)
                    if error.errno not in _PASSING and not isinstance(error, ConnectionError):
                        raise
                    fault = error
                else:
                    self._answered, self._given_up = True, False
                    return result
                if pause == _FIRST_PAUSE:
                    outage.enter_context(self._outage(began))
                trouble = f"{self._location}: cannot {action} the study folder: {fault.strerror or fault}"
                now, limit = time.monotonic(), self._limit()
                if self.stopping() and stop_by == math.inf:
                    stop_by = now + _GRACE_SECONDS * self.holds_lock
                    if self.holds_lock:
                        _warn(f"{self._location}: trying for {duration(_GRACE_SECONDS)} more before stopping.")
                left = min(began + limit, stop_by) - now
                # What clears up after the first operation to give up must not wait all over again.
                if left <= 0 or self._given_up:
                    self._given_up = True
                    raise StoreAwayError(f"{trouble}. Gave up after {duration(now - began)}") from fault
                if now - began > _QUIET_SECONDS:
                    self._tell(trouble, limit)
                time.sleep(min(left, pause * random.SystemRandom().uniform(0.5, 1)))
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _limit(self) -> float:
        if self._chosen_limit is not None:
            return self._chosen_limit
        return _LIMIT_SECONDS if self._answered else _FIRST_CONTACT_SECONDS

    def _tell(self, trouble: str, limit: float) -> None:
        with self._telling:
            told, self._told = self._told, True
        if not told:
            kept = " Runs that end meanwhile are kept in memory." * self.holds_lock
            _warn(f"{trouble}. Trying again for up to {duration(limit)} ({VARIABLE} sets the seconds).{kept}")

    @contextlib.contextmanager
    def _outage(self, began: float) -> Iterator[None]:
        """The user hears of it once, however many threads wait, and again when the last is through."""
        with self._telling:
            self._waiting += 1
        try:
            yield
        finally:
            with self._telling:
                self._waiting -= 1
                over = self._told and not self._waiting
                self._told &= not over
        if over:
            _say(f"{self._location}: the storage works again, after {duration(time.monotonic() - began)}.")


@contextlib.contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Keeps a lock alive from a thread. A fault there is left for the next write to meet."""
    ending = threading.Event()

    def repeat() -> None:
        while not ending.wait(seconds):
            with contextlib.suppress(OSError):
                action()

    thread = threading.Thread(target=repeat, name="grsm-lock", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()


def _chosen_limit() -> float | None:
    if not (text := os.environ.get(VARIABLE)):
        return None
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"{VARIABLE}: must be a number of seconds, from 0 up, not {text!r}")


def _warn(text: str) -> None:
    _say(f"Warning: {text}")


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # The log may be on the disk that is full.
        print(printable(text), file=sys.stderr, flush=True)
