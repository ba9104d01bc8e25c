"""The recommended point of a study, with intervals and the standing of each constraint."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.driver.evidence import Background, Interval, Sample, Standing
from grsm_dist.driver.fresh_runs import means_of
from grsm_dist.driver.selection import CONFIDENCE, TAIL, choose, choose_in_finished, choose_in_table
from grsm_dist.driver.verification.visits import Visit, by_visit
from grsm_dist.results.contradictions import Contradiction, contradictions_of
from grsm_dist.results.verification import Verification, verification_of, visits_in
from grsm_dist.spec.coordinates import typed
from grsm_dist.spec.model import Spec
from grsm_dist.spec.space import Space
from grsm_dist.stats.intervals import highest_chance
from grsm_dist.store.columns import numbers, outputs_among, to_rows, vectors_in
from grsm_dist.store.reader import Snapshot, details_of
from grsm_dist.store.rows import CONFIRMATION, OK, POSTREPLICATE, VERIFICATION, RunRow, SolutionRow


@dataclass(frozen=True)
class Alternative:
    """Another good optimum that a global search met. Its values are the search's own estimates."""

    x: dict[str, Any]
    y: dict[str, float]
    se: dict[str, float]


@dataclass(frozen=True)
class Share:
    """How many of the fresh runs meet a constraint each by itself, with an exact 95% interval for that share."""

    met: int
    runs: int
    low: float
    high: float


@dataclass(frozen=True)
class Answer:
    """The point that a study recommends, as `Study.best` gives it. Names and units are the simulator's own.

    Attributes
    ----------
    x : dict of str to float, int, str or bool
        The value of each input, of the type that the simulator is given.
    y : dict of str to float
        The mean of each output there.
    se : dict of str to float
        The standard error of each mean. It is empty with fewer than two fresh runs.
    intervals : dict of str to (float, float)
        A 95% interval for each mean that has a standard error: Student's, or the exact binomial one for an output of
        zeros and ones. Those from a verification are wider, to allow for its stopping when the runs looked good.
    constraints : dict of str to str
        How each constraint stands. It `"holds"` if the whole interval meets it, and is `"violated"` if none of it does.
        Otherwise it is `"likely"` if the mean meets it, and `"doubtful"` if not. Where fresh runs failed, it does not
        hold on the others alone, and is `"doubtful"` if over a tenth did.
    source : {"verification", "confirmation", "postreplicate", "search"}
        Where `y` comes from: the fresh runs that `verify` made; fresh runs made after this point was chosen among
        several searches; fresh runs made when its search ended; or the search's own estimate, which tends to flatter.
        A fresh run has a seed that no search used.
    replicates : int
        The number of fresh runs behind `y`.
    macroreplicate : int
        The search that found the point, counted from 0.
    verdict : str or None
        The result of the optimality test, if `kkt` asked for one: `"consistent"`, `"not_optimal"`, `"infeasible"`,
        `"lack_of_fit"` or `"inconclusive"`.
    kkt : dict or None
        That test's reason, multipliers and p-values.
    failed : int
        The fresh runs at this point that failed, and are not in `y`.
    verified : bool or None
        Whether fresh runs have shown every constraint to hold at the method's `confidence`. None unless `verify` asked.
    verification : object or None
        How that went: its `outcome`, its `runs` and `points`, the search's answer as `moved_from` if a safer point took
        its place, and `runs_needed` if it did not succeed.
    chance_feasible : float or None
        The method's own probability that all constraints hold here, if it states one.
    contradictions : list
        The outputs for which fresh runs contradict the search, each with `output`, `estimate`, `mean`, and the
        constraint that is `broken` against the search's belief, if any.
    single_runs : dict of str to object
        A constraint bounds a mean, and single runs may often miss it. For each constraint on an output that varies from
        run to run: how many of the fresh `runs` `met` it, and `low` and `high` of a 95% interval for that share. An
        output of zeros and ones has none, since its mean is that share.
    alternatives : list
        The other good optima that a global search met, the best first. Each has `x`, and the search's own estimates `y`
        with their standard errors `se`. No fresh run has checked them.

    Examples
    --------
    The method `"none"` makes no search, so this evaluates the start.

    >>> from grsm_dist import minimize
    >>> from grsm_dist.problems import angun
    >>> inputs = {"d1": {"start": 2.5}, "d2": {"start": -1}}
    >>> best = minimize(
    ...     angun, inputs, objective="f0", constraints=["f1 <= 4"], method="none", budget=1, inline=True, progress=False
    ... ).best
    >>> best.x, best.source, best.replicates
    ({'d1': 2.5, 'd2': -1.0}, 'postreplicate', 10)
    >>> best.constraints
    {'f1 <= 4': 'holds'}
    """

    x: dict[str, Any]
    y: dict[str, float]
    se: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    constraints: dict[str, Standing]
    source: str
    replicates: int
    macroreplicate: int
    verdict: str | None
    kkt: dict[str, Any] | None
    failed: int = 0
    verified: bool | None = None
    verification: Verification | None = None
    chance_feasible: float | None = None
    contradictions: list[Contradiction] = field(default_factory=list)
    single_runs: dict[str, Share] = field(default_factory=dict)
    alternatives: list[Alternative] = field(default_factory=list)


