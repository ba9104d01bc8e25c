"""What a Ray worker does with a task. It keeps its site from one task of a study to the next."""

import os
import pickle
import shutil
import socket
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grsm_dist.execution.code import Code
from grsm_dist.execution.environment import Changes, apply
from grsm_dist.execution.pool import Work
from grsm_dist.execution.recipe import Recipe
from grsm_dist.execution.sites import GuardedProcess


@dataclass(frozen=True)
class Parcel:
    """What every worker needs once."""

    recipe: Recipe
    work: Work
    user_environment: Changes
    """Undoes the variables that were set only to keep an embedded Ray quiet."""


_settled: dict[tuple[str, str | None], tuple[Work, GuardedProcess]] = {}


def serve(sitting: str, folder: str, shipment: dict[str, Any], jobs: bytes) -> Iterator[tuple[bool, bytes]]:
    """Yields each report, and whether it is the last."""
    key = sitting, os.environ.get("CUDA_VISIBLE_DEVICES")
    if key not in _settled:
        _leave()
        _settled[key] = _settle(Path(folder), shipment)
    work, site = _settled[key]
    reports = work(site, pickle.loads(jobs))
    try:
        while True:
            yield False, pickle.dumps(next(reports))
    except StopIteration as end:
        last = pickle.dumps(end.value)
    except BaseException:
        _leave()  # The task was cancelled or has failed, and its run must not go on.
        raise
    yield True, last


def _leave() -> None:
    while _settled:
        _settled.popitem()[1][1].close()


def _settle(folder: Path, shipment: dict[str, Any]) -> tuple[Work, GuardedProcess]:
    import ray

    parcel: Parcel = pickle.loads(ray.get(shipment["parcel"]))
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
    apply(parcel.user_environment, variables)
    # A simulator that prints its environment as it fails would put the token in the study folder.
    variables.pop("RAY_AUTH_TOKEN", None)
    node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
    return parcel.work, GuardedProcess(parcel.recipe, root, node, variables)
