"""An executor makes one run at a time on this machine: in this process, or in a supervised process of its own."""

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

from grsm_dist.execution.environment import environment
from grsm_dist.execution.process.owner import SupervisedProcess
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.function import Caller
from grsm_dist.simulators.outcome import OK, TIMEOUT, Outcome, Result, death, failure
from grsm_dist.simulators.run_folder import kept_files

_LOADING_SECONDS = 300
"""What importing the simulator may take, on top of the first run's timeout."""


class Executor(Protocol):
    def start(self, point: Sequence[float], seed: int) -> None: ...

    def wait(self, seconds: float) -> Outcome | None:
        """The outcome of the run that was started, or None if it is still going after `seconds`."""

    def close(self) -> None: ...


class InProcessExecutor:
    """Calls the simulator right here, where a debugger can see it. `wait` blocks until the run ends."""

    def __init__(self, config: SimulatorConfig, root: Path, function: Callable[..., Any] | None) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="grsm-"))
        self._caller = Caller(config, root, self._scratch, function)
        self._env = config.env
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


class SupervisedExecutor:
    """Keeps the simulator in a process that is reused from run to run, and replaced after a crash or a timeout.

    So a crash is pinned on the run that caused it, and the supervisor leaves nothing running whatever happens to us.
    """

    def __init__(self, config: SimulatorConfig, root: Path, node: str, env: Mapping[str, str]) -> None:
        self._config, self._root, self._node = config, root, node
        self._env = {**env, **config.env}
        self._process: SupervisedProcess | None = None

    def start(self, point: Sequence[float], seed: int) -> None:
        if self._process is not None and self._process.has_ended():
            self.close()
        allowed = self._config.timeout or math.inf
        if self._process is None:
            self._process = SupervisedProcess(self._env)
            self._process.send((self._config, self._root, self._process.scratch))
            allowed += _LOADING_SECONDS
        self._process.printed.clear()
        self._process.send((point, seed))
        self._start_clock(allowed)

    def wait(self, seconds: float) -> Outcome | None:
        process = self._process
        assert process is not None
        until = time.monotonic() + seconds
        while process.await_message(min(until, self._deadline)):
            try:
                message = process.requests.recv()
            except (EOFError, OSError):
                return self._abandon(death(process.exit_code()))
            if message is not None:
                return self._outcome(Result(*message[0]), *message[1:])
            self._start_clock(self._config.timeout or math.inf)
        if time.monotonic() < self._deadline:
            return None
        return self._abandon(failure(TIMEOUT, f"The run was stopped at its timeout of {self._config.timeout:g} s."))

    def close(self) -> None:
        if self._process is not None:
            self._process.close()
            self._process = None

    def _start_clock(self, allowed: float) -> None:
        self._started, self._deadline = time.time(), time.monotonic() + allowed

    def _abandon(self, result: Result) -> Outcome:
        assert self._process is not None
        seconds = time.time() - self._started
        self._process.stop()
        # What a run had written when it hung or crashed is often what explains it.
        for folder in self._process.scratch.glob("run-*"):
            result = result._replace(kept=kept_files(folder, self._config.keep))
        outcome = self._outcome(result, self._started, seconds)
        self.close()
        return outcome

    def _outcome(self, result: Result, started: float, seconds: float) -> Outcome:
        assert self._process is not None
        if result.status != OK and (
            printed := self._process.printed.decode(errors="replace").replace("\0", "").strip()
        ):
            result = result._replace(error=f"{result.error}\nThe end of what it printed:\n{printed}")
        return Outcome(result, started, seconds, self._node)
