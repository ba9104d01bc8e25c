"""Finds one answer for each value of a constraint's bound, from runs that all values share.

A sweep is a chain of ordinary studies, its *stages*, of which each reuses the one before. It goes through the values
from the loosest to the tightest, and back. Only the way back gives answers and makes fresh runs, so every answer has
seen runs at every value. Resuming a sweep is resuming its last stage.
"""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from grsm_dist.driver.plan import Plan
from grsm_dist.driver.progress import Observer
from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.reuse.copying import check_sources, new_copy
from grsm_dist.driver.reuse.sources import Source
from grsm_dist.driver.run import run_study
from grsm_dist.errors import DifferentStudyError, InputError
from grsm_dist.execution.backends import Backend
from grsm_dist.spec.constraints import Constraint
from grsm_dist.spec.sweeps import objective_at
from grsm_dist.store.columns import numbers
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import OUT_OF_TIME, read_manifest
from grsm_dist.store.reader import read_table
from grsm_dist.store.sweep import Stage, SweepRecord, begin_sweep, begun_stages, read_sweep, stage_files

FIRST_SHARE = 0.25
"""Of the budget, for the way from the start, beside the first stage's equal part of the rest."""
_FEWEST_RUNS = 4
"""With fewer for each stage, a sweep goes one way only."""

Watching = Callable[[Stage, int, int], AbstractContextManager[Observer]]
"""Gives the observer of a stage, from that stage, its number and the number of stages."""


def run_sweep(
    request: StudyRequest,
    bounds: Sequence[Constraint],
    files: Files,
    backend: Backend,
    watching: Watching,
    warn: Callable[[str], None],
    accept_changes: bool = False,
) -> SweepRecord:
    """Runs or continues the sweep in `files`, until it ends or its time is up."""
    study = request.plan.spec.study
    deadline = math.inf if study.time_limit is None else time.time() + study.time_limit
    record, spent = _opened(request, bounds, files, warn, accept_changes), 0
    begun = begun_stages(files, record)
    for number, stage in enumerate(record.stages):
        own = stage_files(files, stage)
        try:
            # A stage that another has reused is left as it is.
            if not any(later in begun for later in record.stages[number + 1 :]):
                asked = _request_at(request, record, number, spent, files)
                with watching(stage, number + 1, len(record.stages)) as observer:
                    run_study(asked, own, backend, observer, accept_changes, deadline)
            elif not number:
                check_sources(request, read_manifest(own).reused, own.location, warn)
        except DifferentStudyError as error:
            raise DifferentStudyError(str(error), files.location, error.advice) from None
        manifest = read_manifest(own)
        spent += int(
            numbers(read_table(own, "iterations", manifest.spec(), {"details", "state"}).rows, "spent").max(initial=0)
        )
        if manifest.events[-1].detail == OUT_OF_TIME or (stage not in begun and time.time() >= deadline):
            break
    return record


def _opened(
    request: StudyRequest, bounds: Sequence[Constraint], files: Files, warn: Callable[[str], None], accept_changes: bool
) -> SweepRecord:
    spec = request.plan.spec
    if spec.method["name"] != "auto":
        raise InputError('method.name: only "auto" can share runs among the values of a sweep. Choose that')
    if spec.study.macroreplicates > 1:
        warn("A sweep makes one search for each value, so study.macroreplicates is not used.")
    wanted, stored = _planned(request.plan, bounds), read_sweep(files)
    if stored is None or not begun_stages(files, stored):
        if request.sources:  # What is wrong with them is told before the folder is made.
            new_copy(_request_at(request, wanted, 0, 0, files), accept_changes, None, lambda text: None)
        begin_sweep(files, wanted)
        return wanted
    if (then := _question(stored)) != (now := _question(wanted)):
        refusal = f"{files.location}: holds a different sweep: it was of {then}, and is now of {now}. Name a new folder"
        raise DifferentStudyError(refusal, files.location)
    return stored


def _question(record: SweepRecord) -> str:
    values = ", ".join(map(repr, record.bounds))
    return f"{record.output} {'>=' if record.sign > 0 else '<='} {values} with a budget of {record.budget}"


def _planned(plan: Plan, bounds: Sequence[Constraint]) -> SweepRecord:
    budget, first = plan.spec.study.budget, bounds[0]
    values = sorted((bound.bound for bound in bounds), key=lambda value: first.sign * value)
    least = next(runs for runs in range(1, budget + 1) if _is_enough(plan, runs))
    if budget < least + len(values) - 1:
        raise InputError(
            f"study.budget: the total for all {len(values)} values must be at least {least + len(values) - 1}"
        )
    visits = [(value, False) for value in values[:-1]] + [(value, True) for value in reversed(values)]
    if budget < least + _FEWEST_RUNS * len(visits):
        visits = [(value, True) for value in values]
    lead = FIRST_SHARE * (not plan.problem.reuses)
    lead = max(lead + (1 - lead) / len(visits), least / budget)
    shares = [lead, *[(1 - lead) / (len(visits) - 1)] * (len(visits) - 1)]
    stages = [
        Stage(folder=f"{'at' if final else 'towards'}_{value!r}", bound=value, final=final, share=share)
        for (value, final), share in zip(visits, shares, strict=True)
    ]
    return SweepRecord(output=first.output, sign=first.sign, budget=budget, stages=stages)


def _is_enough(plan: Plan, runs: int) -> bool:
    try:
        plan.method.check(plan.problem, runs)
    except InputError:
        return False
    return True


def _request_at(request: StudyRequest, record: SweepRecord, number: int, spent: int, files: Files) -> StudyRequest:
    """What earlier stages left of their runs goes to those that follow."""
    spec, (stage, *later) = request.plan.spec, record.stages[number:]
    left, sources = record.budget - spent, request.sources
    budget = round(left * stage.share / (stage.share + sum(each.share for each in later)))
    settings = {
        "budget": max(min(budget, left - len(later)), 1),
        "macroreplicates": 1,
        "checkpoints": 0,
        "time_limit": None,
    }
    if not stage.final:
        settings |= {"postreplicates": 0, "verify": 0}
    if number:
        before = record.stages[number - 1]
        sources = (Source(before.folder, stage_files(files, before).absolute),)
    changes = {
        "study": spec.study.model_copy(update=settings | {"reuse": tuple(source.name for source in sources)}),
        "objective": objective_at(spec.objective, Constraint(record.output, record.sign, stage.bound)),
        "kkt": spec.kkt if stage.final else None,
    }
    return dataclasses.replace(request, plan=Plan.of(spec.model_copy(update=changes)), sources=sources)
