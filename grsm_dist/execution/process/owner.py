"""The owner's ends of the channels to one simulator process and its supervisor."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from grsm_dist.execution.process.channel import Channel
from grsm_dist.processes import helper_command
from grsm_dist.simulators.outcome import MAX_PRINTED_BYTES

_BOOT = """import json, sys; sys.path[:] = json.loads(sys.argv[2])
from grsm_dist.execution.process.child import serve; serve(int(sys.argv[1]))"""
_PATIENCE_MS = 10_000


class SupervisedProcess:
    def __init__(self, env: Mapping[str, str]) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="grsm-"))
        self.printed = bytearray()
        self._lifeline, supervisor_end = socket.socketpair()
        own_end, child_end = socket.socketpair()
        self.requests = Channel(own_end.detach())
        self._printing, print_end = os.pipe()
        lifeline, passed_on = supervisor_end.fileno(), child_end.fileno()
        # The package is named outright, because an import hook of ours may have found it, not the path.
        path = [*(entry or os.getcwd() for entry in sys.path), str(Path(__file__).parents[3])]
        supervisor = helper_command("grsm_dist.execution.process.supervisor", lifeline, passed_on, self.scratch)
        child = [sys.executable, "-P", "-X", "faulthandler", "-c", _BOOT, str(passed_on), json.dumps(path)]
        with supervisor_end, child_end, open(print_end, "wb") as printing:
            launch = subprocess.run(
                [*supervisor, *child],
                stdin=subprocess.DEVNULL,
                stdout=printing,
                stderr=printing,
                pass_fds=(lifeline, passed_on),
                env=env,
                start_new_session=True,
            )
        if launch.returncode > 0:  # One that was killed is found, like any death, when the answer is awaited.
            launch.check_returncode()
        self._events = select.poll()
        self._events.register(self.requests.descriptor, select.POLLIN)
        self._events.register(self._printing, select.POLLIN)
        self._end = select.poll()
        self._end.register(self._lifeline, select.POLLIN)

    def send(self, message: object) -> None:
        try:
            self.requests.send(message)
        except ConnectionError:  # The death is found when the answer is awaited.
            return

    def await_message(self, until: float) -> bool:
        """Whether the simulator's process has answered or died by then. Meanwhile keeps the tail of what it prints."""
        while True:
            left = max(until - time.monotonic(), 0)
            ready = dict(self._events.poll(min(left, 3600) * 1000))
            if self._printing in ready:
                chunk = os.read(self._printing, 2**20)
                if not chunk:
                    self._events.unregister(self._printing)
                self.printed += chunk
                del self.printed[:-MAX_PRINTED_BYTES]
            if self.requests.descriptor in ready:
                return True
            if not left:
                return False

    def has_ended(self) -> bool:
        return bool(self._end.poll(0))

    def exit_code(self) -> int | None:
        """Of a process that has closed its channel. It is on its way out, and is given a while to get there."""
        until = time.monotonic() + _PATIENCE_MS / 2000
        while not self._end.poll(20) and time.monotonic() < until:
            self.await_message(0)
        with contextlib.suppress(OSError, ValueError):
            return int(self._lifeline.recv(32, socket.MSG_PEEK)) if self.stop() else None
        return None

    def stop(self) -> bool:
        """Has the supervisor end whatever still runs, and gives whether it did. Runs' folders stay until `close`."""
        with contextlib.suppress(OSError):
            self._lifeline.send(b".")
        stopped = bool(self._end.poll(_PATIENCE_MS))
        self.await_message(0)
        return stopped

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)
            while self._end.poll(_PATIENCE_MS) and self._lifeline.recv(32):
                pass
        self._lifeline.close()
        self.requests.close()
        os.close(self._printing)
