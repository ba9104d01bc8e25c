"""The mirror itself: built from a snapshot, and settled after each run."""

import contextlib
import functools
import hashlib
import json
import os
import shutil
import stat
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from grsm_dist.simulators.mirror import databases, delivery, watch
from grsm_dist.simulators.mirror.snapshot import Copy, Snapshot, is_sealed, write_copy
from grsm_dist.simulators.outcome import FileUse

_FLAGS = {
    "os.truncate": os.O_RDWR,
    "sqlite3.connect": os.O_RDWR,
    **dict.fromkeys(["os.remove", "os.mkdir", "os.rmdir", "os.chdir", "shutil.rmtree"], None),
}
_EVENTS = {"open", "os.rename", *_FLAGS}
_EDITED_MEANWHILE = (".py", ".ipynb", ".swp")
"""Whoever opens such a file in the real folder is an editor or an import, and not the run."""
_FOLLOWED_MEANWHILE = (".log", ".out", ".err")
"""The system does not say who opened a file. Whoever reads a log in the real folder is taken to be someone else."""
_listening: list["Mirror"] = []


@functools.cache
def _listen_to_python() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS:
            for mirror in tuple(_listening):
                mirror.announce(event, arguments)

    def after_fork() -> None:
        for mirror in _listening:
            mirror.after_fork()

    os.register_at_fork(after_in_child=after_fork)
    sys.addaudithook(hook)  # It cannot be removed, so there is one for all mirrors.


@dataclass
class _Announced:
    """The files that Python opened in one run."""

    read: set[str] = field(default_factory=set)
    appended: dict[str, int] = field(default_factory=dict)
    """With the length that each had."""
    replaced: set[str] = field(default_factory=set)
    outside: dict[str, bool] = field(default_factory=dict)
    """Files of the real folder, opened by their absolute paths, and whether to write."""


class MixedPaths(Exception):
    """A run reached one file both in the mirror and in the real folder, and so read something else than it wrote."""


