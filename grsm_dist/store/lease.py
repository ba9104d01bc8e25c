"""A lock for a store that has none of its own, and that shows every finished write to the next reader, as S3 does.

A driver writes a claim under a name of its own and then looks for rivals. Of two that do so at once, at least one
sees the other and steps back. The holder keeps rewriting its claim. A claim is dead if it names a process of this
machine that has ended, or if it is watched for `LEASE_SECONDS` and stays unchanged. Taking the lock never compares
two clocks.

A holder that has been silent, because it slept or the store was away, must learn whether another came meanwhile. Its
claim cannot tell, since a renewal that lands late brings a removed claim back. So it also has a *deed*: a second claim
that it writes once, and that whoever takes over removes. After a silence it renews, waits until no rival is about,
and goes on if the deed is still there. A rival that comes later sees the renewal, and steps back.
"""

import contextlib
import errno
import json
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Literal, Protocol

from grsm_dist.processes import has_ended
from grsm_dist.store.patience import repeating

LEASE_SECONDS = 20.0
_RENEWALS_PER_LEASE = 10
_TRUSTED_SHARE = 0.5
"""After this much of a lease without a renewal, the holder makes sure of the lock before it writes again."""
_BLIND_SHARE = 0.25
"""A longer gap between two looks is not counted against a claim: the store may have been away for its holder too."""

_given_up: set[str] = set()
"""This process's claims that it could not remove. Its next lease need not wait for them."""


class Claims(Protocol):
    """The folder that the claims lie in."""

    def times(self) -> dict[str, float]:
        """Each claim, and when it was last written."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None: ...


class Lease:
    def __init__(self, claims: Claims) -> None:
        self._claims = claims
        self._name = secrets.token_hex(8)
        self._renewed = _clocks()
        self._renewing = threading.Lock()
        self._watch = _Watch()
        self._lost = False

    def take(self) -> bool:
        """Whether the lock was had. Waits until every other claim has shown itself dead, or one alive."""
        while True:
            rivals = self._rivals()
            verdict = self._watch.judge(rivals)
            if verdict == "alive":
                return False
            if verdict == "dead" and self._displace(rivals):
                return True
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Renews the claim for the length of the context, and then gives it up."""
        try:
            with repeating(self._renew, LEASE_SECONDS / _RENEWALS_PER_LEASE):
                yield
        finally:
            self._give_up()

    def confirm(self) -> None:
        """Raises `OSError` unless the lock is still ours. A driver may have slept through its lease."""
        if self._lost or self._in_doubt():
            self._renew()

    @property
    def _deed(self) -> str:
        return f"{self._name}-deed"

    def _displace(self, dead: Mapping[str, bytes]) -> bool:
        self._renewed, won = _clocks(), False
        try:
            self._write(self._name)
            self._write(self._deed)
            if self._rivals().items() <= dead.items():
                self._remove(dead)
                won = True
        finally:
            if not won:
                self._give_up()
                self._name = secrets.token_hex(8)  # Or the next try would look like a holder's renewal.
        return won

    def _renew(self) -> None:
        with self._renewing:
            began = _clocks()
            self._lost = self._lost or not self._is_ours()
            if self._lost:
                raise OSError(
                    errno.ENOLCK, "this driver was silent or its claim was removed, and another has taken over"
                )
            self._renewed = began

    def _is_ours(self) -> bool:
        names = self._claims.times().keys()
        if self._deed not in names:
            return not (self._in_doubt() or names - {self._name}) and self._restore()
        self._write(self._name)
        if not self._in_doubt():
            return True
        rivals = self._rivals()
        if self._deed not in self._claims.times():
            return False
        if self._watch.judge(rivals) != "dead":
            raise OSError(errno.EAGAIN, "another driver is asking for it")
        self._remove(rivals)
        return True

    def _restore(self) -> bool:
        """No rival can have seen the lease run out yet, so it was a user who removed the deed."""
        self._lost = True  # In case this is cut short: a rival that came in the gap would not remove the new deed.
        self._write(self._name)
        self._write(self._deed)
        return not self._rivals()

    def _in_doubt(self) -> bool:
        silence = max(now - then for now, then in zip(_clocks(), self._renewed, strict=True))
        return silence > _TRUSTED_SHARE * LEASE_SECONDS

    def _write(self, name: str) -> None:
        claim = {"machine": _machine(), "pid": os.getpid(), "renewal": secrets.token_hex(8)}
        self._claims.write(name, json.dumps(claim).encode())

    def _remove(self, names: Iterable[str]) -> None:
        for name in sorted(names, reverse=True):  # A deed goes before its claim.
            self._claims.remove(name)

    def _give_up(self) -> None:
        try:
            self._remove([self._name, self._deed])
        except OSError:  # A claim that is left behind runs out.
            _given_up.update([self._name, self._deed])

    def _rivals(self) -> dict[str, bytes]:
        rivals = {}
        for name in self._claims.times().keys() - {self._name, self._deed}:
            with contextlib.suppress(FileNotFoundError):
                rivals[name] = self._claims.read(name)
        return rivals


class _Watch:
    """What has been seen of other claims."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[bytes, float]] = {}
        self._watched = 0.0
        self._last_look = time.monotonic()

    def judge(self, rivals: Mapping[str, bytes]) -> Literal["alive", "dead", "undecided"]:
        """Whether any has been renewed since the last look, or else all are dead."""
        now = time.monotonic()
        self._watched += min(now - self._last_look, _BLIND_SHARE * LEASE_SECONDS)
        self._last_look = now
        living = {name: claim for name, claim in rivals.items() if not _has_ended(name, claim)}
        same = {name: seen for name, seen in self._seen.items() if seen[0] == living.get(name)}
        renewed = self._seen.keys() & (living.keys() - same.keys())
        self._seen = {name: (claim, self._watched) for name, claim in living.items()} | same
        if renewed:
            return "alive"
        return "dead" if all(self._watched - since > LEASE_SECONDS for _, since in self._seen.values()) else "undecided"


def is_held(claims: Claims) -> bool:
    """An answer without waiting, which has to trust that this machine's clock agrees with the store's."""
    for name, written in claims.times().items():
        with contextlib.suppress(FileNotFoundError):
            if time.time() - written < LEASE_SECONDS and not _has_ended(name, claims.read(name)):
                return True
    return False


def _clocks() -> tuple[float, float]:
    """The first stands still while a laptop sleeps, and the second can be set back."""
    return time.monotonic(), time.time()


def _machine() -> str:
    """What two processes share if a process id means the same to both. Containers can share a host name."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _has_ended(name: str, claim: bytes) -> bool:
    """Whether its process is known to have ended, or to have no more use for it."""
    if name in _given_up:
        return True
    try:
        fields = json.loads(claim)
        return fields["machine"] == _machine() and has_ended(fields["pid"])
    except (OSError, ValueError, LookupError, TypeError, OverflowError):
        return False
