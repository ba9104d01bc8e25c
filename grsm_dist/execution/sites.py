"""A site makes one run at a time on this machine: in this process, or in a guarded process of its own."""

import contextlib
import json
import math
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

from grsm_dist.execution.calling import Caller, Recipe
from grsm_dist.execution.environment import environment
from grsm_dist.execution.outcome import CRASH, LOST, MAX_PRINTED_BYTES, OK, TIMEOUT, Outcome, Result, failure

_LOADING_SECONDS = 300
"""What importing the simulator may take, on top of the first run's timeout."""
_BOOT = """import json, sys; sys.path[:] = json.loads(sys.argv[2])
from grsm_dist.execution.host import serve; serve(int(sys.argv[1]))"""


class Site(Protocol):
    def start(self, point: Sequence[float], seed: int) -> None: ...

    def wait(self, seconds: float) -> Outcome | None:
        """The outcome of the run that was started, or None if it is still going after `seconds`."""

    def close(self) -> None: ...


class OwnProcess:
    """Calls the simulator right here, where a debugger can see it. `wait` blocks until the run ends."""

    def __init__(self, recipe: Recipe, root: Path, function: Callable[..., Any] | None) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="grsm-"))
        self._caller = Caller(recipe, root, self._scratch, function)
        self._env = recipe.env
        self._node = socket.gethostname()

    def start(self, point: Sequence[float], seed: int) -> None:
        self._run = point, seed

    def wait(self, seconds: float) -> Outcome:
        started, clock = time.time(), time.perf_counter()
        # Standard output is for results.
        with environment(self._env), contextlib.redirect_stdout(sys.stderr):
            result = self._caller.call(*self._run)
        return Outcome(result, started, time.perf_counter() - clock, self._node)

    def close(self) -> None:
        self._caller.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class GuardedProcess:
    """Keeps the simulator in a process that is reused from run to run, and replaced after a crash or a timeout.

    So a crash is pinned on the run that caused it, and the warden leaves nothing running whatever happens to us.
    """

    def __init__(self, recipe: Recipe, root: Path, node: str, env: Mapping[str, str]) -> None:
        self._recipe, self._root, self._node = recipe, root, node
        self._env = {**env, **recipe.env}
        self._host: _Host | None = None

    def start(self, point: Sequence[float], seed: int) -> None:
        if self._host is not None and self._host.has_ended():
            self.close()
        allowed = self._recipe.timeout or math.inf
        if self._host is None:
            self._host = _Host(self._env)
            self._host.send((self._recipe, self._root, self._host.scratch))
            allowed += _LOADING_SECONDS
        self._host.printed.clear()
        self._host.send((point, seed))
        self._start_clock(allowed)

    def wait(self, seconds: float) -> Outcome | None:
        host = self._host
        assert host is not None
        until = time.monotonic() + seconds
        while host.await_message(min(until, self._deadline)):
            try:
                message = host.requests.recv()
            except (EOFError, OSError):
                return self._abandon(_death(host.exit_code()))
            if message is not None:
                return self._outcome(Result(*message[0]), *message[1:])
            self._start_clock(self._recipe.timeout or math.inf)
        if time.monotonic() < self._deadline:
            return None
        return self._abandon(failure(TIMEOUT, f"The run was stopped at its timeout of {self._recipe.timeout:g} s."))

    def close(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None

    def _start_clock(self, allowed: float) -> None:
        self._started, self._deadline = time.time(), time.monotonic() + allowed

    def _abandon(self, result: Result) -> Outcome:
        outcome = self._outcome(result, self._started, time.time() - self._started)
        self.close()
        return outcome

    def _outcome(self, result: Result, started: float, seconds: float) -> Outcome:
        assert self._host is not None
        if result.status != OK and (printed := self._host.printed.decode(errors="replace").strip()):
            result = result._replace(error=f"{result.error}\nThe end of what it printed:\n{printed}")
        return Outcome(result, started, seconds, self._node)


def _death(code: int | None) -> Result:
    # These signals come from outside: an operator, a batch scheduler, or the kernel when memory runs out.
    if code is None or code in (-signal.SIGKILL, -signal.SIGTERM):
        return failure(LOST, "The simulator's process was killed from outside, perhaps for lack of memory.")
    how = f"with exit code {code}" if code >= 0 else f"on signal {-code} ({signal.strsignal(-code)})"
    return failure(CRASH, f"The simulator's process ended {how}.")


class _Host:
    """Our ends of the channels to one `host.serve` process and its warden."""

    def __init__(self, env: Mapping[str, str]) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="grsm-"))
        self.printed = bytearray()
        self._lifeline, warden_end = socket.socketpair()
        own_end, host_end = socket.socketpair()
        self.requests = Connection(own_end.detach())
        self._printing, print_end = os.pipe()
        lifeline, passed_on = warden_end.fileno(), host_end.fileno()
        # The package is named outright, because an import hook of ours may have found it, not the path.
        path = [*(entry or os.getcwd() for entry in sys.path), str(Path(__file__).parents[2])]
        warden = [sys.executable, "-I", "-S", str(Path(__file__).with_name("warden.py")), str(lifeline), str(passed_on)]
        host = [sys.executable, "-P", "-X", "faulthandler", "-c", _BOOT, str(passed_on), json.dumps(path)]
        with warden_end, host_end, open(print_end, "wb") as printing:
            subprocess.run(
                [*warden, str(self.scratch), *host],
                stdin=subprocess.DEVNULL,
                stdout=printing,
                stderr=printing,
                pass_fds=(lifeline, passed_on),
                env=env,
                start_new_session=True,
                check=True,
            )
        self._events = select.poll()
        self._events.register(self.requests, select.POLLIN)
        self._events.register(self._printing, select.POLLIN)
        self._end = select.poll()
        self._end.register(self._lifeline, select.POLLIN)

    def send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):  # The death is found when the answer is awaited.
            self.requests.send(message)

    def await_message(self, until: float) -> bool:
        """Whether the host has answered or died by then. Meanwhile keeps the tail of what it prints."""
        while True:
            left = max(until - time.monotonic(), 0)
            ready = dict(self._events.poll(min(left, 3600) * 1000))
            if self._printing in ready:
                chunk = os.read(self._printing, 2**20)
                if not chunk:
                    self._events.unregister(self._printing)
                self.printed += chunk
                del self.printed[:-MAX_PRINTED_BYTES]
            if self.requests.fileno() in ready:
                return True
            if not left:
                return False

    def has_ended(self) -> bool:
        return bool(self._end.poll(0))

    def exit_code(self) -> int | None:
        """Has the warden end whatever still runs, and waits for it to report."""
        with contextlib.suppress(OSError, ValueError):
            # A host that has closed its channel is on its way out, and is given a moment to get there.
            self._end.poll(1000)
            self._lifeline.shutdown(socket.SHUT_WR)
            self.await_message(0)
            return int(self._lifeline.recv(32)) if self._end.poll(10_000) else None
        return None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)
        self._end.poll(10_000)
        self._lifeline.close()
        self.requests.close()
        os.close(self._printing)