def answer_of(study: Snapshot) -> Answer | None:
    """Until a search has ended, this is the best incumbent. None if there is not even that."""
    spec = study.spec
    if study.state == "finished":
        solution = choose_in_finished(spec, study.solutions, study.runs)
    else:
        solution = choose_in_table(spec, study.solutions)
    solution = solution or _best_incumbent(study)
    if solution is None:
        return None
    search = _Search(study, solution)
    answer = _searchs_answer(study, solution, search)
    if not spec.study.verify:
        return answer
    # While runs are still coming in, those that are stored may be only a part of their batch.
    ended = study.state in ("finished", "failed") and len(study.solutions) == spec.study.macroreplicates
    visits = visits_in(spec, search.background, by_visit(search.verification_runs())) if ended else []
    verification, visit = verification_of(spec, solution, visits)
    verified = verification.outcome in ("verified", "unconstrained")
    answer = dataclasses.replace(answer, verified=verified, verification=verification)
    if visits and len(visits[0].runs) - visits[0].failed > answer.replicates:
        answer = dataclasses.replace(answer, contradictions=search.contradictions(visits[0].samples))
    return _visited_answer(study, answer, visit) if visit else answer


def _searchs_answer(study: Snapshot, solution: SolutionRow, search: "_Search") -> Answer:
    spec = study.spec
    runs, confirming = (search.fresh_runs(purpose) for purpose in (POSTREPLICATE, CONFIRMATION))
    source, background = POSTREPLICATE, search.background
    if sum(run.status == OK for run in confirming) >= max(min(solution.replicates, 2), 1):
        runs, source = confirming, CONFIRMATION
        background = background.joined(Background.of(Space.of(spec), runs, list(background.y)))
    else:
        runs += [run for run in confirming if run.status != OK]
    failed = sum(run.status != OK for run in runs)
    y = _shown(spec, solution.y)
    standings: dict[str, Standing] = {
        str(bound): "likely" if bound.slack(y[bound.output]) >= 0 and not failed else "doubtful"
        for bound in spec.objective.bounds
        if bound.output in y
    }
    answer = Answer(
        x=Space.of(spec).named(solution.x),
        y=y,
        se={},
        intervals={},
        constraints=standings,
        source="search",
        replicates=0,
        macroreplicate=solution.macroreplicate,
        verdict=solution.verdict,
        kkt=json.loads(solution.kkt) if solution.kkt else None,
        failed=failed,
        chance_feasible=search.details.get("chance_feasible") if spec.objective.bounds else None,
        alternatives=[_alternative(spec, each) for each in search.details.get("optima") or ()],
    )
    if failed == len(runs):
        return answer
    samples = {name: background.sample(runs, name) for name in spec.objective.outputs}
    answer = dataclasses.replace(answer, source=source, contradictions=search.contradictions(samples))
    return _measured(study, answer, runs, background, lambda sample: sample.interval(TAIL))


def _alternative(spec: Spec, stored: dict[str, Any]) -> Alternative:
    """JSON keeps neither an input's type nor a number that is not finite."""
    y, se = (
        {name: value for name, value in stored[key].items() if isinstance(value, int | float)} for key in ("y", "se")
    )
    x = {name: typed(given, stored["x"].get(name, given.start)) for name, given in spec.inputs.items()}
    return Alternative(x, _shown(spec, y), _shown(spec, se))


def _shown(spec: Spec, y: dict[str, float]) -> dict[str, float]:
    """With an `[outputs]` table, only the outputs that the study names."""
    names = spec.named_outputs if spec.outputs else [*spec.objective.outputs, *sorted(y)]
    return {name: y[name] for name in names if name in y}


def _visited_answer(study: Snapshot, answer: Answer, visit: Visit) -> Answer:
    good = len(visit.runs) - visit.failed
    if visit.number:
        # The optimality test and the method's chance were of the point that was left.
        x = Space.of(study.spec).named(visit.x)
        answer = dataclasses.replace(answer, x=x, verdict=None, kkt=None, chance_feasible=None)
    elif not good or (good <= answer.replicates and not visit.verified and not visit.failed):
        return answer
    answer = dataclasses.replace(answer, source=VERIFICATION)
    return _measured(study, answer, visit.runs, visit.background, lambda sample: visit.interval(sample, CONFIDENCE))


