"""The arguments of the Python interface, as the tables of a study file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from grsm_dist.spec.model import StudySettings
from grsm_dist.spec.simulator import SimulatorSettings

Folder = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The further arguments of `minimize` and `maximize`."""

    input_constraints: Sequence[str]
    seed: int
    macroreplicates: int
    postreplicates: int
    checkpoints: int
    verify: int
    time_limit: float | str | None
    reuse: Any
    dispatch: str
    outputs: Mapping[str, str | Mapping[str, str]]
    params: Mapping[str, Any]
    folder: str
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


def tables_of(inputs: Any, budget: int, objective: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Without `reuse`, which may hold more than paths."""
    method = options.get("method") or {}
    study = {key: options[key] for key in StudySettings.model_fields if key in options and key != "reuse"}
    return {
        "study": {"budget": budget, **study},
        "simulator": {key: options[key] for key in SimulatorSettings.model_fields if key in options},
        "inputs": inputs,
        "outputs": options.get("outputs") or {},
        "objective": {**objective, "input_constraints": options.get("input_constraints") or ()},
        "method": {"name": method} if isinstance(method, str) else method,
        "kkt": options.get("kkt"),
    }
