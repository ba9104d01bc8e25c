"""Opens the pool that a user's flags ask for: inline, or on Ray."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.execution.inline import InlinePool, finish_run, local_executor, needs_own_process, with_snapshot
from grsm_dist.execution.pool import Pool, Record, Work
from grsm_dist.execution.ray.session import check_address, ray_session
from grsm_dist.execution.ray.worker import WorkerSetup
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.command import check_installed
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.outcome import Result
from grsm_dist.simulators.pickling import pickle_callable
from grsm_dist.spec.simulator import SimulatorSettings


@dataclass(frozen=True)
class Backend:
    """Where the runs happen. It has no effect on the result."""

    workers: int | None = None
    address: str | None = None
    inline: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"workers: must be a whole number from 1 up, not {self.workers!r}")
        if self.address is not None:
            if self.inline:
                raise InputError("inline uses no Ray, so it cannot go with an address. Leave one of them out")
            check_address(self.address)


def packed(backend: Backend, config: SimulatorConfig, function: Callable[..., Any] | None) -> SimulatorConfig:
    """With the function itself, if it has to travel. Raises `InputError` if it cannot."""
    if function is None or (backend.inline and not needs_own_process(config)):
        return config
    return dataclasses.replace(config, pickled=pickle_callable(function))


def run_once(
    config: SimulatorConfig, code: Code, function: Callable[..., Any] | None, point: Sequence[Any], seed: int
) -> Result:
    """One run of a `packed` function on this machine, which leaves nothing behind."""
    config = with_snapshot(dataclasses.replace(config, delivers=False))
    with local_executor(config, code, function, supervised=function is None or config.pickled is not None) as executor:
        executor.start(point, seed)
        return finish_run(executor).result


@contextlib.contextmanager
def open_pool(
    backend: Backend,
    settings: SimulatorSettings,
    config: SimulatorConfig,
    code: Code,
    function: Callable[..., Any] | None,
    work: Work,
    record: Record,
    warn: Callable[[str], None],
) -> Iterator[Pool]:
    """`config` is `packed`."""
    if backend.inline or (
        backend.address is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    ):
        check_installed(config)
        config = with_snapshot(config)
    if backend.inline:
        with local_executor(config, code, function, needs_own_process(config)) as executor:
            yield InlinePool(executor, work, record)
        return
    cpus = backend.workers and backend.workers * settings.cpus
    with ray_session(backend.address, cpus, settings.memory or 0) as session:
        from grsm_dist.execution.ray.nodes import Nodes
        from grsm_dist.execution.ray.pool import RayPool

        setup, nodes = WorkerSetup(config, work, session.user_environment), Nodes(settings, session.embedded, warn)
        with contextlib.closing(RayPool(setup, code, settings, nodes, backend.workers, record)) as pool:
            yield pool
