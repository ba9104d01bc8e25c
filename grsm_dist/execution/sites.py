"""A site makes one run at a time on this machine: in this process, or in a guarded process of its own."""

import contextlib
import math
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from grsm_dist.execution.calling import Caller
from grsm_dist.execution.environment import environment
from grsm_dist.execution.guarded_host import GuardedHost
from grsm_dist.execution.outcome import OK, TIMEOUT, Outcome, Result, death, failure
from grsm_dist.execution.recipe import Recipe
from grsm_dist.execution.run_folder import kept_files

_LOADING_SECONDS = 300
"""What importing the simulator may take, on top of the first run's timeout."""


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
        self._host: GuardedHost | None = None

    def start(self, point: Sequence[float], seed: int) -> None:
        if self._host is not None and self._host.has_ended():
            self.close()
        allowed = self._recipe.timeout or math.inf
        if self._host is None:
            self._host = GuardedHost(self._env)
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
                return self._abandon(death(host.exit_code()))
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
        assert self._host is not None
        seconds = time.time() - self._started
        self._host.stop()
        # What a run had written when it hung or crashed is often what explains it.
        for folder in self._host.scratch.glob("run-*"):
            result = result._replace(kept=kept_files(folder, self._recipe.keep))
        outcome = self._outcome(result, self._started, seconds)
        self.close()
        return outcome

    def _outcome(self, result: Result, started: float, seconds: float) -> Outcome:
        assert self._host is not None
        if result.status != OK and (printed := self._host.printed.decode(errors="replace").replace("\0", "").strip()):
            result = result._replace(error=f"{result.error}\nThe end of what it printed:\n{printed}")
        return Outcome(result, started, seconds, self._node)
