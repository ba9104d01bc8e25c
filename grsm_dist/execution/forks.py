"""Lets a simulator that runs in the driver's own process fork as it would anywhere else.

The driver turns SIGTERM into an orderly stop. A fork would inherit that, and a pool could then not end its workers.
"""

import functools
import os
import signal
import threading
from typing import Any

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
    signal.SIGHUP: signal.SIG_DFL,
}
_forking = threading.local()


@functools.cache
def spare_forks_our_handlers() -> None:
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_reset)


def _hold() -> None:
    """A signal that came between the fork and the reset would be lost."""
    ours = {n for n in _DEFAULTS if getattr(signal.getsignal(n), "__module__", "").startswith("grsm_dist.")}
    _forking.ours, _forking.mask = ours, signal.pthread_sigmask(signal.SIG_BLOCK, ours)


def _release() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _reset() -> None:
    for number in _forking.ours:
        signal.signal(number, _DEFAULTS[number])
    _release()