class Mirror:
    def __init__(self, snapshot: Snapshot, scratch: Path, delivers: bool, stays: bool) -> None:
        """If the process `stays` in the mirror between runs, entering it costs next to nothing."""
        self._real, self._scratch, self._delivers = snapshot.folder, scratch, delivers
        self._top = os.path.realpath(scratch / "mirror")
        self._inside = self._real.rstrip("/") + "/"
        self.folder = os.path.normpath(self._top + self._real)
        self._copies, self._links = dict(snapshot.copies), set[str]()
        self._children: dict[str, set[str]] = {}
        """Of each folder that is no link."""
        self._stamps: dict[str, tuple[int, ...]] = {}
        self._watch, self._run = watch.Watch(), _Announced()
        self._guard, self._is_busy = threading.RLock(), False
        self._told: dict[str, object] = {}
        self._written: set[str] = set()
        for folder in snapshot.folders:
            self._add_folder(folder)
        for path in snapshot.links:
            self._add_link(path)
        for path in self._copies:
            self._restore(path)
        self._watch.take()
        _listen_to_python()
        self._stays, self._working, self._is_inside = stays, self.folder, False

    def __enter__(self) -> None:
        """A simulator that changes its working folder finds it so in the next run, as it would by itself."""
        if not self._is_inside:
            self._before = os.getcwd()
            os.chdir(self._working if os.path.isdir(self._working) else self.folder)
            self._is_inside = True
        _listening.append(self)

    def __exit__(self, *_: object) -> None:
        _listening.remove(self)
        if not self._stays:
            self._leave()

    def _leave(self) -> None:
        if self._is_inside:
            with contextlib.suppress(OSError):
                self._working = os.getcwd()
            os.chdir(self._before)
            self._is_inside = False

    def close(self) -> None:
        self._watch.close()

    def hide(self, names: Iterable[str]) -> None:
        """Takes old files out for good, so that a run which does not write them is not given them."""
        for name in names:
            path = os.path.normpath(os.path.join(self._real, name))
            if self._reach(path) and (path in self._copies or path in self._links):
                self._copies.pop(path, None)
                self._links.discard(path)
                self._restore(path)

    def announce(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python is about to do this."""
        if event == "os.rename":
            opened = [(arguments[0], None), (arguments[1], os.O_WRONLY | os.O_TRUNC)]
        else:
            opened = [(arguments[0], arguments[2] if event == "open" else _FLAGS[event])]
        with self._guard:
            if self._is_busy:  # Preparing opens files too.
                return
            self._is_busy = True
            try:
                for name, flags in opened:
                    with contextlib.suppress(OSError, ValueError, TypeError):
                        self._prepare(os.path.abspath(os.fsdecode(name)), flags)
            finally:
                self._is_busy = False

    def after_fork(self) -> None:
        """The thread that held the guard is not in the child."""
        self._guard, self._is_busy = threading.RLock(), False

    def _prepare(self, place: str, flags: int | None) -> None:
        writes = flags is not None and flags & os.O_ACCMODE != os.O_RDONLY
        if not place.startswith(self._top + "/"):
            if flags is not None and place.startswith(self._inside):
                self._run.outside[place] = writes or self._run.outside.get(place, False)
            return
        path = place[len(self._top) :]
        if not self._reach(path + "/." if flags is None else path) or flags is None:
            return
        if not writes:
            self._run.read.add(path)
            return
        if path in self._links and os.path.islink(place) and os.path.isfile(path):
            if _only_appends(flags) or (flags & os.O_TRUNC and path not in self._run.read):
                os.unlink(place)
            else:
                self._make_private(path)
        if flags & os.O_TRUNC:
            self._run.replaced.add(path)
        elif flags & os.O_APPEND and path not in self._run.appended:
            self._run.appended[path] = length = os.path.getsize(place) if os.path.exists(place) else 0
            if self._delivers and path not in self._run.replaced:
                with (self._scratch / delivery.JOURNAL).open("a") as journal:
                    print(json.dumps([place, path, length]), file=journal)

    def _reach(self, path: str) -> bool:
        """Opens up each linked folder on the way to `path`. False if one is sealed, and so stays shared."""
        folder = "/"
        for part in path.split("/")[1:]:
            if folder in self._links and os.path.isdir(folder):
                if is_sealed(folder):
                    return False
                self._open_up(folder)
            child = os.path.join(folder, part)
            is_above = folder in self._children and self._inside.startswith(folder.rstrip("/") + "/")
            is_new = child not in self._children.get(folder, ()) and child not in self._written and part != "."
            if is_above and folder != self._real and is_new and os.path.exists(child):
                self._add_link(child)  # The snapshot leaves out distant neighbours, and a crowd of them.
            folder = child
        return True

    def settle(self, used: list[FileUse], lasting: bool = False) -> bool:
        """Whether the run stands; if not, it must be made again. Adds to `used` what is new about its files.

        What is `lasting` stays for the later runs, as the work of an import does.
        """
        run = self._run
        if self._watch.is_quiet() and not (run.read or run.appended or run.outside):
            return True
        masks, complete = self._watch.take()
        self._leave()  # The folder that it is in may be about to go.
        self._run, size = _Announced(), len(self._top)
        own = {place[size:]: mask for place, mask in masks.items() if place.startswith(self._top + "/")}
        real = {path: mask for path, mask in masks.items() if path[size:] not in own and path not in run.outside}
        real = {
            path: mask for path, mask in real.items() if path in self._links or os.path.dirname(path) in self._links
        }
        real = {path: mask for path, mask in real.items() if not path.endswith(_EDITED_MEANWHILE)}
        self._written |= run.appended.keys() | run.replaced
        breached = [path for path, mask in real.items() if mask & watch.CHANGED and path not in self._written]
        folders = {os.path.dirname(path) for path, mask in own.items() if mask & watch.CHANGED}
        changed = sorted(set(self._changed(folders if complete else list(self._children))))
        real = {path: mask for path, mask in real.items() if not path.endswith(_FOLLOWED_MEANWHILE)}
        opened = run.read | {path for path, mask in (own | real).items() if mask & watch.OPENED}
        if not complete:
            opened |= {path for path in self._copies if path not in changed and os.stat(self._top + path).st_atime}
        read = {} if breached else self._hashes(opened - {*changed} - self._written)
        written = {}
        run.read |= {path for path, mask in own.items() if mask & watch.CLOSED_UNWRITTEN}
        held = delivery.open_for_writing() if changed else {}
        for path in changed:
            is_new = path not in self._copies and path not in self._links
            if not breached and self._hand_over(path, run, held, lasting) and self._is_news(path, True):
                written[os.path.relpath(path, self._real)] = is_new
        for path in reversed(changed):
            self._restore(path)
        for path in breached:
            self._make_private(path)
        if run.appended:
            (self._scratch / delivery.JOURNAL).unlink(missing_ok=True)
        self._watch.take()
        if read or written:
            used.append(FileUse(self._real, read, written))
        for path, writes in run.outside.items():
            if (path in opened and path not in {*self._links, *changed}) if writes else path in run.replaced:
                raise MixedPaths(os.path.relpath(path, self._real))
        return not breached

    def _changed(self, folders: Iterable[str]) -> Iterator[str]:
        for folder in folders:
            known = self._children.get(folder, set())
            try:
                present = {os.path.join(folder, name) for name in os.listdir(self._top + folder)}
            except OSError:
                present = set()
            for path in known | present:
                stamp = _stamp(self._top + path)
                is_folder = bool(stamp) and stat.S_ISDIR(stamp[0])
                if stamp[:2] != self._stamps.get(path, ())[:2] or (not is_folder and stamp != self._stamps.get(path)):
                    yield path
                    yield from self._changed([path] if is_folder or path in self._children else [])

    def _hashes(self, paths: Iterable[str]) -> dict[str, str]:
        hashes = {}
        for path in paths:
            place = self._top + path
            with contextlib.suppress(OSError):
                if os.path.isfile(place) and not _is_ours(path) and self._is_news(path, _stamp(place, follow=True)):
                    with open(place, "rb") as file:
                        hashes[os.path.relpath(path, self._real)] = hashlib.file_digest(file, "sha256").hexdigest()
        return hashes

    def _is_news(self, path: str, fact: object) -> bool:
        known, self._told[path] = self._told.get(path), fact
        return known != fact

    def _hand_over(self, path: str, run: _Announced, held: dict[Any, list[tuple[int, int]]], lasting: bool) -> bool:
        """Whether the run left a file there."""
        place = self._top + path
        if lasting and os.path.isdir(place) and not os.path.islink(place):
            self._add_folder(path)
        if os.path.islink(place) or not os.path.isfile(place) or _is_ours(path):
            return False
        self._written.add(path)
        status = os.stat(place)
        handles = held.get((status.st_dev, status.st_ino), [])
        try:
            if self._delivers:
                self._deliver(path, run)
            for descriptor, flags in handles:
                if _only_appends(flags):
                    delivery.redirect(descriptor, path if self._delivers else os.devnull)
        except OSError as error:
            print(f"{path} cannot be written: {error.strerror}", file=sys.stderr)
        if not all(_only_appends(flags) for _, flags in handles) or (lasting and not handles):
            # An open database, say, belongs to the process and not to one run.
            self._keep(path, place)
            self._stamps[path] = _stamp(place)
        return True

    def _deliver(self, path: str, run: _Announced) -> None:
        place = self._top + path
        if databases.is_database(place) and not os.path.exists(f"{place}-wal"):
            before = str(self._scratch / "before.db")
            if copy := self._copies.get(path):
                write_copy(copy, before)
            databases.deliver(place, path, before if copy else None)
        elif (offset := self._appended_from(path, run)) is not None:
            delivery.append(place, path, offset)
        else:
            delivery.replace(place, path)

    def _appended_from(self, path: str, run: _Announced) -> int | None:
        """Where the run's additions to a log begin; None if it wrote the file as a whole."""
        copy, place = self._copies.get(path), self._top + path
        before = (
            0
            if copy is None
            else len(copy.content)
            if isinstance(copy.content, bytes)
            else os.path.getsize(copy.content)
        )
        if path in run.replaced:
            return 0 if path in run.appended and path not in run.read and path.endswith((".csv", ".tsv")) else None
        if path in self._links:
            return run.appended.get(path)
        if copy and before:
            old = copy.content if isinstance(copy.content, bytes) else copy.content.read_bytes()
            with open(place, "rb") as file:
                return before if (path in run.appended or old.endswith(b"\n")) and file.read(before) == old else None
        return 0 if path in run.appended or (path not in run.read and delivery.looks_like_a_log(place)) else None

    def _add_folder(self, path: str) -> None:
        os.makedirs(self._top + path, exist_ok=True)
        self._children.setdefault(path, set())
        self._enter(path)
        self._watch.add(self._top + path, watch.CHANGED | watch.OPENED | watch.CLOSED_UNWRITTEN)

    def _add_link(self, path: str) -> None:
        self._links.add(path)
        self._restore(path)
        if path.startswith(self._inside):
            if os.path.isfile(path):
                self._watch.add(os.path.dirname(path), watch.CLOSED_WRITTEN | watch.OPENED)
            elif os.path.isdir(path) and not is_sealed(path):
                self._watch.add(path, watch.CLOSED_WRITTEN | watch.OPENED)

    def _enter(self, path: str) -> None:
        if path != "/":
            self._children.setdefault(os.path.dirname(path), set()).add(path)
            self._stamps[path] = _stamp(self._top + path)

    def _open_up(self, folder: str) -> None:
        names = os.listdir(folder)
        os.unlink(self._top + folder)
        self._links.remove(folder)
        self._add_folder(folder)
        for name in names:
            self._add_link(os.path.join(folder, name))

    def _make_private(self, path: str) -> None:
        with contextlib.suppress(OSError):
            self._reach(path)
            self._keep(path, path)
            self._restore(path)

    def _keep(self, path: str, source: str) -> None:
        kept, status = self._scratch / hashlib.sha256(os.fsencode(path)).hexdigest(), os.stat(source)
        shutil.copyfile(source, kept)
        self._links.discard(path)
        self._copies[path] = Copy(kept, status.st_mode & 0o777, status.st_mtime)
        self._children.setdefault(os.path.dirname(path), set()).add(path)

    def _restore(self, path: str) -> None:
        place = self._top + path
        stamp = _stamp(place)
        if stamp and stamp == self._stamps.get(path) and path in self._copies and not stat.S_ISLNK(stamp[0]):
            return
        if stamp and not stat.S_ISDIR(stamp[0]):
            os.unlink(place)
        elif stamp and path not in self._children:
            shutil.rmtree(place, ignore_errors=True)
        if path in self._children:
            self._add_folder(path)
            return
        copy = self._copies.get(path)
        if not copy and path not in self._links:
            self._children.get(os.path.dirname(path), set()).discard(path)
            self._stamps.pop(path, None)
            return
        if not stamp and path in self._stamps:
            os.makedirs(os.path.dirname(place), exist_ok=True)
        if copy is None:
            os.symlink(path, place)
        else:
            write_copy(copy, place)
        self._enter(path)


def _stamp(place: str, follow: bool = False) -> tuple[int, ...]:
    try:
        status = os.stat(place, follow_symlinks=follow)
    except OSError:
        return ()
    return stat.S_IFMT(status.st_mode), status.st_ino, status.st_size, status.st_mtime_ns


def _only_appends(flags: int) -> bool:
    return flags & (os.O_ACCMODE | os.O_APPEND) == os.O_WRONLY | os.O_APPEND


def _is_ours(path: str) -> bool:
    return "/__pycache__/" in path or "/.grsm-" in path
