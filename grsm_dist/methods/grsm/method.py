"""The outer loop of GRSM, with the steps numbered as in Angün (2004), section 3.4."""

from typing import Any, ClassVar

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Asking, Batch, Iteration, Problem, Search, State, Step
from grsm_dist.methods.grsm.area import design_runs, design_through, first_design, longest_move
from grsm_dist.methods.grsm.comparisons import Comparison, Verdict, comparison, relative_gain
from grsm_dist.methods.grsm.settings import Settings
from grsm_dist.methods.version import MethodVersion
from grsm_dist.methods.walls import check_walls
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.regression import fit_planes

STALLED = "stalled"

_SMALLEST_SCALE = 2.0**-20
"""Below this share of the first area, rounding error soon decides the slopes."""


class GrsmState(State):
    point: tuple[float, ...] | None = None
    """The current iterate d_m, once there is one."""
    outputs: tuple[float, ...] = ()
    """Its objective and slacks, on the common seeds."""
    vertex: int = 0
    """Its row in the design, m. That row's stream is the common one."""
    first_stream: int = 0
    """Row i of a design uses stream `first_stream + i`. The streams of further replicates follow those."""
    renewed: bool = False
    """Whether the streams are new, so that the iterate has to be simulated again."""
    failures: int = 0
    """Iterations in a row that found no better point."""
    scale: float = 1.0
    """The size of the local area, as a share of the first. Only the deterministic form shrinks it."""


