"""Turns Ctrl-C, SIGTERM and a closed terminal into a stop at a moment when it is safe."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType, TracebackType
from typing import Any, Self

_NUMBERS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stopped(KeyboardInterrupt):
    """The study was stopped by a signal, and what had ended is stored, unless the storage was away."""

    def __init__(self, number: int, stored: bool = True) -> None:
        super().__init__()
        self.number, self.stored = number, stored


class Signals:
    def __init__(self) -> None:
        self.received = 0
        self._at_once = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            handlers = {int(number): signal.getsignal(number) for number in _NUMBERS}
            # A study under `nohup` is meant to outlive its terminal.
            ignored = handlers[signal.SIGHUP] == signal.SIG_IGN
            self._before = {n: h for n, h in handlers.items() if h is not None and not (n == signal.SIGHUP and ignored)}
        self._install()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def check(self) -> None:
        if self.received:
            raise Stopped(self.received)

    @contextlib.contextmanager
    def at_once(self, wanted: bool = True) -> Iterator[None]:
        """Within this, a signal interrupts whatever is going on, such as an inline run."""
        self._at_once = wanted
        try:
            if wanted:
                self.check()
            yield
        finally:
            self._at_once = False

    @contextlib.contextmanager
    def starting_ray(self) -> Iterator[None]:
        """Ray puts in a SIGTERM handler of its own, which exits."""
        try:
            with self.at_once():
                yield
        except SystemExit:
            raise Stopped(signal.SIGTERM) from None
        finally:
            self._install()

    def _install(self) -> None:
        for number in self._before:
            signal.signal(number, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number
        if self._at_once:
            self._at_once = False  # A second signal must not break into the clearing up.
            self.check()
