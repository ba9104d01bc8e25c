"""A study as its searches need it, and the one translation between the user's outputs and the canonical problem."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from grsm_dist.driver.seeds import Seeds, TakenSeeds
from grsm_dist.errors import InputError
from grsm_dist.methods import resolve_method
from grsm_dist.methods.base import Method, Problem
from grsm_dist.spec.formulas import Formula
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import MAX_RUNS, Spec
from grsm_dist.spec.space import Point, Space
from grsm_dist.stats.arrays import Array
from grsm_dist.store.rows import OK, RunRow

if TYPE_CHECKING:
    from grsm_dist.methods.kkt import Kkt

_FEWEST_ROUNDS = 4
"""By default the runs in flight leave the budget this many rounds, since runs made at once are chosen blind."""


@dataclass(frozen=True)
class Plan:
    spec: Spec
    """With every default of the method and the optimality test filled in."""
    problem: Problem
    method: Method[Any]
    kkt: "Kkt | None"
    revision: int = 0
    reused: tuple[RunRow, ...] = ()
    """Earlier runs, which every search sees before its own."""
    open_choices: tuple[str, ...] = ()
    """The method's keys that the user left out, and whose default depends on the study. A folder keeps its own."""

    @classmethod
    def of(cls, spec: Spec, revision: int = 0) -> "Plan":
        """Raises `InputError` if the method or the test cannot take this study."""
        space = Space.of(spec)
        constraints, reuses = tuple(map(str, spec.objective.bounds)), bool(spec.study.reuse)
        problem = Problem(space, constraints, _exact_outputs(spec, space), reuses)
        method, method_table, open_choices = resolve_method(spec.method, problem, spec.study.budget)
        if reuses and method_table["name"] != "auto":
            raise InputError(
                f'study.reuse: {method_table["name"]} cannot begin with earlier runs. Set method.name to "auto"'
            )
        if not len(space.start) and (method_table["name"] != "none" or spec.kkt is not None):
            raise InputError(
                "inputs: every input is fixed, or decided by an equality, so there is nothing to search or to test. "
                'Give one a range. To evaluate this one point, set method.name to "none", with no [kkt]'
            )
        method.check(problem, spec.highest_budget)
        kkt = None
        if spec.kkt is not None:
            from grsm_dist.methods.kkt import Kkt

            kkt = validate(Kkt, spec.kkt, within=["kkt"])
            kkt.check(problem)
        filled = {"method": method_table, "kkt": kkt and kkt.model_dump(mode="json")}
        return cls(spec.model_copy(update=filled), problem, method, kkt, revision, (), open_choices)

    def continuing(self, stored: Spec) -> "Plan":
        """This plan, for a folder that holds a study already."""
        then = Plan.of(stored).spec.method
        kept = {key: then[key] for key in self.open_choices if then["name"] == self.spec.method["name"]}
        spec = self.spec.model_copy(update={"method": self.spec.method | kept})
        spec = spec.reusing(stored.study.reuse if then["name"] == self.spec.method["name"] else spec.study.reuse)
        if kept.get("scope") == "global" and not np.isfinite([self.space.low, self.space.high]).all():
            return self  # Its inputs differ, which is what the user must be told.
        return Plan.of(spec.after_budget(stored.highest_budget), self.revision)

    def with_reused(self, runs: Iterable[RunRow]) -> "Plan":
        """Without their texts, since a plan goes to every worker."""
        return replace(self, reused=tuple(run._replace(extra=None, error=None) for run in runs))

    def seeds(self, macroreplicate: int) -> Seeds:
        return Seeds(self.spec.study.seed, macroreplicate, self._taken_seeds)

    @functools.cached_property
    def _taken_seeds(self) -> TakenSeeds:
        return TakenSeeds(run.seed for run in self.reused)

    @property
    def asynchronous(self) -> bool:
        return bool(self.spec.method.get("asynchronous"))

    def in_flight(self, slots: int) -> int:
        """The most search runs that one search may have going, given this many slots."""
        if not self.asynchronous:
            return MAX_RUNS
        return int(self.spec.method["batch"] or max(min(slots, self.spec.study.budget // _FEWEST_ROUNDS), 1))

    @property
    def most_runs(self) -> int:
        """For one macro-replicate, leaving out retries and confirmation."""
        study = self.spec.study
        searching = 0 if self.spec.method["name"] == "none" else study.budget
        if hasattr(self.method, "most_runs"):
            searching = min(searching, self.method.most_runs(self.problem))
        testing = self.kkt.most_runs(self.problem) if self.kkt else 0
        return searching + study.postreplicates * (1 + study.checkpoints) + testing

    @property
    def confirmation_runs(self) -> int:
        """The most runs that the answer gets once it is chosen: to confirm it, if it had rivals, and to verify it."""
        return self.spec.study.postreplicates * (self.spec.study.macroreplicates > 1) + self.verification_runs

    @property
    def verification_runs(self) -> int:
        """At most."""
        return self.spec.study.verify * bool(self.spec.objective.bounds)

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def start(self) -> Point:
        return self.space.to_points(self.space.start)[0]

    def points(self, vectors: Array) -> list[Point]:
        """A method's points as the user's values. This is the one gate to the simulator: no forbidden point passes."""
        points = self.space.to_points(vectors)
        if not all(map(self.space.allows, points)):
            raise ValueError("it reached a point that is outside the bounds, forbidden or not finite")
        return points

    def canonical(self, runs: Iterable[RunRow]) -> Array:
        """One row for each run: the objective to minimise, then the slacks. A failed run is all NaN."""
        objective = self.spec.objective
        sign, name, bounds = objective.sign, objective.output, objective.bounds
        failed = [math.nan] * (1 + len(bounds))
        rows = [
            [sign * run.y[name], *[bound.slack(run.y[bound.output]) for bound in bounds]]
            if run.status == OK
            else failed
            for run in runs
        ]
        return np.array(rows, dtype=float).reshape(-1, len(failed))

    def named(self, estimate: Array | None) -> dict[str, float]:
        """A canonical objective and slacks as the user's outputs."""
        if estimate is None:
            return {}
        objective = self.spec.objective
        value, *slacks = estimate.tolist()
        named = {objective.output: objective.sign * value}
        for bound, slack in zip(objective.bounds, slacks, strict=True):
            named.setdefault(bound.output, bound.bound + bound.sign * slack)
        return {name: value for name, value in named.items() if math.isfinite(value)}

    def named_errors(self, errors: Array) -> dict[str, float]:
        objective = self.spec.objective
        return dict(
            zip([objective.output, *(bound.output for bound in objective.bounds)], errors.tolist(), strict=True)
        )


def _exact_outputs(spec: Spec, space: Space) -> dict[int, Callable[[Array], Array]]:
    objective, known = spec.objective, spec.exact_outputs
    places = [(objective.output, objective.sign, 0.0), *((b.output, b.sign, b.bound) for b in objective.bounds)]
    return {
        place: functools.partial(_exactly, space, known, name, sign, bound)
        for place, (name, sign, bound) in enumerate(places)
        if name in known
    }


def _exactly(space: Space, formulas: dict[str, Formula], name: str, sign: float, bound: float, vectors: Array) -> Array:
    values = space.values(vectors)
    for output, formula in formulas.items():
        values[output] = formula.evaluate_arrays(values)
        if output == name:
            break
    return np.asarray(sign * (values[name] - bound), dtype=float)
