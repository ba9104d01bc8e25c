"""Shows that a study's results follow from its stored runs, and that the folder is as its driver left it."""

from dataclasses import dataclass

from grsm_dist.audit.findings import CODE, DECISION, PART, RUN, Finding
from grsm_dist.audit.replay import replay
from grsm_dist.audit.rerun import rerun
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.request import stored_code
from grsm_dist.driver.reuse.copying import split_runs, stored_copy
from grsm_dist.errors import InputError
from grsm_dist.formatting import counted
from grsm_dist.simulators.bundle import CLOSURE, Code
from grsm_dist.stats.arrays import one_blas_thread
from grsm_dist.store.files import Files
from grsm_dist.store.inspection import Inspection, inspect_table, strangers_in_code
from grsm_dist.store.manifest import Manifest, StudyState, current_versions, read_code, read_manifest
from grsm_dist.store.reader import read_state
from grsm_dist.store.rows import TABLES

__all__ = ["Audit", "audit"]

_EVENTS = {
    "code": "The simulator was changed",
    "setting": "A setting was changed",
    "damage": "A damaged part was set aside",
    "abandoned": "The searches began anew",
    "retry": "A failed study was tried again",
    "versions": "The software was changed",
}


@dataclass(frozen=True)
class Audit:
    folder: str
    state: StudyState
    ok: bool
    attempts: int
    iterations: int
    """This and the next count what was worked out again and found the same."""
    solutions: int
    rerun: int
    findings: list[Finding]
    notes: list[str]
    """What a reader should know, though it is no fault."""


def audit(files: Files, reruns: int = 0) -> Audit:
    """Changes nothing. The folder's code runs only for `reruns`, the number of runs to simulate again."""
    manifest, state, tables = _read(files)
    if reruns and manifest.code.entry.startswith(CLOSURE):
        raise InputError(f"{files.location}: its simulator is a Python object, which is not stored. Leave out --rerun")
    if reruns and manifest.spec().simulator.external:
        raise InputError(f"{files.location}: has no simulator, since its results were told. Leave out --rerun")
    plan = Plan.of(manifest.spec(), manifest.revision)
    runs, iterations, solutions = (tables[name].rows for name in TABLES)
    runs, earlier = split_runs(runs)
    reused = stored_copy(earlier, plan.spec, manifest.reused)
    plan = plan.with_reused(reused or ())
    code_findings = _code_findings(files, manifest)
    findings = [*(Finding(PART, fault) for name in TABLES for fault in tables[name].faults), *code_findings]
    notes = [f"{_EVENTS[e.kind]} at {e.time}: {e.detail}" for e in manifest.events if e.kind in _EVENTS]

    for source in manifest.reused.sources if manifest.reused else ():
        accepted = f" Their simulator differs: {'; '.join(source.changes)}." * bool(source.changes)
        notes.append(f"Reused, and taken as they were given: {counted(source.runs, 'run')} of {source.name}.{accepted}")
    if reused is None:
        findings.append(Finding(RUN, "the reused runs are not those that were copied, so no search can be replayed"))
        return Audit(files.location, state, False, len(runs), 0, 0, 0, findings, notes)

    changed = any(e.kind in _EVENTS and not e.detail.startswith("study.verify was 0 ") for e in manifest.events)
    with one_blas_thread():
        finished, other_scipy = state == "finished", _other_scipy(manifest)
        replayed = replay(plan, runs, iterations, solutions, finished, other_scipy, changed, manifest.is_complete)
    findings += replayed.findings
    notes += replayed.notes
    if replayed.diverged:
        notes.append(f"Iterations that a resumed search could not repeat, and went on from: {replayed.diverged}.")
    if replayed.rounded:
        notes.append(f"Iterations and solutions that came out the same but for rounding: {replayed.rounded}.")
    if (replayed.rounded or replayed.findings) and (moved := _moved_versions(manifest)):
        notes.append(f"Other software can change the last bits of a fit. The study ran with {moved}.")
    name, releases = plan.spec.method["name"], plan.method.version.earlier_releases
    for version, count in sorted(replayed.other_versions.items()):
        made = f"{counted(count, 'iteration')} of version {version} of {name}"
        if version > len(releases):
            findings.append(Finding(DECISION, f"{made} cannot be replayed by this older release. Upgrade grsm-dist"))
        else:
            notes.append(
                f"Not replayed: the decisions of {made}. Their runs, counts and fresh runs were checked. "
                f"Release {releases[version - 1]} replays them."
            )

    repeated = 0
    if reruns and code_findings:
        notes.append("No run was simulated again, since the stored simulator is not the study's.")
    elif reruns:
        repeated, differences, remarks = rerun(plan.spec, stored_code(files, manifest), manifest, runs, reruns)
        findings += differences
        notes += remarks
    counts = len(runs), replayed.iterations, replayed.solutions, repeated
    return Audit(files.location, state, not findings, *counts, findings, notes)


def _read(files: Files) -> tuple[Manifest, StudyState, dict[str, Inspection]]:
    """Looks again if a driver begins or ends meanwhile, since the parts would then not be those of the manifest."""
    while True:
        manifest, state = read_state(files)
        at_rest = "running" not in (state, manifest.state)
        sealed = manifest.parts if at_rest else []
        # Against the order of writing, so that every row comes with the rows that it was derived from.
        tables = {name: inspect_table(files, name, manifest.spec(), sealed, at_rest) for name in reversed(TABLES)}
        if read_manifest(files).model_dump_json() == manifest.model_dump_json():
            return manifest, state, tables


def _code_findings(files: Files, manifest: Manifest) -> list[Finding]:
    record = manifest.code
    contents, changed = read_code(files, record)
    texts = [f"{path} is missing or was changed" for path in changed]
    texts += [f"{path} was added to the stored simulator" for path in strangers_in_code(files, record)]
    if not changed and Code(record.entry, contents, tuple(record.data)).digest != record.digest:
        texts.append(f"simulator/{record.digest} and its record in study.json were both changed")
    return [Finding(CODE, text) for text in texts]


def _other_scipy(manifest: Manifest) -> bool:
    changed = any(event.kind == "versions" and "scipy" in event.detail for event in manifest.events)
    return changed or manifest.versions.get("scipy") != current_versions().get("scipy")


def _moved_versions(manifest: Manifest) -> str:
    now = current_versions()
    return ", ".join(
        f"{name} {then} (here {now.get(name)})" for name, then in manifest.versions.items() if then != now.get(name)
    )
