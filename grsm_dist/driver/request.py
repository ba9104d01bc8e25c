"""`StudyRequest`: a study that is ready to run, from a file, a folder or a function.

Mistakes are found here, before Ray starts.
"""

import dataclasses
import hashlib
import json
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grsm_dist.driver.plan import Plan
from grsm_dist.driver.reuse.sources import Source, source_at
from grsm_dist.errors import InputError, blaming
from grsm_dist.simulators.bundle import CLOSURE, Code
from grsm_dist.simulators.command import check_placeholders
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.discovery import callable_entry, gather, gather_callable
from grsm_dist.simulators.identity import Fingerprint, fingerprint
from grsm_dist.spec.changes import changes_between
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec
from grsm_dist.spec.reading import read_tables, with_overrides
from grsm_dist.spec.values import as_plain
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import Manifest, read_code, read_manifest

Overrides = Iterable[tuple[str, Any]]
_MOST_STORED_ITEMS = 1000


@dataclass(frozen=True)
class StudyRequest:
    plan: Plan
    code: Code
    function: Callable[..., Any] | None = None
    """The simulator itself, if it was handed over as an object."""
    fingerprint: Fingerprint | None = None
    params: dict[str, Any] | None = None
    """That function's parameters as they were given, arrays and tuples too."""
    sources: tuple[Source, ...] = ()
    """Of the runs to reuse. A study that has begun needs none."""

    @property
    def config(self) -> SimulatorConfig:
        config = SimulatorConfig.of(self.plan.spec, self.code)
        return config if self.params is None else dataclasses.replace(config, params=self.params)


def from_file(
    path: Path, overrides: Overrides = (), test_only: bool = False, reuse: Sequence[Source] = ()
) -> StudyRequest:
    """With `test_only`, the start point is tested for optimality, and there is no search. `reuse` adds sources."""
    with blaming(path):
        tables = with_overrides(read_tables(path), overrides)
        if test_only:
            tables = {"study": {}, "kkt": {}, **tables, "method": {"name": "none"}}
            if isinstance(tables["study"], dict):
                tables["study"] = {"budget": 1, **tables["study"], "reuse": ()}
        plan, sources = planned(tables, path.parent, reuse)
        written = [output.file for output in plan.spec.outputs.values() if not isinstance(output, str) and output.file]
        code = gather(plan.spec.simulator, path.parent, written)
        check_placeholders(plan.spec, code)
        return StudyRequest(plan, code, sources=sources)


def planned(tables: Mapping[str, Any], folder: Path, reuse: Sequence[Source]) -> tuple[Plan, tuple[Source, ...]]:
    """The sources are those of `study.reuse`, from `folder`, and then `reuse`."""
    spec = validate(Spec, tables)
    if spec.method.get("name") == "design":
        from grsm_dist.driver.scenarios import with_scenarios

        spec = with_scenarios(spec, folder)
    sources = (*(source_at(name, folder) for name in spec.study.reuse), *reuse)
    return Plan.of(spec.reusing(tuple(source.name for source in sources))), sources


def from_folder(files: Files, overrides: Overrides = ()) -> StudyRequest:
    manifest = read_manifest(files)
    with blaming(files.location):
        spec = validate(Spec, with_overrides(manifest.study, overrides))
        plan = Plan.of(spec.after_budget(manifest.spec().highest_budget))
        for change in changes_between(manifest.spec(), plan.spec):
            if change.kind == "code":
                raise InputError(f"{change}. Change the simulator through `grsm run FILE --out DIR --accept-changes`")
        added = [name for name in plan.spec.study.reuse if name not in manifest.spec().study.reuse]
        return StudyRequest(
            plan, stored_code(files, manifest), sources=tuple(source_at(name, Path()) for name in added)
        )


def from_function(
    function: Callable[..., Any], tables: Mapping[str, Any], reuse: Sequence[Source] = ()
) -> StudyRequest:
    simulator = {**tables["simulator"], "function": callable_entry(function)}
    params = dict(simulator["params"]) if isinstance(simulator.get("params"), Mapping) else None
    if params is not None:
        simulator["params"] = _as_stored(params)
    plan, sources = planned({**tables, "simulator": simulator}, Path(), reuse)
    code = gather_callable(function, plan.spec.simulator, Path.cwd())
    check_placeholders(plan.spec, code)
    return StudyRequest(plan, code, function, fingerprint(function), params, sources)


def _as_stored(value: Any) -> Any:
    """A large array is stored as its hash, which is enough to notice a change."""
    if isinstance(value, np.ndarray) and value.size > _MOST_STORED_ITEMS:
        is_raw = type(value) is np.ndarray and value.dtype.kind != "O"
        content = value.tobytes() if is_raw else json.dumps(as_plain(value), default=repr).encode()
        return f"an array of {value.dtype}, shape {value.shape}, SHA-256 {hashlib.sha256(content).hexdigest()}"
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "cmMS":
        return value.astype(str).tolist()
    if isinstance(value, list | tuple):
        return list(map(_as_stored, value))
    return {key: _as_stored(item) for key, item in value.items()} if isinstance(value, dict) else value


def stored_code(files: Files, manifest: Manifest) -> Code:
    """The folder's own copy of the simulator, if it can be run."""
    record = manifest.code
    if manifest.spec().simulator.external:
        raise InputError(f"has no simulator. {how_to_tell(files.location)}")
    if record.entry.startswith(CLOSURE):
        raise InputError("its simulator is a Python object. Call minimize or maximize again with the same `out`")
    contents, changed = read_code(files, record)
    if changed:
        raise InputError(
            f"{changed[0]} is missing or was changed. `grsm run FILE --out DIR` restores the copy, "
            "and with --accept-changes it takes in mended code"
        )
    return Code(record.entry, contents, tuple(record.data), tuple(record.executable))


def how_to_tell(folder: str) -> str:
    return (
        f"Its runs are made by you: `{shlex.join(['grsm', 'ask', folder])} --to todo.csv` writes those that are due, "
        f"and `{shlex.join(['grsm', 'tell', folder])} done.csv` stores their results. In Python, use Optimizer"
    )


def default_folder(study_file: Path) -> str:
    """Where a study goes if the user names no folder."""
    return f"runs/{study_file.stem}"
