"""The Python interface: `minimize`, `maximize` and `run`. Each returns a `Study`."""

import os
import signal
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

from grsm_dist.driver.request import StudyRequest, default_folder, from_file, from_function
from grsm_dist.driver.run import run_study
from grsm_dist.driver.signals import Stopped
from grsm_dist.errors import InputError
from grsm_dist.execution.backends import Backend
from grsm_dist.reporting.progress_bar import showing_progress
from grsm_dist.spec.model import StudySettings
from grsm_dist.spec.simulator import SimulatorSettings
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.files import files_at
from grsm_dist.study import Study

Folder = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The further arguments of `minimize` and `maximize`."""

    seed: int
    macroreplicates: int
    postreplicates: int
    checkpoints: int
    dispatch: str
    params: Mapping[str, Any]
    files: Sequence[Folder]
    keep: Sequence[str]
    pip: Sequence[str]
    env: Mapping[str, str]
    timeout: float | None
    retries: int
    cpus: float
    memory: int | str | None
    gpus: float
    resources: Mapping[str, float]
    method: str | Mapping[str, Any]
    kkt: Mapping[str, Any] | None
    out: Folder | None
    workers: int | None
    address: str | None
    inline: bool
    accept_changes: bool
    progress: bool


def minimize(
    simulate: Callable[..., Any],
    inputs: Mapping[str, Mapping[str, float]],
    *,
    budget: int,
    objective: str = "objective",
    constraints: Sequence[str] = (),
    **options: Unpack[Options],
) -> Study:
    """Finds the inputs that minimise the expected value of the output `objective`, within the constraints.

    `simulate(x, seed, **params)` returns a mapping of named outputs, or one number. Each key of a study file's
    `[study]` and `[simulator]` tables is a keyword argument; `method` is a name or a table, and `kkt` a table.
    The other options are those of `run`. Called again with the same `out`, it continues that study. Without `out`,
    the study gets a new folder under `runs/`.

    >>> import random
    >>> def simulate(x, seed):
    ...     return (x["a"] - 2) ** 2 + random.Random(seed).gauss(0, 0.01)
    >>> study = minimize(simulate, {"a": {"start": 0, "low": -5, "high": 5}}, budget=40, inline=True, progress=False)
    >>> round(study.best.x["a"])
    2
    """
    return _optimise(simulate, inputs, budget, {"minimize": objective, "constraints": constraints}, dict(options))


def maximize(
    simulate: Callable[..., Any],
    inputs: Mapping[str, Mapping[str, float]],
    *,
    budget: int,
    objective: str = "objective",
    constraints: Sequence[str] = (),
    **options: Unpack[Options],
) -> Study:
    """As `minimize`, for the largest expected value."""
    return _optimise(simulate, inputs, budget, {"maximize": objective, "constraints": constraints}, dict(options))


def run(
    file: Folder,
    out: Folder | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    address: str | None = None,
    inline: bool = False,
    accept_changes: bool = False,
    progress: bool = True,
) -> Study:
    """Runs or continues the study that a study file describes, as `grsm run` does.

    `set` overrides keys of the file, as in `{"study.budget": 400}`. A Ray that the caller has started is used, and
    left running. A study whose searches all fail or find nothing feasible is returned, with the state `failed`.
    """
    request = from_file(Path(file), (set or {}).items())
    return _run(request, out or default_folder(Path(file)), Backend(workers, address, inline), accept_changes, progress)


def _optimise(simulate: Any, inputs: Any, budget: int, objective: dict[str, Any], options: dict[str, Any]) -> Study:
    if not callable(simulate):
        raise InputError(f"simulate: must be a function, not {simulate!r:.80}. For a study file, call run()")
    known = [*Options.__annotations__, "budget", "objective", "constraints"]
    for name in options.keys() - known:
        raise InputError(f"{name}: unknown argument. {nearest(name, known)}")
    if isinstance(options.get("files"), list | tuple):
        options["files"] = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in options["files"]]
    method = options.get("method") or {}
    tables = {
        "study": {"budget": budget, **{key: options[key] for key in StudySettings.model_fields if key in options}},
        "simulator": {key: options[key] for key in SimulatorSettings.model_fields if key in options},
        "inputs": inputs,
        "objective": objective,
        "method": {"name": method} if isinstance(method, str) else method,
        "kkt": options.get("kkt"),
    }
    request = from_function(simulate, tables)
    backend = Backend(options.get("workers"), options.get("address"), options.get("inline", False))
    out = options.get("out") or _new_folder()
    return _run(request, out, backend, options.get("accept_changes", False), options.get("progress", True))


def _new_folder() -> str:
    os.makedirs("runs", exist_ok=True)
    return os.path.relpath(tempfile.mkdtemp(prefix="study-", dir="runs"))


def _run(request: StudyRequest, out: Folder, backend: Backend, accept_changes: bool, progress: bool) -> Study:
    try:
        with showing_progress(progress, bar=not backend.inline) as observer:
            run_study(request, files_at(out), backend, observer, accept_changes)
    except Stopped as stop:
        if stop.number == signal.SIGINT:
            raise KeyboardInterrupt from None
        raise SystemExit(128 + stop.number) from None
    return Study.open(out)