def _measured(
    study: Snapshot,
    answer: Answer,
    runs: Sequence[RunRow],
    background: Background,
    interval_of: Callable[[Sample], Interval | None],
) -> Answer:
    """The answer, with all its values taken from these runs."""
    objective, (means, errors, good) = study.spec.objective, means_of(runs)
    samples = {name: background.sample(runs, name) for name in _shown(study.spec, means)}
    intervals = {name: interval for name, sample in samples.items() if (interval := interval_of(sample))}
    return dataclasses.replace(
        answer,
        y={name: means[name] for name in samples},
        se={name: errors[name] for name in intervals},
        intervals=intervals,
        constraints={str(b): samples[b.output].standing(b, intervals.get(b.output)) for b in objective.bounds},
        replicates=good,
        failed=len(runs) - good,
        single_runs={
            str(bound): _share(bound.slack(sample.values) >= 0)
            for bound in objective.bounds
            if not (sample := samples[bound.output]).binary and sample.values.min() < sample.values.max()
        },
    )


def _share(meets: NDArray[np.bool_]) -> Share:
    met, runs = int(meets.sum()), len(meets)
    return Share(met, runs, 1 - float(highest_chance(runs - met, runs, TAIL)), float(highest_chance(met, runs, TAIL)))


class _Search:
    """The rows of the search that found the answer. Only its fresh runs become Python objects."""

    def __init__(self, study: Snapshot, solution: SolutionRow) -> None:
        self._spec, self._space, self._solution = study.spec, Space.of(study.spec), solution
        runs, steps = (
            table.filter(pc.equal(table["macroreplicate"], solution.macroreplicate))
            for table in (study.runs, study.iterations)
        )
        self._runs, self._steps = runs, steps
        earlier = pc.or_(runs["in_budget"], pc.equal(runs["purpose"], POSTREPLICATE))
        good = runs.filter(pc.and_(earlier, pc.equal(runs["status"], OK)))
        y = {name: numbers(good, f"y_{name}") for name in outputs_among(good.column_names)}
        self.background = Background(vectors_in(good, self._space), y)
        last = steps.filter(pc.equal(steps["iteration"], solution.iterations - 1))
        self._estimates = to_rows("iterations", last, study.spec.inputs)[0].y if len(last) else {}
        self.details = details_of(study, solution.macroreplicate, solution.iterations - 1)

    def fresh_runs(self, purpose: str) -> list[RunRow]:
        """Those at the final point of a search that has ended."""
        return [run for run in self._last_attempts(purpose) if run.x == self._solution.x and self._solution.iterations]

    def verification_runs(self) -> list[RunRow]:
        final = self._space.to_vectors([self._solution.x])
        ends = set(
            numbers(self._steps, "iteration")[(vectors_in(self._steps, self._space) == final).all(axis=1)].tolist()
        )
        return [run for run in self._last_attempts(VERIFICATION) if run.iteration in ends]

    def contradictions(self, samples: dict[str, Sample]) -> list[Contradiction]:
        if not self._estimates or not len(self.background.points):
            return []
        return contradictions_of(self._spec.objective, self._estimates, self.details, samples, self.background)

    def _last_attempts(self, purpose: str) -> list[RunRow]:
        rows = to_rows("runs", self._runs.filter(pc.equal(self._runs["purpose"], purpose)), self._spec.inputs)
        return list({row.run: row for row in sorted(rows, key=lambda row: (row.run, row.attempt))}.values())


def _best_incumbent(study: Snapshot) -> SolutionRow | None:
    objective, steps = study.spec.objective, study.iterations
    owners = numbers(steps, "macroreplicate")
    order = np.lexsort((numbers(steps, "iteration"), owners))
    latest = steps.take(pa.array(order[np.diff(owners[order], append=-1) != 0]))
    y = {name: numbers(latest, f"y_{name}") for name in objective.outputs}
    se = dict.fromkeys(y, np.full(len(latest), np.nan))
    index = choose(study.spec, y, se, np.zeros(len(latest), dtype=np.int64), numbers(latest, "macroreplicate"))
    if index is None:
        return None
    (row,) = to_rows("iterations", latest.slice(index, 1), study.spec.inputs)
    return SolutionRow(row.macroreplicate, row.x, row.y, {}, 0, row.spent, "", row.reason, None, None, 0, 0)
