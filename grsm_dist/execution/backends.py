"""Opens the pool that a user's flags ask for: inline, or on Ray."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.execution.inline import InlinePool, local_executor, needs_own_process
from grsm_dist.execution.pool import Pool, Work
from grsm_dist.execution.ray.session import check_address, ray_session
from grsm_dist.execution.ray.worker import WorkerSetup
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.command import check_installed
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.pickling import pickle_callable
from grsm_dist.spec.model import Spec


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


@contextlib.contextmanager
def open_pool(
    backend: Backend, spec: Spec, code: Code, function: Callable[..., Any] | None, work: Work
) -> Iterator[Pool]:
    supervised = not backend.inline or needs_own_process(SimulatorConfig.of(spec, code))
    config = SimulatorConfig.of(spec, code, pickle_callable(function) if function and supervised else None)
    if backend.inline or (
        backend.address is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    ):
        check_installed(config)
    if backend.inline:
        with local_executor(config, code, function, supervised) as executor:
            yield InlinePool(executor, work)
        return
    with ray_session(backend.address, backend.workers and backend.workers * spec.simulator.cpus) as session:
        from grsm_dist.execution.ray.pool import RayPool

        setup = WorkerSetup(config, work, session.user_environment)
        with contextlib.closing(RayPool(setup, code, spec.simulator, backend.workers, session.embedded)) as pool:
            yield pool
