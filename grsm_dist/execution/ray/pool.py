"""Runs as Ray tasks. Ray places them; retrying is left to the driver, which records each attempt."""

import contextlib
import pickle
import uuid
from typing import Any

import ray
from ray import exceptions

from grsm_dist.errors import ClusterError
from grsm_dist.execution.pool import News, Record
from grsm_dist.execution.ray.nodes import Nodes
from grsm_dist.execution.ray.shipping import ship, task_function
from grsm_dist.execution.ray.worker import WorkerSetup
from grsm_dist.simulators.bundle import Code
from grsm_dist.spec.simulator import SimulatorSettings

_LEAST_DEMAND, _GROWTH = 100, 4
"""A cluster that can grow is sent this many tasks, or this many for each slot. Any more wait in the driver, since
Ray cannot give back a task that it has queued, and every task in flight slows each poll."""
_FATAL = (
    exceptions.RayTaskError,
    exceptions.RuntimeEnvSetupError,
    exceptions.TaskUnschedulableError,
    exceptions.RaySystemError,
)


class RayPool:
    groups = True

    def __init__(
        self,
        setup: WorkerSetup,
        code: Code,
        settings: SimulatorSettings,
        nodes: Nodes,
        workers: int | None,
        record: Record,
    ) -> None:
        self._nodes, self._workers, self._record = nodes, workers, record
        options: dict[str, Any] = {
            "num_cpus": settings.cpus,
            "num_gpus": settings.gpus,
            "memory": settings.memory,
            "resources": settings.resources,
            "max_retries": 0,
            "enable_task_events": False,
        }
        if settings.pip and not nodes.embedded:
            options["runtime_env"] = {"pip": list(settings.pip)}
        # Ray's copy of the function holds the references but does not keep their objects alive.
        self._shipment = ship(setup, code)
        self._task = ray.remote(**options)(task_function(uuid.uuid4().hex, self._shipment))
        self._tickets: dict[Any, int] = {}

    @property
    def slots(self) -> int:
        if self._workers and self._nodes.can_grow:
            return self._workers
        room = self._nodes.room
        return max(1, min(room, self._workers or room))

    @property
    def capacity(self) -> int:
        # Tasks beyond the slots wait in Ray, where an autoscaler sees them, and a new node takes them at once.
        slots = self.slots
        if self._nodes.can_grow:
            return self._workers or max(_LEAST_DEMAND, _GROWTH * slots)
        # A user's limit below the room is exact.
        if self._workers is not None and self._workers != self._nodes.room:
            return min(self._workers, 2 * slots)
        return 2 * slots

    def submit(self, ticket: int, jobs: Any) -> None:
        self._tickets[self._task.remote(pickle.dumps(jobs))] = ticket

    def poll(self, seconds: float) -> list[News]:
        self._nodes.watch()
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
