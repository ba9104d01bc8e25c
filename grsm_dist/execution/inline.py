"""Runs on this machine, one at a time, with no Ray: a study's with `--inline`, and those of `check` and `audit`."""

import contextlib
import dataclasses
import os
import socket
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from grsm_dist.execution.executors import Executor, InProcessExecutor, SupervisedExecutor
from grsm_dist.execution.pool import News, Record, Work
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.command import check_installed, check_placeholders
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.mirror.snapshot import take_snapshot
from grsm_dist.simulators.outcome import Outcome
from grsm_dist.spec.model import Spec


def needs_own_process(config: SimulatorConfig) -> bool:
    """Only a separate process can be stopped by force, and only a supervised command leaves nothing behind."""
    return config.timeout is not None or config.is_command


@contextlib.contextmanager
def local_executor(
    config: SimulatorConfig, code: Code, function: Callable[..., Any] | None, supervised: bool
) -> Iterator[Executor]:
    with tempfile.TemporaryDirectory(prefix="grsm-") as name:
        root = Path(name)
        code.unpack(root)
        executor: Executor
        if supervised:
            executor = SupervisedExecutor(config, root, socket.gethostname(), os.environ)
        else:
            executor = InProcessExecutor(config, root, function)
        with contextlib.closing(executor):
            yield executor


class InlinePool:
    groups = False
    slots = 1
    capacity = 1

    def __init__(self, executor: Executor, work: Work, record: Record) -> None:
        self._executor, self._work, self._record = executor, work, record
        self._task: tuple[int, Generator[Any, None, Any]] | None = None

    def submit(self, ticket: int, jobs: Any) -> None:
        self._task = ticket, self._work(self._executor, jobs)

    def poll(self, seconds: float) -> list[News]:
        if self._task is None or not seconds:
            return []
        ticket, reports = self._task
        try:
            news = News(ticket, next(reports), last=False)
        except StopIteration as end:
            self._task = None
            news = News(ticket, end.value, last=True)
        while self._executor.used:
            self._record(self._executor.used.pop(0))
        return [news]


def with_snapshot(config: SimulatorConfig, folder: str | None = None) -> SimulatorConfig:
    """For runs on this machine: all of them see the folder, by default the current one, as it is now."""
    if not config.mirrors_folder:
        return config
    return dataclasses.replace(config, snapshot=take_snapshot(folder or os.getcwd(), config.hidden))


def finish_run(executor: Executor) -> Outcome:
    while (outcome := executor.wait(60)) is None:
        pass
    return outcome


@contextlib.contextmanager
def trial_executor(spec: Spec, code: Code, config: SimulatorConfig, folder: str | None = None) -> Iterator[Executor]:
    """Makes runs that belong to no study, in a supervised process. What they leave is thrown away."""
    check_placeholders(spec, code)
    check_installed(config)
    config = with_snapshot(dataclasses.replace(config, delivers=False), folder)
    with local_executor(config, code, None, supervised=True) as executor:
        yield executor


@contextlib.contextmanager
def local_runs(
    spec: Spec, code: Code, config: SimulatorConfig | None = None, folder: str | None = None
) -> Iterator[Callable[[Sequence[Any], int], Outcome]]:
    """Gives a function that makes one attempt at a point with a seed, at a `trial_executor`."""
    with trial_executor(spec, code, config or SimulatorConfig.of(spec, code), folder) as executor:

        def simulate(point: Sequence[Any], seed: int) -> Outcome:
            executor.start(point, seed)
            return finish_run(executor)

        yield simulate
