"""Generalised response surface methodology: the heuristic of Angün (2004), section 3.4."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from grsm_dist.errors import InputError
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Asking, Batch, Iteration, Problem, Search, State, Step
from grsm_dist.spec.model import Probability, Real, Table, Whole
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.designs import centre_inside, resolution_three
from grsm_dist.stats.interior import affine_scaling_direction, longest_step
from grsm_dist.stats.medians import median_lower_limits
from grsm_dist.stats.regression import Planes, fit_planes

_REACH = 10
"""Steps to the wall that stands in for a missing bound. In the thesis's example the box is 20 steps wide."""


class GrsmState(State):
    point: tuple[float, ...] | None = None
    """The current iterate d_m, once there is one."""
    outputs: tuple[float, ...] = ()
    """Its objective and slacks, on the common seed."""
    vertex: int = 0
    """Its row in the design, m. That row's stream is the common one."""
    first_stream: int = 0
    """Row i of a design uses stream `first_stream + i`."""
    renewed: bool = False
    """Whether the streams are new, so that the iterate has to be simulated again."""
    failures: int = 0
    """Line searches in a row that found no better point."""


class Grsm(Table):
    """The defaults are the settings of the thesis's section 3.5."""

    state_type: ClassVar[type[State]] = GrsmState

    line_runs: Annotated[Whole, Field(ge=1, le=50)] = 3
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = 1000
    """K."""
    alpha_improvement: Probability = 0.2
    alpha_feasibility: Probability = 0.01
    delta: Annotated[Real, Field(ge=0)] = 0.025
    """The smallest relative improvement that counts."""
    gamma: Annotated[Real, Field(ge=0, lt=1)] = 0.2
    """The least share of each slack that a move must keep."""
    step_fraction: Probability = 0.8

    def check(self, problem: Problem, budget: int) -> None:
        least = len(resolution_three(len(problem.start))) + 1
        if budget < least:
            raise InputError(
                f"study.budget: one design and one step of grsm need {least} runs. Raise it to that or more"
            )

    def begin(self, problem: Problem) -> GrsmState:
        return GrsmState()

    def iterate(self, state: GrsmState, search: Search) -> Iteration[GrsmState]:
        """One local experiment, then a line search from it (steps 0 to 5)."""
        problem = search.problem
        if search.remaining < _least_runs(state, problem):
            return _step(state, problem, "stay", "Too few runs are left for a design and a step.", stop=BUDGET)

        points, outputs = yield from _experiment(state, problem)
        ok = ~np.isnan(outputs[:, 0])
        if not ok.any():
            return self._stay(state, search, "Every run of the design failed.", {}, FAILED)
        feasible = ok & (outputs[:, 1:] > 0).all(axis=1)
        if state.point is None and not feasible.any():
            return _nothing_feasible(state, problem, points[ok], outputs[ok])
        state = _anchored(state, points, outputs, feasible)

        point, current = np.array(state.point), np.array(state.outputs)
        planes = fit_planes((points[ok] - point) / problem.step, outputs[ok])
        if planes is None:
            return self._stay(state, search, "Too many runs of the design failed to fit a plane.", {}, FAILED)
        move = self._longest_move(point, current, planes, problem)
        details: dict[str, Any] = {
            "slopes": planes.slopes / problem.step,
            "deviations": planes.deviations,
            "move": move,
        }
        if not move.any():
            return self._stay(state, search, "The fitted objective falls in no open direction.", details, "stalled")

        best, current, details["line"] = yield from self._halve(state, move, planes.deviations, search)
        if np.array_equal(best, point):
            # A line search that the budget cut short is no evidence that the search has stalled.
            ending = "stalled" if len(details["line"]) == self.line_runs else None
            return self._stay(state, search, "No point on the line was both feasible and better.", details, ending)
        state = state.model_copy(
            update={"point": tuple(best.tolist()), "outputs": tuple(current.tolist()), "failures": 0}
        )
        stop = BUDGET if search.remaining < _least_runs(state, problem) else None
        return _step(state, problem, "move", "The line search found a feasible, better point.", details, stop)

    def _longest_move(self, point: Array, current: Array, planes: Planes, problem: Problem) -> Array:
        """Step 2: lambda·p, in the user's units. It is worked out in steps, so that no scale swamps another."""
        reach = np.maximum(_REACH, np.abs(point - problem.start) / problem.step)
        below = np.where(np.isfinite(problem.low), (point - problem.low) / problem.step, reach)
        above = np.where(np.isfinite(problem.high), (problem.high - point) / problem.step, reach)
        direction = affine_scaling_direction(planes.slopes[0], planes.slopes[1:], current[1:], below, above)
        # A fitted slack can be negative where the observed one is not, and would allow no step at all.
        slacks = np.where(planes.intercepts[1:] > 0, planes.intercepts[1:], current[1:])
        length = self.step_fraction * longest_step(direction, planes.slopes[1:], slacks, below, above)
        return length * direction * problem.step

    def _halve(
        self, state: GrsmState, move: Array, deviations: Array, search: Search
    ) -> Asking[tuple[Array, Array, list[dict[str, Any]]]]:
        """Step 3: tries the far end, then halves the interval between the better point and the other one."""
        best, current = np.array(state.point), np.array(state.outputs)
        candidate = best + move
        shape = (len(current), self.samples)
        sample = current[:, None] + deviations[:, None] * search.rng.standard_normal(shape)
        trials: list[dict[str, Any]] = []
        for _ in range(min(self.line_runs, search.remaining)):
            (outputs,) = yield Batch(candidate[None], [state.first_stream + state.vertex], "line")
            trial: dict[str, Any] = {"accepted": False}
            other = candidate
            if not np.isnan(outputs[0]):
                rival = outputs[:, None] + deviations[:, None] * search.rng.standard_normal(shape)
                trial = self._compare(sample, rival)
                # Equation 3.7 needs positive slacks, and a very noisy ratio can pass the test without them.
                trial["accepted"] &= bool((outputs[1:] > 0).all())
                if trial["accepted"]:
                    other, best, current, sample = best, candidate, outputs, rival
            trials.append(trial)
            candidate = best / 2 + other / 2
        return best, current, trials

    def _compare(self, sample: Array, rival: Array) -> dict[str, Any]:
        """The tests for improvement and feasibility. Bonferroni's inequality shares alpha among the constraints."""
        (gain,) = median_lower_limits(sample[:1] - rival[:1], np.abs(sample[:1]), self.alpha_improvement).tolist()
        kept = median_lower_limits(rival[1:], sample[1:], self.alpha_feasibility / max(len(sample) - 1, 1)).tolist()
        accepted = gain > self.delta and all(share > self.gamma for share in kept)
        return {"accepted": accepted, "improvement": gain, "slack_kept": kept}

    def _stay(
        self, state: GrsmState, search: Search, reason: str, details: dict[str, Any], ending: str | None
    ) -> Step[GrsmState]:
        """Steps 4 and 5: new seeds after one failed search, and the stop `ending` after a second."""
        first_stream = state.first_stream + len(resolution_three(len(search.problem.start)))
        failures = state.failures + (ending is not None)
        state = state.model_copy(update={"first_stream": first_stream, "renewed": True, "failures": failures})
        if ending and failures >= 2:
            return _step(state, search.problem, "stay", f"{reason} New seeds did not help.", details, ending)
        stop = None
        if search.remaining < _least_runs(state, search.problem):
            stop = BUDGET if state.point else FAILED
        return _step(state, search.problem, "reseed", reason, details, stop)


