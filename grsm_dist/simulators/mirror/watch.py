"""Tells which files of some folders were opened or changed, by any code at all. This is Linux's inotify."""

import contextlib
import ctypes
import os
import select
import struct
import sys
from typing import NamedTuple

MODIFIED, ATTRIBUTES, CLOSED_WRITTEN, CLOSED_UNWRITTEN, OPENED = 0x2, 0x4, 0x8, 0x10, 0x20
MOVED, CREATED, DELETED = 0xC0, 0x100, 0x200
CHANGED = MODIFIED | ATTRIBUTES | CLOSED_WRITTEN | MOVED | CREATED | DELETED
IS_FOLDER = 0x40000000
_OVERFLOW = 0x4000
_HEAD = struct.Struct("iIII")


class Events(NamedTuple):
    masks: dict[str, int]
    """What happened, by path."""
    complete: bool
    """False if more may have happened: the system has no inotify, or has run out of it."""


class Watch:
    def __init__(self) -> None:
        self._library = ctypes.CDLL(None)
        self._descriptor = self._library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC) if sys.platform == "linux" else -1
        self._folders: dict[int, str] = {}
        self._complete = self._descriptor >= 0
        self._waiting = select.poll()
        if self._complete:
            self._waiting.register(self._descriptor, select.POLLIN)

    def is_quiet(self) -> bool:
        """Whether it is certain that nothing has happened."""
        return self._complete and not self._waiting.poll(0)

    def add(self, folder: str, mask: int) -> None:
        if self._descriptor >= 0:
            number = self._library.inotify_add_watch(self._descriptor, os.fsencode(folder), mask)
            self._folders[number] = folder
            self._complete &= number >= 0 or not os.access(folder, os.R_OK)

    def take(self) -> Events:
        """Since the last call."""
        masks: dict[str, int] = {}
        complete = self._complete
        while self._descriptor >= 0:
            try:
                data, offset = os.read(self._descriptor, 2**16), 0
            except BlockingIOError:
                break
            while offset < len(data):
                number, mask, _, length = _HEAD.unpack_from(data, offset)
                offset += _HEAD.size + length
                complete &= not mask & _OVERFLOW
                if name := data[offset - length : offset].rstrip(b"\0"):
                    path = os.path.join(self._folders[number], os.fsdecode(name))
                    masks[path] = masks.get(path, 0) | mask
        return Events(masks, complete)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._descriptor)
        self._descriptor = -1
