"""The framework of Nicolai and Dekker's Figure 2: designs, stopping rules, restart and the final choice.

A *pass* is the search from the start, or from a restart, until a stopping rule ends it.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.methods.base import BUDGET, FAILED, History, Iteration, Problem, Search, State, Step
from grsm_dist.methods.rsm.leaders import ranked, retried
from grsm_dist.methods.rsm.models import fit_model
from grsm_dist.methods.rsm.phases import Choice, Phases, centre_runs
from grsm_dist.methods.rsm.region import Region, corners, radius, replicated, shares_corners, star
from grsm_dist.methods.rsm.settings import Settings
from grsm_dist.methods.rsm.state import RsmState, Span, objectives, simulate
from grsm_dist.methods.version import MethodVersion
from grsm_dist.methods.walls import check_walls
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import p_higher

_MOST_INPUTS = 30
_SMALLEST_SCALE = 1e-12
"""A region this small has converged even if that rule is off: its points can hardly be told apart."""

_ENDINGS = {
    "stalled": "The mean at the centre no longer changes significantly.",
    "converged": "The centre no longer moves.",
    "maxeval": "Too few of this pass's runs are left for another design.",
    "fitted": "A quadratic fits, which ends Fu's version.",
    BUDGET: "Too few runs are left for another design.",
}


class Rsm(Settings):
    state_type: ClassVar[type[State]] = RsmState
    version: ClassVar[MethodVersion] = MethodVersion(("d032764",))

    def check(self, problem: Problem, budget: int) -> None:
        inputs = len(problem.space.start)
        if problem.constraints:
            raise InputError(
                f"objective.constraints: rsm takes no constraints, and this study has {problem.constraints[0]}. "
                'Set method.name to "auto" or "grsm", which do'
            )
        check_walls(problem.space, "rsm")
        if inputs > _MOST_INPUTS:
            raise InputError(
                f"inputs: rsm takes up to {_MOST_INPUTS} inputs, and this study has {inputs}. "
                'Fix some, or set method.name to "grsm"'
            )
        least = self._least_runs(RsmState(), inputs)
        for key, runs in (("study.budget", budget), ("method.maxeval", self.maxeval or least)):
            if runs < least:
                raise InputError(f"{key}: one design and one step of rsm need {least} runs. Raise it to that or more")

    def runs_at_a_time(self, problem: Problem, budget: int) -> int:
        return 2 * len(problem.space.start) + 2

    def begin(self, problem: Problem) -> RsmState:
        return RsmState()

    def iterate(self, state: RsmState, search: Search) -> Iteration[RsmState]:
        """One design and what follows from its model; or the end of a pass."""
        inputs = len(search.problem.space.start)
        needed = search.spent + self._least_runs(state, inputs)
        pass_limit = state.spent_before + self.maxeval if self.maxeval else math.inf
        if not state.ending and needed > pass_limit:
            state = state.but(ending="maxeval")
        if state.ending and state.restarts < self.restarts:
            return self._restart(state, search)
        limit = search.budget - self._reserve(search.budget, inputs)
        if state.ending or needed > limit:
            return (yield from self._choose(state, state.ending or BUDGET, search))
        return (yield from self._experiment(state, int(min(limit, pass_limit)), search))

    def _design(self, state: RsmState, inputs: int) -> Array:
        """The coded points that this iteration's model still needs, the centre apart."""
        parts = [] if state.corners else [corners(inputs, state.order, self.design)]
        return np.concatenate([*parts, star(inputs)] if state.order == 2 else parts)

    def _least_runs(self, state: RsmState, inputs: int) -> int:
        """A design with its centre, one point on the line, and the next centre."""
        design = math.ceil(state.replication * len(self._design(state, inputs)))
        line = 0 if state.order == 2 else self.centre_runs if self.myers_khuri else 1
        return design + line + centre_runs(self, state) * (1 if state.centre else 2)

    def _reserve(self, budget: int, inputs: int) -> int:
        """The runs held back for the finalists: at most a tenth of the budget."""
        wanted = self.finalists * self.final_runs if self.finalists > 1 else 0
        return max(min(wanted, budget // 10, budget - self._least_runs(RsmState(), inputs)), 0)

    def _experiment(self, before: RsmState, limit: int, search: Search) -> Iteration[RsmState]:
        problem, history = search.problem, search.history
        inputs = len(problem.space.start)
        point = history.points[before.centre[0]] if before.centre else _incumbent(before, search)
        region = Region(point, before.scale * problem.space.step, problem.space)
        opening = 0 if before.centre else centre_runs(self, before)
        coded = replicated(self._design(before, inputs), before.replication, search.rng)
        points = np.vstack([np.tile(point, (opening, 1)), region.design(coded)])
        first, end = yield from simulate(points, "design", search)
        centre, design = before.centre or (first, first + opening), (first + opening, end)

        history = search.history
        at_centre = objectives(centre, history)
        if not len(at_centre) and not len(objectives(design, history)):
            return _after_total_failure(before, search)
        state = before.but(centre=centre, failures=0)
        if opening and len(at_centre):
            state = state.but(reference=centre, leaders=ranked(state.leaders, centre, self.finalists, history))

        phases = Phases(self, state, region, at_centre, limit, search)
        model = fit_model([centre, state.corners or (0, 0), design], state.order, self.alpha, region, history)
        if model is None or not len(at_centre):
            choice = yield from phases.after_failures(design)
        elif phases.beyond_jump(design):
            choice = yield from phases.escape(design, "The centre lies beyond a jump")
        elif state.order == 1:
            choice = yield from phases.after_first_order(model)
        else:
            choice = yield from phases.after_second_order(model)

        if choice.centre is None:
            kept = design if shares_corners(inputs, self.design) else None
            choice = replace(choice, state=choice.state.but(corners=kept))
        elif len(objectives(choice.centre, search.history)):
            choice = replace(choice, state=self._recentred(choice, choice.centre, region, search.history))
        elif len(objectives((first, end), search.history)):
            reason = "Every run at the next centre failed, so the region is halved around this one."
            choice = Choice(
                self._if_too_small(state.but(scale=state.scale / 2, corners=None), inputs), "shrink", reason
            )
        else:
            return _after_total_failure(before, search)
        details = {**(model.details if model else {}), **choice.details}
        return _step(choice.state, search, choice.decision, choice.reason, details)

    def _recentred(self, choice: Choice, centre: Span, region: Region, history: History) -> RsmState:
        """Takes the next centre, and checks IMPROVE and CONVERGE (section 2.4)."""
        state, inputs = choice.state, len(region.centre)
        state = state.but(centre=centre, corners=None, leaders=ranked(state.leaders, centre, self.finalists, history))
        reference = objectives(state.reference or (0, 0), history)
        p = p_higher(objectives(centre, history), reference) if len(reference) else 0.0
        changed = 2 * min(p, 1 - p) < self.alpha
        state = state.but(reference=centre, idle=0) if changed else state.but(idle=state.idle + 1)
        distance = math.hypot(*((history.points[centre[0]] - region.centre) / region.space.step))
        if not state.ending and choice.moved and distance < self.converge * math.sqrt(inputs):
            return state.but(ending="converged")
        if not state.ending and 0 < self.improve <= state.idle:
            return state.but(ending="stalled")
        return self._if_too_small(state, inputs)

    def _if_too_small(self, state: RsmState, inputs: int) -> RsmState:
        """CONVERGE again: no move within so small a region could be long enough."""
        small = state.scale * radius(inputs) < max(self.converge * math.sqrt(inputs), _SMALLEST_SCALE)
        return state.but(ending=state.ending or "converged") if small else state

    def _restart(self, state: RsmState, search: Search) -> Step[RsmState]:
        """Section 2.5: from the best centre, with a region of the first size."""
        fresh = RsmState(restarts=state.restarts + 1, spent_before=search.spent, leaders=state.leaders)
        reason = f"{_ENDINGS[str(state.ending)]} The search starts again from its best centre."
        return _step(fresh, search, "restart", reason, {"rule": state.ending})

    def _choose(self, state: RsmState, stop: str, search: Search) -> Iteration[RsmState]:
        """Section 6: the best centres are simulated again, and the best of them is the answer."""
        if not state.leaders:
            return _step(state, search, "stop", "No centre could be simulated.", {}, FAILED)
        if len(state.leaders) < 2 or search.remaining < 4:
            return _step(state, search, "stop", _ENDINGS[stop], {}, stop)
        leaders = yield from retried(state.leaders, self.final_runs, search)
        reason = f"{_ENDINGS[stop]} The best {len(leaders)} centres were simulated again."
        details = {"finalists": search.history.points[[leader.run for leader in leaders]]}
        return _step(state.but(leaders=leaders), search, "choose", reason, details, stop)


def _after_total_failure(state: RsmState, search: Search) -> Step[RsmState]:
    if state.failures:
        return _step(state.but(failures=0), search, "stop", "Every run of two designs in a row failed.", {}, FAILED)
    return _step(state.but(failures=1), search, "retry", "Every run failed. New seeds are next.", {})


def _incumbent(state: RsmState, search: Search) -> Array:
    return search.history.points[state.leaders[0].run] if state.leaders else search.problem.space.start


def _step(
    state: RsmState, search: Search, decision: str, reason: str, details: dict[str, Any], stop: str | None = None
) -> Step[RsmState]:
    estimate = np.array([state.leaders[0].mean]) if state.leaders else None
    return Step(state, _incumbent(state, search), estimate, decision, reason, details, stop)
