"""The process that a simulator lives in. It answers its owner's requests, one run at a time."""

import io
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from grsm_dist.execution.process.channel import Channel
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.function import Caller
from grsm_dist.simulators.outcome import FileUse, Result


def serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    owner = Channel(descriptor)
    # A simulator that parses its arguments must not find ours.
    del sys.argv[1:]
    for stream in (sys.stdout, sys.stderr):
        # What a run printed before it hung or crashed must not be left in a buffer.
        assert isinstance(stream, io.TextIOWrapper)
        stream.reconfigure(line_buffering=True, errors="backslashreplace")
    try:
        call, used = _load(*owner.receive())
        owner.send(None)  # Loading is over, and a run's time may start.
        while True:
            point, seed = owner.receive()
            started, clock = time.time(), time.perf_counter()
            result = call(point, seed)
            seconds = time.perf_counter() - clock
            try:
                sys.stdout.flush()
                sys.stderr.flush()
            except (AttributeError, ValueError, OSError):  # The simulator has closed or replaced them.
                pass
            owner.send((tuple(result), started, seconds, used))
            used.clear()
    except (EOFError, ConnectionError):
        return


def _load(
    config: SimulatorConfig, root: Path, scratch: Path
) -> tuple[Callable[[Sequence[Any], int], Result], list[FileUse]]:
    if config.is_command:
        from grsm_dist.simulators.command import Command

        return Command(config, root, scratch).call, []
    caller = Caller(config, root, scratch, owns_process=True)
    caller.load()
    return caller.call, caller.used
