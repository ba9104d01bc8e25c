"""Simulates stored runs again, on this machine, with the folder's own copy of the simulator."""

import dataclasses
import os
import random

import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.audit.findings import RERUN, Finding, contrast
from grsm_dist.driver.sameness import changed_files
from grsm_dist.execution.inline import local_runs
from grsm_dist.formatting import counted
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.outcome import differing_outputs
from grsm_dist.spec.model import Spec
from grsm_dist.store.columns import to_rows
from grsm_dist.store.manifest import Manifest
from grsm_dist.store.rows import OK


def rerun(
    spec: Spec, code: Code, manifest: Manifest, runs: pa.Table, count: int
) -> tuple[int, list[Finding], list[str]]:
    """How many runs were simulated, those that came out otherwise, and notes."""
    good = runs.filter(pc.equal(runs["status"], OK))
    current = good.filter(pc.greater_equal(good["revision"], manifest.first_revision_of_code))
    # Unseeded, so that nobody can know beforehand which runs will be looked at, and each audit looks at others.
    chosen = sorted(random.Random().sample(range(len(current)), min(count, len(current))))
    findings, notes, restless = [], [], set[str]()
    unlisted = manifest.unlisted
    folder = unlisted.folder if unlisted.folder and os.path.isdir(unlisted.folder) else os.getcwd()
    notes += [f"Since the study ran, {change}." for change in changed_files(unlisted, folder)]
    config = dataclasses.replace(SimulatorConfig.of(spec, code), hidden=unlisted.made)
    with local_runs(spec, code, config, folder) as simulate:
        for row in to_rows("runs", current.take(pa.array(chosen, pa.int64())), spec.inputs):
            result = simulate(row.x, row.seed).result
            differing = differing_outputs(row.y, result.outputs)
            required = [name for name in spec.objective.outputs if name in differing]
            where = f"macro-replicate {row.macroreplicate}: run {row.run}, with seed {row.seed},"
            if result.status != OK:
                text = f"{where} now fails with the status {result.status}: {result.error}"
                findings.append(Finding(RERUN, text, row.macroreplicate))
            elif required:
                values = contrast(row.y.get(required[0]), result.outputs[required[0]])
                findings.append(Finding(RERUN, f"{where} differs. For y_{required[0]}, {values}", row.macroreplicate))
            else:
                restless |= differing
    if restless:
        notes.append(f"Outputs that no decision uses came out otherwise, as timings do: {', '.join(sorted(restless))}.")
    if len(current) < len(good):
        notes.append(f"{counted(len(good) - len(current), 'run')} of an earlier simulator could not be drawn.")
    return len(chosen), findings, notes
