"""A lock for a store that has none of its own, and that shows every finished write to the next reader, as S3 does.

A driver writes a claim under a name of its own and then looks for rivals. Of two that do so at once, at least one
sees the other and steps back. The holder keeps rewriting its claim. A claim is dead if it names a process of this
machine that has ended, or if it stays unchanged for `LEASE_SECONDS`. Taking the lock never compares two clocks.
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
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from grsm_dist.processes import has_ended

LEASE_SECONDS = 20.0
_RENEWALS_PER_LEASE = 10
_TRUSTED_SHARE = 0.5
"""After this much of a lease without a renewal, the holder makes sure of the lock before it writes again."""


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
        self._lost = False

    def take(self) -> bool:
        """Whether the lock was had. Waits until every other claim has shown itself dead, or one alive."""
        first_seen: dict[str, tuple[bytes, float]] = {}

        def expired(name: str, claim: bytes) -> bool:
            seen, since = first_seen.setdefault(name, (claim, time.monotonic()))
            return _has_ended(claim) or (claim == seen and time.monotonic() - since > LEASE_SECONDS)

        while True:
            rivals = self._rivals()
            if all([expired(*rival) for rival in rivals.items()]):  # noqa: C419 (each must be noted)
                self._renewed = _clocks()
                self._write_claim()
                if self._rivals().items() <= rivals.items():
                    for name in rivals:
                        self._claims.remove(name)
                    return True
                self._claims.remove(self._name)
                self._name = secrets.token_hex(8)  # Or the next try would look like a holder's renewal.
            elif any(claim != first_seen[name][0] and not _has_ended(claim) for name, claim in rivals.items()):
                return False
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Renews the claim for the length of the context, and then gives it up."""
        ending = threading.Event()

        def keep_renewing() -> None:
            while not ending.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
                with contextlib.suppress(OSError):  # If the trouble lasts, `confirm` raises it.
                    self._renew()

        thread = threading.Thread(target=keep_renewing, name="grsm-lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ending.set()
            thread.join()
            with contextlib.suppress(OSError):  # A claim that is left behind runs out.
                self._claims.remove(self._name)

    def confirm(self) -> None:
        """Raises `OSError` unless the lock is still ours. A driver may have slept through its lease."""
        if self._lost or self._in_doubt():
            self._renew()

    def _renew(self) -> None:
        with self._renewing:
            began = _clocks()
            self._lost = self._lost or (self._in_doubt() and self._name not in self._claims.times())
            if not self._lost:
                self._write_claim()
                self._lost = self._in_doubt() and bool(self._rivals())
            if self._lost:
                raise OSError(errno.ENOLCK, "this driver was silent for too long, and another has taken over")
            self._renewed = began

    def _in_doubt(self) -> bool:
        silence = max(now - then for now, then in zip(_clocks(), self._renewed, strict=True))
        return silence > _TRUSTED_SHARE * LEASE_SECONDS

    def _write_claim(self) -> None:
        claim = {"machine": _machine(), "pid": os.getpid(), "renewal": secrets.token_hex(8)}
        self._claims.write(self._name, json.dumps(claim).encode())

    def _rivals(self) -> dict[str, bytes]:
        rivals = {}
        for name in self._claims.times().keys() - {self._name}:
            with contextlib.suppress(FileNotFoundError):
                rivals[name] = self._claims.read(name)
        return rivals


def is_held(claims: Claims) -> bool:
    """An answer without waiting, which has to trust that this machine's clock agrees with the store's."""
    for name, written in claims.times().items():
        with contextlib.suppress(FileNotFoundError):
            if time.time() - written < LEASE_SECONDS and not _has_ended(claims.read(name)):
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


def _has_ended(claim: bytes) -> bool:
    """Whether its process is known to have ended."""
    try:
        fields = json.loads(claim)
        return fields["machine"] == _machine() and has_ended(fields["pid"])
    except (OSError, ValueError, LookupError, TypeError, OverflowError):
        return False
