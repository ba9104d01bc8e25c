"""Searches made in memory, and read as `explain` reads a folder."""

import pickle
from pathlib import Path

from benchmarks.explain.problems import Problem
from grsm_dist.driver.plan import Plan
from grsm_dist.store.columns import to_table
from grsm_dist.store.files import files_at
from grsm_dist.store.manifest import CodeRecord, Manifest
from grsm_dist.store.reader import Snapshot
from tests.methods.stepping import plan_of, solve


def snapshot_of(plan: Plan, solution, ledger) -> Snapshot:
    spec = plan.spec
    runs = [run for attempts in ledger.attempts.values() for run in attempts]
    rows = {"runs": runs, "iterations": list(ledger.iterations.values()), "solutions": [solution]}
    tables = [to_table(name, own, spec.inputs, spec.objective.outputs) for name, own in rows.items()]
    code = CodeRecord(digest="0" * 16, entry="memory:simulate", hashes={}, data=[], executable=[])
    manifest = Manifest(state="finished", study=spec.to_tables(), code=code, versions={}, events=[])
    return Snapshot("memory", manifest, spec, "finished", *tables, [], files_at("memory"))


def searched(problem: Problem, seed: int, file: Path) -> Snapshot:
    """The search is kept in `file`."""
    settings = {"method": {"name": problem.method}, "sense": problem.sense, "seed": seed, "postreplicates": 10}
    inputs = {
        name: {key: value for key, value in given.items() if problem.started or key != "start"}
        for name, given in problem.inputs.items()
    }
    plan = plan_of(inputs, problem.budget, problem.objective, problem.constraints, **settings)
    if not file.exists():
        file.with_suffix(".part").write_bytes(pickle.dumps(solve(problem.simulate, plan)))
        file.with_suffix(".part").replace(file)
    return snapshot_of(plan, *pickle.loads(file.read_bytes()))
