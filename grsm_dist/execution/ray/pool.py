"""Runs as Ray tasks. Ray places them; retrying is left to the driver, which records each attempt."""

import contextlib
import math
import pickle
import time
import uuid
from typing import Any

import ray
from ray import exceptions

from grsm_dist.errors import ClusterError
from grsm_dist.execution.pool import News, Record
from grsm_dist.execution.ray.internals import promised_nodes
from grsm_dist.execution.ray.shipping import ship, task_function
from grsm_dist.execution.ray.worker import WorkerSetup
from grsm_dist.simulators.bundle import Code
from grsm_dist.spec.simulator import SimulatorSettings

_RECOUNT_SECONDS = 2.0
_FATAL = (
    exceptions.RayTaskError,
    exceptions.RuntimeEnvSetupError,
    exceptions.TaskUnschedulableError,
    exceptions.RaySystemError,
)
_KEYS = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}


class RayPool:
    groups = True

    def __init__(
        self,
        setup: WorkerSetup,
        code: Code,
        settings: SimulatorSettings,
        workers: int | None,
        embedded: bool,
        record: Record,
    ) -> None:
        self._workers, self._record = workers, record
        needs = {"CPU": settings.cpus, "GPU": settings.gpus, "memory": settings.memory, **settings.resources}
        self._needs = {name: amount for name, amount in needs.items() if amount}
        self._counted = -math.inf
        self._room = self._count_room()
        if not self._room and not any(map(self._room_on, promised_nodes())):
            raise ClusterError(self._shortfall())
        options: dict[str, Any] = {
            "num_cpus": settings.cpus,
            "num_gpus": settings.gpus,
            "memory": settings.memory,
            "resources": settings.resources,
            "max_retries": 0,
            "enable_task_events": False,
        }
        if settings.pip and not embedded:
            options["runtime_env"] = {"pip": list(settings.pip)}
        # Ray's copy of the function holds the references but does not keep their objects alive.
        self._shipment = ship(setup, code)
        self._task = ray.remote(**options)(task_function(uuid.uuid4().hex, self._shipment))
        self._tickets: dict[Any, int] = {}

    @property
    def slots(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._room = self._count_room()
        return max(1, min(self._room, self._workers or self._room))

    @property
    def capacity(self) -> int:
        # Tasks beyond the slots wait in Ray, where an autoscaler sees them. A user's limit below the slots is exact.
        slots = self.slots
        if self._workers is not None and self._workers != self._room:
            return min(self._workers, 2 * slots)
        return 2 * slots

    def submit(self, ticket: int, jobs: Any) -> None:
        self._tickets[self._task.remote(pickle.dumps(jobs))] = ticket

    def poll(self, seconds: float) -> list[News]:
        tasks = list(self._tickets)
        ready, _ = ray.wait(tasks, num_returns=len(tasks), timeout=0)
        if not ready and seconds:
            ready, _ = ray.wait(tasks, timeout=seconds)
        return [self._news(task) for task in ready]

    def close(self) -> None:
        for task in self._tickets:
            with contextlib.suppress(exceptions.RayError):
                ray.cancel(task)
        self._tickets.clear()

    def _news(self, task: Any) -> News:
        try:
            last, message = ray.get(next(task))
        except _FATAL as error:
            raise ClusterError(f"a worker could not run the study: {error}") from None
        except (exceptions.RayError, StopIteration) as error:
            cause = str(error).strip().partition("\n")[0]
            return News(self._tickets.pop(task), None, last=True, lost=f"{type(error).__name__}: {cause}")
        report, used = pickle.loads(message)
        for use in used:
            self._record(use)
        return News(self._tickets.pop(task) if last else self._tickets[task], report, last)

    def _count_room(self) -> int:
        self._counted = time.monotonic()
        return sum(map(self._room_on, _live_nodes()))

    def _room_on(self, offered: dict[str, float]) -> int:
        # An autoscaler's list of node kinds often leaves their memory out.
        needs = {name: amount for name, amount in self._needs.items() if name != "memory" or name in offered}
        return int(min(offered.get(name, 0) / amount for name, amount in needs.items()) + 1e-9)

    def _shortfall(self) -> str:
        nodes = _live_nodes()
        asked = [
            f"simulator.{_KEYS.get(name, f'resources.{name}')} = {amount:g} "
            f"(the most on one node is {max((offered.get(name, 0) for offered in nodes), default=0):g})"
            for name, amount in self._needs.items()
        ]
        return f"no node can hold one run, which asks for {' and '.join(asked)}. Ask for less, or add such a node"


def _live_nodes() -> list[dict[str, float]]:
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