class Grsm(Settings):
    state_type: ClassVar[type[State]] = GrsmState
    version: ClassVar[MethodVersion] = MethodVersion(("d032764",))

    def check(self, problem: Problem, budget: int) -> None:
        check_walls(problem.space, "grsm")
        least = self._least_runs(GrsmState(), problem)
        if budget < least:
            raise InputError(
                f"study.budget: one design and one step of grsm need {least} runs. Raise it to that or more"
            )

    def runs_at_a_time(self, problem: Problem, budget: int) -> int:
        return design_runs(problem.space)

    def begin(self, problem: Problem) -> GrsmState:
        return GrsmState()

    def iterate(self, state: GrsmState, search: Search) -> Iteration[GrsmState]:
        """One local experiment, then a line search from it (steps 0 to 5)."""
        problem = search.problem
        if search.remaining < self._least_runs(state, problem):
            return _step(state, problem, "stay", "Too few runs are left for a design and a step.", {}, BUDGET)

        if state.point is None:
            points = first_design(problem.space)
            outputs = yield Batch(points, self._streams(state, list(range(len(points)))), "design")
            ok = ~np.isnan(outputs[:, 0])
            if not ok.any():
                return self._stay(state, search, "Every run of the design failed.", {}, FAILED)
            if not (outputs[ok, 1:] > 0).all(axis=1).any():
                return _nothing_feasible(state, problem, points[ok], outputs[ok])
            state, points, outputs = yield from self._choose_first_iterate(state, points, outputs)
        else:
            points, outputs = yield from self._experiment(state, problem)
        common = [state.vertex, *range(design_runs(problem.space), len(points))]
        state = _refreshed(state, outputs[common])

        point, known, ok = np.array(state.point), np.array(state.outputs), ~np.isnan(outputs[:, 0])
        planes = fit_planes((points[ok] - point) / problem.space.step, outputs[ok])
        if planes is None:
            return self._stay(state, search, "Too many runs of the design failed to fit a plane.", {}, FAILED)
        move = self._share_of_longest_step(state) * longest_move(point, known[1:], planes, problem.space)
        far_end = problem.space.nearest(point + move * problem.space.step, point)
        details: dict[str, Any] = {
            "slopes": planes.slopes / problem.space.step,
            "deviations": planes.deviations,
            "move": far_end - point,
        }
        if (far_end == point).all():
            return self._stay(state, search, "The fitted objective improves in no open direction.", details, STALLED)

        compare = comparison(self, planes.deviations, search.rng)
        runs = outputs[common] if self.form == "t" else known[None]
        best, runs, trials = yield from self._halve(point, runs, far_end, self._streams(state, common), compare, search)
        details["line"] = trials
        if any(trial["accepted"] for trial in trials):
            state = state.but(point=tuple(best.tolist()), outputs=_means(runs), failures=0)
            if self.form == "t":
                # The runs that chose a point flatter it, and the next tests would not hold their level on them.
                state = self._reseeded(state, problem)
            stop = BUDGET if search.remaining < self._least_runs(state, problem) else None
            return _step(state, problem, "move", "The line search found a feasible, better point.", details, stop)

        reason = "No point on the line was both feasible and better."
        if all("failed" in trial for trial in trials):
            reason = "The simulator failed at every point on the line."
        if len(trials) < self.line_runs and search.remaining < self.runs_per_point:
            # A line search that the budget cut short is no evidence that the search has stalled.
            return self._stay(state, search, reason, details, None)
        promising = relative_gain(known[0], known[0] + planes.slopes[0] @ move) > self.delta
        return self._stay(state, search, reason, details, STALLED, patient=self.form == "deterministic" and promising)

    def _least_runs(self, state: GrsmState, problem: Problem) -> int:
        """A design and one point on the line. The iterate's own runs are known unless the streams are new."""
        iterate_runs = self.runs_per_point if state.point is None or state.renewed else 0
        return design_runs(problem.space) - 1 + iterate_runs + self.runs_per_point

    def _streams(self, state: GrsmState, rows: list[int]) -> list[int]:
        if self.form == "deterministic":
            return [0] * len(rows)
        return [state.first_stream + row for row in rows]

    def _choose_first_iterate(
        self, state: GrsmState, points: Array, outputs: Array
    ) -> Asking[tuple[GrsmState, Array, Array]]:
        """Step 0: the best feasible design point. Its further replicates join the design."""
        vertex = int(np.nanargmin(np.where((outputs[:, 1:] > 0).all(axis=1), outputs[:, 0], np.nan)))
        point, known = tuple(points[vertex].tolist()), tuple(outputs[vertex].tolist())
        more = self.runs_per_point - 1
        if more:
            rows = list(range(len(points), len(points) + more))
            points = np.vstack([points, [point] * more])
            outputs = np.vstack([outputs, (yield Batch(points[rows], self._streams(state, rows), "design"))])
        return state.but(point=point, outputs=known, vertex=vertex, renewed=more > 0, failures=0), points, outputs

    def _experiment(self, state: GrsmState, problem: Problem) -> Asking[tuple[Array, Array]]:
        """Step 4: a design that has the iterate as its vertex m, followed by the iterate's further replicates."""
        points = design_through(np.array(state.point), state.vertex, state.scale * problem.space.step, problem.space)
        if self.runs_per_point > 1:
            points = np.vstack([points, [points[state.vertex]] * (self.runs_per_point - 1)])
        rows = [row for row in range(len(points)) if state.renewed or row != state.vertex]
        outputs = np.empty((len(points), len(state.outputs)))
        outputs[state.vertex] = state.outputs
        outputs[rows] = yield Batch(points[rows], self._streams(state, rows), "design")
        return points, outputs

    def _share_of_longest_step(self, state: GrsmState) -> float:
        """Without noise, a line that has failed twice can only be searched where the halving left off."""
        halvings = self.line_runs * max(state.failures - 1, 0) if self.form == "deterministic" else 0
        return self.step_fraction * 0.5**halvings

    def _halve(
        self, best: Array, runs: Array, candidate: Array, streams: list[int], compare: Comparison, search: Search
    ) -> Asking[tuple[Array, Array, list[Verdict]]]:
        """Step 3: tries the far end, then halves the interval between the better point and the other one."""
        trials: list[Verdict] = []
        for _ in range(min(self.line_runs, search.remaining // len(streams))):
            rival = yield Batch(candidate[None].repeat(len(streams), axis=0), streams, "line")
            failed = np.isnan(rival[:, 0]).all()
            trials.append({"accepted": False, "failed": True} if failed else compare(runs, rival))
            other = candidate
            if trials[-1]["accepted"]:
                other, best, runs = best, candidate, rival
            candidate = search.problem.space.nearest(best + (other - best) / 2, best)
            if (candidate == best).all() or (candidate == other).all():
                break  # No number lies between them, and both have been run on these seeds.
        return best, runs, trials

    def _reseeded(self, state: GrsmState, problem: Problem) -> GrsmState:
        first_stream = state.first_stream + design_runs(problem.space) + self.runs_per_point - 1
        return state.but(first_stream=first_stream, renewed=True)

    def _stay(
        self,
        state: GrsmState,
        search: Search,
        reason: str,
        details: dict[str, Any],
        ending: str | None,
        patient: bool = False,
    ) -> Step[GrsmState]:
        """Steps 4 and 5: new seeds after one failed search, and the stop `ending` after a second, unless `patient`.

        Without noise, new seeds would repeat the same runs, so the area is halved instead.
        """
        problem, failures = search.problem, state.failures + (ending is not None)
        shrinks = self.form == "deterministic" and state.point is not None
        if ending and failures >= 2 and (not patient or state.scale <= _SMALLEST_SCALE):
            # A mended simulator goes on from this state, and gets two tries again.
            state = (state if shrinks else self._reseeded(state, problem)).but(failures=0)
            remedy = "A smaller area" if shrinks else "A second try"
            return _step(state, problem, "stay", f"{reason} {remedy} did not help.", details, ending)
        state = state.but(scale=state.scale / 2) if shrinks else self._reseeded(state, problem)
        state = state.but(failures=failures)
        stop = None
        if search.remaining < self._least_runs(state, problem):
            stop = FAILED if state.point is None else BUDGET
        return _step(state, problem, "shrink" if shrinks else "reseed", reason, details, stop)


def _means(runs: Array) -> tuple[float, ...]:
    return tuple((runs[0] if len(runs) == 1 else np.nanmean(runs, axis=0)).tolist())


def _refreshed(state: GrsmState, runs: Array) -> GrsmState:
    """Takes the iterate's outputs on new common seeds, where it has been simulated again."""
    if not state.renewed:
        return state
    known = state.outputs
    if not np.isnan(runs[:, 0]).all():
        # Equation 3.7 needs positive slacks. Where the new runs show none, the one that was accepted stands.
        objective, *slacks = _means(runs)
        known = (objective, *(new if new > 0 else old for new, old in zip(slacks, known[1:], strict=True)))
    return state.but(outputs=known, renewed=False)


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
    state: GrsmState, problem: Problem, decision: str, reason: str, details: dict[str, Any], stop: str | None
) -> Step[GrsmState]:
    if state.point is None:
        return Step(state, problem.space.start, None, decision, reason, stop=stop)
    return Step(state, np.array(state.point), np.array(state.outputs), decision, reason, details, stop)
