"""An executor makes one run at a time on this machine: in this process, or in a supervised process of its own."""

import contextlib
import math
import os
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from grsm_dist.execution.environment import environment
from grsm_dist.execution.forks import spare_forks_our_handlers
from grsm_dist.execution.process.owner import SupervisedProcess
from grsm_dist.processes import detach_working_folder
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.function import Caller
from grsm_dist.simulators.mirror.delivery import rescue_logs
from grsm_dist.simulators.outcome import OK, TIMEOUT, FileUse, Outcome, Result, death, failure, with_hint
from grsm_dist.simulators.run_folder import kept_files

_LOADING_SECONDS = 300
"""What importing the simulator may take, on top of the first run's timeout."""
_WORKING_FOLDER = threading.RLock()


class Executor(Protocol):
    used: list[FileUse]
    """What its runs have done with unlisted files. Whoever passes that on to the driver empties it."""

    def start(self, point: Sequence[Any], seed: int) -> None: ...

    def wait(self, seconds: float) -> Outcome | None:
        """The outcome of the run that was started, or None if it is still going after `seconds`."""

    def close(self) -> None: ...


class InProcessExecutor:
    """Calls the simulator right here, where a debugger can see it. `wait` blocks until the run ends."""

    def __init__(self, config: SimulatorConfig, root: Path, function: Callable[..., Any] | None) -> None:
        spare_forks_our_handlers()
        # Runs change the working folder, which a process's threads share unless they are told not to.
        is_apart = threading.current_thread() is not threading.main_thread() and detach_working_folder()
        self._turn = contextlib.nullcontext() if is_apart else _WORKING_FOLDER
        self._scratch = Path(tempfile.mkdtemp(prefix="grsm-"))
        self._caller = Caller(config, root, self._scratch, function)
        self._env = config.env
        self._node = socket.gethostname()
        self.used = self._caller.used
        # A notebook imports from "", and a module that a run imports must not be found in a temporary folder.
        self._here = os.getcwd() if "" in sys.path else None
        if self._here:
            sys.path.insert(sys.path.index(""), self._here)

    def start(self, point: Sequence[Any], seed: int) -> None:
        self._run = point, seed

    def wait(self, seconds: float) -> Outcome:
        started, clock = time.time(), time.perf_counter()
        # Standard output is for results.
        with self._turn, environment(self._env), contextlib.redirect_stdout(sys.stderr):
            result = self._caller.call(*self._run)
        return Outcome(with_hint(result), started, time.perf_counter() - clock, self._node)

    def close(self) -> None:
        if self._here in sys.path:
            sys.path.remove(self._here)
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
        self.used: list[FileUse] = []

    def start(self, point: Sequence[Any], seed: int) -> None:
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
                message = process.requests.receive()
            except (EOFError, OSError):
                return self._abandon(death(process.exit_code()))
            if message is not None:
                result, started, took, used = message
                self.used += used
                return self._outcome(Result._make(result), started, took)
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
        rescue_logs(self._process.scratch)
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
        return Outcome(result if result.status == OK else with_hint(result), started, seconds, self._node)
