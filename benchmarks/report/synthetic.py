"""A large study folder whose rows are made up and written through the store. No search or simulator runs."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from grsm_dist.spec.inputs import Input
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import conform, schema_of
from grsm_dist.store.files import files_at
from grsm_dist.store.manifest import CodeRecord, Manifest, current_versions, write_manifest
from grsm_dist.store.parts import write_part

_ITERATION_RUNS, _PART_ROWS, _SLOTS = 10, 100_000, 64
_REASON = "The line search found a feasible point that is better than the last by more than its noise."


def write_synthetic(folder: Path, searches: int, runs_each: int, inputs: int = 2) -> None:
    """Each search closes in on one point. Its last ten runs are post-replicates, and one run in a hundred fails."""
    rng, names, budget = np.random.default_rng(1), [f"d{i}" for i in range(inputs)], runs_each - _ITERATION_RUNS
    steps = budget // _ITERATION_RUNS
    goals = rng.normal(1, 0.1, (searches, 1, inputs))
    left = np.exp(-5 * np.arange(1, steps + 1) / steps)[:, None]
    incumbents = goals - 4 * left + rng.normal(0, 0.05, (searches, steps, inputs))

    def outputs(x: np.ndarray, noise: float) -> dict[str, np.ndarray]:
        y = {"y_cost": ((x - 1.2) ** 2).sum(axis=1) + 5, "y_load": x.mean(axis=1)}
        y = {name: values + rng.normal(0, noise, len(x)) for name, values in y.items()}
        return {**y, **{f"x_{name}": column for name, column in zip(names, x.T, strict=True)}}

    owner, run = np.divmod(np.arange(searches * runs_each), runs_each)
    step, in_budget = np.minimum(run // _ITERATION_RUNS, steps - 1), run < budget
    failed = in_budget & (rng.random(len(run)) < 0.01)
    runs = outputs(incumbents[owner, step] + rng.normal(0, 0.2, (len(run), inputs)) * in_budget[:, None], 0.1)
    runs |= {name: pa.array(runs[name], mask=failed) for name in ("y_cost", "y_load")}
    runs |= {"macroreplicate": owner, "run": run, "attempt": 0, "iteration": step, "in_budget": in_budget}
    runs |= {"stream": run, "seed": rng.integers(1, 2**31 - 1, len(run)), "node": "node", "revision": 0}
    runs |= {"purpose": np.where(in_budget, "design", "postreplicate"), "status": np.where(failed, "exception", "ok")}
    runs |= {"started": 1_700_000_000_000_000 + np.arange(len(run)) * 10**6 // _SLOTS, "seconds": rng.random(len(run))}
    runs["error"] = [f"ValueError: event {row} is in the past" if bad else None for row, bad in enumerate(failed)]

    owner, step = np.divmod(np.arange(searches * steps), steps)
    iterations = outputs(incumbents.reshape(-1, inputs), 0.1)
    iterations |= {"macroreplicate": owner, "iteration": step, "spent": (step + 1) * _ITERATION_RUNS}
    iterations |= {"decision": "move", "reason": _REASON, "details": "{}", "state": "{}"}
    solutions = outputs(incumbents[:, -1], 0.03) | {"se_cost": 0.03, "se_load": 0.03, "replicates": _ITERATION_RUNS}
    solutions |= {"macroreplicate": np.arange(searches), "spent": budget, "stop": "budget", "reason": _REASON}
    solutions["iterations"] = steps

    files = files_at(folder)
    for table, columns in {"runs": runs, "iterations": iterations, "solutions": solutions}.items():
        count, schema = len(columns["y_cost"]), schema_of(table, dict.fromkeys(names, Input(start=0)), ["cost", "load"])
        filled = {name: pa.repeat(given, count) if np.isscalar(given) else given for name, given in columns.items()}
        data = conform(pa.table(filled), schema)
        for number, start in enumerate(range(0, count, _PART_ROWS)):
            write_part(files, table, number, number, 0, data.slice(start, _PART_ROWS))
    spec = Spec.model_validate(
        {
            "study": {"budget": budget, "macroreplicates": searches},
            "simulator": {"function": "synthetic:none"},
            "inputs": {name: {"start": -3, "low": -5, "high": 5} for name in names},
            "objective": {"minimize": "cost", "constraints": ["load <= 1.1"]},
            "method": {"name": "grsm"},
        }
    )
    code = CodeRecord(digest="0" * 16, entry="synthetic:none", hashes={}, data=[], executable=[])
    write_manifest(
        files, Manifest(state="finished", study=spec.to_tables(), code=code, versions=current_versions(), events=[])
    )
