"""Tries a simulator at a study's start point, before any budget is spent on it."""

import contextlib
import dataclasses
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from grsm_dist.driver.idle import idle_slots
from grsm_dist.driver.request import StudyRequest
from grsm_dist.driver.reuse.copying import new_copy
from grsm_dist.driver.seeds import SEARCH, Seeds
from grsm_dist.errors import InputError, SimulatorError
from grsm_dist.execution.inline import local_runs, trial_executor
from grsm_dist.execution.limits import usable_cpus
from grsm_dist.formatting import counted, number
from grsm_dist.simulators.command import CommandTemplate
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.outcome import BAD_OUTPUT, OK, FileUse, Outcome, differing_outputs
from grsm_dist.simulators.run_folder import NOT_KEPT
from grsm_dist.spec.model import Spec
from grsm_dist.stats.intervals import mean_and_error, student_quantile

_FEWEST_SEEDS, _MOST_SEEDS, _ENOUGH_SECONDS = 3, 20, 10.0


@dataclass(frozen=True)
class Noise:
    mean: float
    sd: float | None
    """The standard deviation of one run. None if only one run went well."""


@dataclass(frozen=True)
class Check:
    x: dict[str, Any]
    runs: int
    """Those with a seed of their own that went well."""
    outputs: dict[str, Noise]
    repeats: bool
    """Whether a seed gave the same outputs again, in a new process."""
    varies: bool
    """Whether other seeds gave other outputs."""
    written: list[str]
    """The files that a function wrote by relative paths."""
    run_seconds: float
    study_runs: int
    slots: int
    study_seconds: float
    """For the whole budget, with every slot busy."""
    warnings: list[str]


def check(request: StudyRequest, seeds: int | None, workers: int | None, tell: Callable[[str], None]) -> Check:
    """Tries this many `seeds`, by default as many as fit in a few seconds. Raises if no run goes well."""
    plan, spec = request.plan, request.plan.spec
    x, of_sources = plan.space.named(plan.start), list(_about_sources(request, tell))
    # Even a function that shares its folder is kept from leaving anything in it.
    config = dataclasses.replace(request.config, shares_folder=False)
    tried = dict(_try_seeds(request, config, seeds, tell))
    good = {seed: outcome for seed, outcome in tried.items() if outcome.result.status == OK}
    if not good:
        seed, outcome = next(iter(tried.items()))
        kind = InputError if outcome.result.status == BAD_OUTPUT else SimulatorError
        raise kind(f"the simulator fails at the start, x = {x!r}. {_describe(seed, outcome)}")
    # The last seed comes first in a new process, which also shows up state that one run leaves for the next.
    seed, last = list(good.items())[-1]
    pair = list(dict.fromkeys([seed, next(iter(good))]))
    tell(f"Seed{'s' * (len(pair) > 1)} {' and '.join(map(str, pair))} again, side by side in new processes")
    beside, uses = _side_by_side(request, config, pair)
    again = beside[0]
    disturbed = not all(_agree(spec, good[seed], outcome) for seed, outcome in zip(pair, beside, strict=True))
    if disturbed and len(pair) > 1:
        tell(f"Seed {seed} again, alone")
        (again,), _ = _side_by_side(request, config, [seed])
    unrepeated = differing_outputs(last.result.outputs, again.result.outputs)
    repeats = unrepeated.isdisjoint(spec.objective.outputs)
    outputs = _noise(spec, list(good.values()))
    varies = any(outputs[name].sd for name in spec.objective.outputs)

    seconds = statistics.fmean(outcome.seconds for outcome in tried.values())
    runs = plan.most_runs * spec.study.macroreplicates + plan.confirmation_runs
    slots = workers or max(int(usable_cpus() / spec.simulator.cpus + 1e-9), 1)
    failed = [pair for pair in [*tried.items(), (seed, again)] if pair[1].result.status != OK]
    warnings = [f"{len(failed)} of {len(tried) + 1} runs failed. {_describe(*failed[0])}"] if failed else []
    if disturbed and repeats:
        warnings.append(
            "Runs disturb each other: side by side they came out otherwise than alone. They may share a file by its "
            "absolute path, or a port. Give each run its own, or use one worker."
        )
    if not repeats and again.result.status == OK:
        warnings.append(
            f"The same seed gave another {', '.join(sorted(unrepeated & set(spec.objective.outputs)))}. The study can "
            "run, but it cannot be repeated and gains nothing from common random numbers. "
            "Make every random number of a run depend on its seed alone."
        )
    if repeats and not varies and len(good) > 1:
        warnings.append(
            "Every seed gave the same outputs. If the simulator is random, it ignores the seed it is given."
        )
    written = sorted({name for use in uses for name in use.written})
    warnings += _about_files(spec, sorted({name for use in uses for name in use.read} - set(written)), written)
    warnings += [
        *of_sources,
        *_about_placeholders(request),
        *_about_start(spec, outputs, len(good)),
        *_about_limits(spec, list(good.values())),
        *filter(None, [idle_slots(plan, spec.study.macroreplicates, slots)]),
    ]
    return Check(
        x,
        len(good),
        outputs,
        repeats,
        varies,
        written,
        seconds,
        runs,
        slots,
        seconds * math.ceil(runs / slots),
        warnings,
    )


