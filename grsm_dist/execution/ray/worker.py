"""What a Ray worker does with a task. It keeps its executor from one task of a study to the next."""

import os
import pickle
import shutil
import socket
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grsm_dist.execution.environment import Changes, apply
from grsm_dist.execution.executors import SupervisedExecutor
from grsm_dist.execution.pool import Work
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.config import SimulatorConfig


@dataclass(frozen=True)
class WorkerSetup:
    """What every worker needs once."""

    config: SimulatorConfig
    work: Work
    user_environment: Changes
    """Undoes the variables that were set only to keep an embedded Ray quiet."""


_executors: dict[tuple[str, str | None], tuple[Work, SupervisedExecutor]] = {}


def serve(pool_id: str, folder: str, shipment: dict[str, Any], jobs: bytes) -> Iterator[tuple[bool, bytes]]:
    """Yields whether each report is the last, and the report with the files that its runs used."""
    key = pool_id, os.environ.get("CUDA_VISIBLE_DEVICES")
    if key not in _executors:
        _tear_down()
        _executors[key] = _set_up(Path(folder), shipment)
    work, executor = _executors[key]
    reports = work(executor, pickle.loads(jobs))

    def message(report: Any) -> bytes:
        used, executor.used = executor.used, []
        return pickle.dumps((report, used))

    try:
        while True:
            yield False, message(next(reports))
    except StopIteration as end:
        last = message(end.value)
    except BaseException:
        _tear_down()  # The task was cancelled or has failed, and its run must not go on.
        raise
    yield True, last


def _tear_down() -> None:
    while _executors:
        _executors.popitem()[1][1].close()


def _set_up(folder: Path, shipment: dict[str, Any]) -> tuple[Work, SupervisedExecutor]:
    import ray

    setup: WorkerSetup = pickle.loads(ray.get(shipment["setup"]))
    root = folder / f"simulator-{shipment['digest']}"
    if not root.exists():
        code: Code = pickle.loads(ray.get(shipment["code"]))
        staged = Path(tempfile.mkdtemp(dir=folder))
        code.unpack(staged)
        try:
            staged.rename(root)
        except OSError:  # Another worker of this node was first.
            shutil.rmtree(staged)
    variables = dict(os.environ)
    apply(setup.user_environment, variables)
    # A simulator that prints its environment as it fails would put the token in the study folder.
    variables.pop("RAY_AUTH_TOKEN", None)
    node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
    return setup.work, SupervisedExecutor(setup.config, root, node, variables)
