"""Reads the runs of an earlier study, and finds how its simulator differs from this one's."""

import pyarrow as pa

from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.reuse.sources import Found
from grsm_dist.driver.sameness import Repeat, changed_results, changed_simulator
from grsm_dist.errors import InputError
from grsm_dist.simulators.outcome import CRASH, EXCEPTION, EXIT_CODE, NOT_FINITE, TIMEOUT
from grsm_dist.spec.changes import changes_between
from grsm_dist.spec.coordinates import typed
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.spec.model import Spec
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.columns import outputs_with_values, to_rows, to_table
from grsm_dist.store.files import Files
from grsm_dist.store.reader import Snapshot, read_study, sorted_table
from grsm_dist.store.rows import OK, UNKNOWN_SEED, RunRow

_OF_THE_POINT = EXCEPTION, EXIT_CODE, CRASH
"""Failures that say where the simulator does not work."""


def read_folder(files: Files, request: StudyRequest, repeat: Repeat | None, notes: list[str]) -> Found:
    """With `repeat`, one run may be made again, if a value that a Python function uses has changed."""
    study, spec, found = read_study(files), request.plan.spec, Found()
    notes += [f"{fault}, so rows are missing" for fault in study.faults]
    notes += ["it is still running, and only the runs that have ended are taken"] * (study.state == "running")
    _check_inputs(study.spec, spec)
    # Formulas are worked out again, and an output that is read from another place is another output.
    then, now, told = study.spec.outputs, spec.outputs, study.spec.simulator.external or spec.simulator.external
    stale = {*study.spec.formulas, *spec.formulas}
    stale |= {name for name in {*then, *now} if then.get(name) != now.get(name) and not told}
    _check_outputs(study, spec, stale)
    attempts: list[RunRow] = to_rows("runs", sorted_table(study, "runs"), study.spec.inputs)
    places, first = [list(study.spec.inputs).index(name) for name in spec.inputs], study.manifest.first_revision_of_code
    for run in {(run.macroreplicate, run.run): run for run in attempts}.values():
        x = tuple(_as_value(given, run.x[place]) for given, place in zip(spec.inputs.values(), places, strict=True))
        y = {name: value for name, value in run.y.items() if name not in stale}
        if run.status == OK or (run.status == NOT_FINITE and run.revision >= first):
            found.runs.append(run._replace(x=x, y=y, status=OK, error=None))
        elif run.revision >= first and _would_fail_again(run, study.spec, spec):
            found.runs.append(run._replace(x=x, y={}))
        else:
            found.leave_out("it failed, for a cause that may be gone")

    def other_results() -> list[str]:
        good = _repeatable(found.runs, request, first)
        return changed_results(study.manifest, request, good, repeat, notes.append) if repeat and not told else []

    changes = changes_between(study.spec, spec)
    found.changes = [str(change) for change in changes if change.key.startswith("simulator.params.")]
    if not told:
        found.changes += changed_simulator(study.manifest, request, changes)
    if older := sum(run.revision < first for run in found.runs):
        found.changes.append(f"another simulator than its own latest made {older:,} of its runs")
    found.changes = found.changes or other_results()
    return found


def _check_inputs(then: Spec, now: Spec) -> None:
    if lacking := [name for name in now.inputs if name not in then.inputs]:
        raise InputError(
            f"has no input {', '.join(lacking)}. Its inputs are {', '.join(then.inputs)}. If you know the value that "
            "its runs had, export them with `grsm export`, add that column, and reuse the table"
        )
    if further := [name for name in then.inputs if name not in now.inputs]:
        raise InputError(
            f"has the input {', '.join(further)}, which this study lacks. "
            "To hold an input at one value, give that as both its low and its high"
        )


def _check_outputs(study: Snapshot, spec: Spec, stale: set[str]) -> None:
    stored = outputs_with_values(study.runs)
    lacking = [name for name in spec.measured_outputs if name not in stored - stale]
    if other := [name for name in lacking if name in stored]:
        raise InputError(f"got {', '.join(other)} in another way than this study does. Compare their [outputs]")
    if lacking and stored:
        raise InputError(f"has no output {', '.join(lacking)}. {nearest(lacking[0], sorted(stored))}")


def _as_value(given: Input, value: Value) -> Value:
    """As the input's type now has it, where it can."""
    is_number = not isinstance(value, str | bool)
    return typed(given, value) if is_number and given.ordered else value


def _would_fail_again(run: RunRow, then: Spec, now: Spec) -> bool:
    allowed, had = now.simulator.timeout, then.simulator.timeout
    return run.status in _OF_THE_POINT or (run.status == TIMEOUT and bool(allowed and had and allowed <= had))


def _repeatable(runs: list[RunRow], request: StudyRequest, first_revision: int) -> pa.Table:
    """The latest good run that this study may make, if there is one."""
    plan = request.plan
    good = (run for run in reversed(runs) if run.status == OK and run.revision >= first_revision)
    latest = next((run for run in good if run.seed != UNKNOWN_SEED and plan.space.allows(run.x)), None)
    return to_table("runs", [latest] if latest else [], plan.spec.inputs, plan.spec.objective.outputs)