def _try_seeds(
    request: StudyRequest, config: SimulatorConfig, count: int | None, tell: Callable[[str], None]
) -> Iterator[tuple[int, Outcome]]:
    seeds, spent, any_ok = Seeds(request.plan.spec.study.seed, 0), 0.0, False
    with local_runs(request.plan.spec, request.code, config) as simulate:
        for stream in range(count or _MOST_SEEDS):
            if stream >= _FEWEST_SEEDS and (not any_ok or (not count and spent > _ENOUGH_SECONDS)):
                return
            seed = seeds.of(SEARCH, stream)
            if not stream or spent > 1:
                tell(f"Run {stream + 1} at the start point, with seed {seed}")
            outcome = simulate(request.plan.start, seed)
            spent, any_ok = spent + outcome.seconds, any_ok or outcome.result.status == OK
            yield seed, outcome


def _side_by_side(
    request: StudyRequest, config: SimulatorConfig, seeds: Sequence[int]
) -> tuple[list[Outcome], list[FileUse]]:
    with contextlib.ExitStack() as stack:
        executors = [stack.enter_context(trial_executor(request.plan.spec, request.code, config)) for _ in seeds]
        for executor, seed in zip(executors, seeds, strict=True):
            executor.start(request.plan.start, seed)
        outcomes: list[Outcome | None] = [None] * len(seeds)
        while not all(outcomes):
            outcomes = [outcome or executor.wait(0.02) for outcome, executor in zip(outcomes, executors, strict=True)]
        return [outcome for outcome in outcomes if outcome], [use for executor in executors for use in executor.used]


def _agree(spec: Spec, first: Outcome, second: Outcome) -> bool:
    return differing_outputs(first.result.outputs, second.result.outputs).isdisjoint(spec.objective.outputs)


def _describe(seed: int, outcome: Outcome) -> str:
    return f"With seed {seed} its status is {outcome.result.status}:\n{outcome.result.error}"


def _noise(spec: Spec, good: Sequence[Outcome]) -> dict[str, Noise]:
    noise = {}
    for name in (
        spec.named_outputs if spec.outputs else dict.fromkeys([*spec.objective.outputs, *good[0].result.outputs])
    ):
        values = [outcome.result.outputs.get(name, math.nan) for outcome in good]
        if all(map(math.isfinite, values)):
            mean, error = mean_and_error(values)
            noise[name] = Noise(mean, None if math.isnan(error) else error * math.sqrt(len(values)))
    return noise


def _about_sources(request: StudyRequest, tell: Callable[[str], None]) -> Iterator[str]:
    """Raises if the runs to reuse cannot be read."""
    for source in new_copy(request, True, None, tell).record.sources if request.sources else ():
        tell(f"{source.name} has {counted(source.runs, 'run')} to reuse")
        if source.changes:
            yield f"The runs of {source.name} need --accept-changes: {'; '.join(source.changes)}."


def _about_placeholders(request: StudyRequest) -> Iterator[str]:
    spec = request.plan.spec
    if not spec.simulator.command:
        return
    templates = CommandTemplate.of(request.config, request.code.contents.__getitem__).templates
    used = set[str]().union(*(template.names for template in templates), *(f.names for f in spec.formulas.values()))
    if unused := [f"{{{name}}}" for name in [*spec.inputs, *spec.simulator.params, "seed"] if name not in used]:
        yield f"The program is never given {', '.join(unused)}. Put each in the command or in a template."
    if unfilled := list(dict.fromkeys(text for template in templates for text in template.unfilled)):
        mend = 'To have formulas filled in, set simulator.placeholders = "formulas"'
        if spec.simulator.placeholders == "formulas":
            mend = "A formula is filled in only if all its names are inputs, parameters or the seed"
        yield f"What looks like a formula reaches the program unfilled: {', '.join(unfilled[:10])}. {mend}."


def _about_files(spec: Spec, read: Sequence[str], written: Sequence[str]) -> Iterator[str]:
    if read:
        names = ", ".join(read[:10])
        yield f"Runs read {names} from the current folder. To store and send them with the study, use simulator.files."
    if written and spec.simulator.folder == "shared":
        yield f'With folder = "shared", runs that go side by side all write the same {", ".join(written[:10])}.'


def _about_start(spec: Spec, outputs: dict[str, Noise], runs: int) -> Iterator[str]:
    for bound in spec.objective.bounds:
        noise = outputs[bound.output]
        slack = bound.slack(noise.mean)
        margin = float(student_quantile(0.975, runs - 1)) * noise.sd / math.sqrt(runs) if noise.sd else 0.0
        if slack < margin:
            verb = "misses" if slack < -margin else "may miss"
            yield f"The start {verb} {bound}: the mean of {counted(runs, 'run')} is {number(noise.mean)}."


def _about_limits(spec: Spec, good: Sequence[Outcome]) -> Iterator[str]:
    settings, longest = spec.simulator, max(outcome.seconds for outcome in good)
    if settings.timeout and longest > settings.timeout / 2:
        yield f"A run took {longest:.3g} s, over half the timeout. Other points, and busy nodes, may need longer."
    if settings.cpus > (cpus := usable_cpus()):
        yield f"A run asks for {settings.cpus:g} cpus, and this machine has {cpus}. The study needs a larger node."
    kept = dict(good[0].result.kept)
    if settings.keep and not kept:
        yield f"The run left no file that simulator.keep names: {', '.join(settings.keep)}."
    if NOT_KEPT in kept:
        yield f"Some files cannot be kept. {kept[NOT_KEPT].decode(errors='replace').splitlines()[0]}."