def _least_runs(state: GrsmState, problem: Problem) -> int:
    """A design and one run on the line. The iterate's own run is known unless the streams are new."""
    return len(resolution_three(len(problem.start))) + (state.point is None or state.renewed)


def _experiment(state: GrsmState, problem: Problem) -> Asking[tuple[Array, Array]]:
    """Steps 0 and 4: a design around the start, or one that has the iterate as its vertex m."""
    coded = resolution_three(len(problem.start))
    if state.point is None:
        points = centre_inside(problem.start, problem.step, problem.low, problem.high) + coded * problem.step
    else:
        points = _design_through(np.array(state.point), coded - coded[state.vertex], problem)
    points = np.clip(points, problem.low, problem.high)
    rows = [row for row in range(len(points)) if state.point is None or state.renewed or row != state.vertex]
    outputs = np.empty((len(points), 1 + len(problem.constraints)))
    if state.point is not None:
        outputs[state.vertex] = state.outputs
    outputs[rows] = yield Batch(points[rows], [state.first_stream + row for row in rows], "design")
    return points, outputs


def _design_through(point: Array, offsets: Array, problem: Problem) -> Array:
    """Mirrors the design in each input where it would leave the box and the other side has more room."""
    upward = offsets.sum(axis=0) > 0
    above, below = problem.high - point, point - problem.low
    ahead, behind = np.where(upward, above, below), np.where(upward, below, above)
    mirrored = (ahead < 2 * problem.step) & (behind > ahead)
    return point + offsets * np.where(mirrored, -problem.step, problem.step)


def _anchored(state: GrsmState, points: Array, outputs: Array, feasible: np.ndarray[Any, Any]) -> GrsmState:
    """Chooses the first iterate, or takes the iterate's outputs on a new common seed."""
    if state.point is None:
        vertex = int(np.argmin(np.where(feasible, outputs[:, 0], np.inf)))
        point, known = tuple(points[vertex].tolist()), tuple(outputs[vertex].tolist())
        return GrsmState(point=point, outputs=known, vertex=vertex, first_stream=state.first_stream)
    if not state.renewed:
        return state
    # Where the new run failed or shows no slack, the value that the point was accepted on stands.
    fresh = outputs[state.vertex]
    usable = np.concatenate([~np.isnan(fresh[:1]), fresh[1:] > 0])
    return state.model_copy(
        update={"outputs": tuple(np.where(usable, fresh, state.outputs).tolist()), "renewed": False}
    )


def _nothing_feasible(state: GrsmState, problem: Problem, points: Array, outputs: Array) -> Step[GrsmState]:
    broken = outputs[:, 1:] <= 0
    counts = [
        f"{constraint} fails at {count} of {len(points)} points"
        for constraint, count in zip(problem.constraints, broken.sum(axis=0), strict=True)
        if count
    ]
    reason = f"No point of the first design is feasible: {'; '.join(counts)}. Start well inside them."
    scale = np.abs(outputs[:, 1:]).max(axis=0)
    nearest = int(np.argmax((outputs[:, 1:] / np.where(scale > 0, scale, 1)).min(axis=1)))
    return Step(state, points[nearest], outputs[nearest], "stay", reason, stop=INFEASIBLE)


def _step(
    state: GrsmState,
    problem: Problem,
    decision: str,
    reason: str,
    details: dict[str, Any] | None = None,
    stop: str | None = None,
) -> Step[GrsmState]:
    if state.point is None:
        return Step(state, problem.start, None, decision, reason, stop=stop)
    return Step(state, np.array(state.point), np.array(state.outputs), decision, reason, details or {}, stop)
