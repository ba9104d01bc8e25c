"""Sends this package and a simulator to Ray's workers through the object store.

Ray's own `working_dir` can be set only by whoever starts the job, and leaves out what `.gitignore` names. This way
is the same for an embedded Ray, a cluster, and a Ray that the caller started.
"""

import hashlib
import io
import pickle
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ray

from grsm_dist.execution.ray.worker import WorkerSetup
from grsm_dist.simulators.bundle import Code


def ship(setup: WorkerSetup, code: Code) -> dict[str, Any]:
    """The references that a worker fetches from, at most once each."""
    package = Path(__file__).parents[2]
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for path in sorted(package.rglob("*.py")):
            zipped.writestr(zipfile.ZipInfo(path.relative_to(package.parent).as_posix()), path.read_bytes())
    return {
        "version": hashlib.sha256(archive.getvalue()).hexdigest()[:16],
        "package": ray.put(archive.getvalue()),
        "digest": code.digest,
        "code": ray.put(pickle.dumps(code)),
        "setup": ray.put(pickle.dumps(setup)),
    }


def task_function(pool_id: str, shipment: dict[str, Any]) -> Callable[[bytes], Iterator[tuple[bool, bytes]]]:
    """The body of every task. Being nested, it is pickled by value, so it runs where this package is not installed."""

    def grsm(jobs: bytes) -> Iterator[tuple[bool, bytes]]:
        import importlib
        import os
        import shutil
        import sys
        import tempfile

        # The node's folder for this Ray session is local, and goes when Ray's other files do.
        context = ray.get_runtime_context()
        session = os.path.join(context.get_temp_dir(), context.get_session_name())
        folder = os.path.join(session, f"grsm-{shipment['version']}")
        if not getattr(sys.modules.get("grsm_dist"), "__file__", "").startswith(folder):
            if not os.path.exists(folder):
                staged = tempfile.mkdtemp(dir=session)
                zipfile.ZipFile(io.BytesIO(ray.get(shipment["package"]))).extractall(staged)
                try:
                    os.rename(staged, folder)
                except OSError:  # Another worker of this node was first.
                    shutil.rmtree(staged)
            for name in [name for name in sys.modules if name.partition(".")[0] == "grsm_dist"]:
                del sys.modules[name]
            sys.path.insert(0, folder)
            importlib.invalidate_caches()
        yield from importlib.import_module("grsm_dist.execution.ray.worker").serve(pool_id, folder, shipment, jobs)

    return grsm
