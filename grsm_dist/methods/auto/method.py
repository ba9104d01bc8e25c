"""One iteration of `auto`: which runs it asks for, and which decision follows them."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, StrictBool

from grsm_dist.errors import InputError
from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.design import first_design, least_runs, next_design, scouts
from grsm_dist.methods.auto.elsewhere import least_to_look_around, look_elsewhere, other_optima
from grsm_dist.methods.auto.move import move, rows_at
from grsm_dist.methods.auto.rows import Design, are_allowed, gather, lay_out
from grsm_dist.methods.auto.state import AutoState, Tour, beginning
from grsm_dist.methods.auto.surrogate import awaiting, fit_model
from grsm_dist.methods.auto.survey import Survey, is_surveyed, latin_spread, spread, survey_runs
from grsm_dist.methods.base import Asking, Batch, Iteration, Problem, Search, State, Step
from grsm_dist.methods.version import MethodVersion
from grsm_dist.spec.values import Real, Table, Whole
from grsm_dist.stats.arrays import Array


class Auto(Table):
    state_type: ClassVar[type[State]] = AutoState
    version: ClassVar[MethodVersion] = MethodVersion(("d032764",))

    confidence: Annotated[Real, Field(ge=0.5, le=0.9999)] = 0.95
    """The probability with which all constraints are to hold together at the answer."""
    batch: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """Runs to ask for at a time. By default few at first, and more as the search goes on."""
    scope: Literal["local", "global"] | None = None
    asynchronous: StrictBool = False
    """Whether it decides on the runs that have ended, while others are going."""

    def defaults(self, problem: Problem, budget: int) -> dict[str, Any]:
        if self.scope:
            return {}
        started = any(given.start_given and not given.fixed for given in problem.space.inputs.values())
        able = not _unbounded(problem) and budget >= least_to_look_around(len(problem.space.start))
        return {"scope": "global" if able and not started else "local"}

    def check(self, problem: Problem, budget: int) -> None:
        inputs = len(problem.space.start)
        if not inputs:
            raise InputError('inputs: none is free to vary, so there is nothing to search. Use method.name = "none"')
        if self.scope == "global" and (names := _unbounded(problem)):
            raise InputError(
                f'method.scope: "global" needs both low and high for every input. Give them for {", ".join(names)}, '
                'or set scope to "local"'
            )
        if problem.reuses:
            return
        if self.scope == "global" and budget < (least := least_to_look_around(inputs)):
            raise InputError(
                f'study.budget: method.scope = "global" needs {least} runs to look around these inputs. '
                'Raise it to that or more, or set scope to "local"'
            )
        if budget < (least := least_runs(inputs)):
            raise InputError(f"study.budget: the first design of auto needs {least} runs. Raise it to that or more")

    def runs_at_a_time(self, problem: Problem, budget: int) -> int:
        typical = max(settings.FEWEST_RUNS, len(problem.space.start) + 1, int(settings.GROWTH * budget / 3))
        return min(max(self.batch or 0, typical), budget)

    def begin(self, problem: Problem) -> AutoState:
        return beginning(problem, problem.space.start).but(tour=Tour() if self.scope == "global" else None)

    def iterate(self, state: AutoState, search: Search) -> Iteration[AutoState]:
        """Surveys the space, or else runs a design around the centre and moves it."""
        problem = search.problem
        if state.surveying is not False:
            reused = int((search.history.iterations < 0).sum())
            surveyed = survey_runs(problem, search.budget, least_runs(len(state.centre)), state.tour is not None)
            if search.spent + reused < surveyed:
                return (yield from self._survey(state, search, surveyed - reused))
            if reused and not state.variances and state.surveying is None and gather(search.history).counts.any():
                step = self._from_reused(state, search)
                if step.state.variances or not search.remaining:
                    return step
                state = step.state
        elsewhere = np.empty((0, len(state.centre)))
        if state.tour:
            state, elsewhere = look_elsewhere(state, state.tour, search, self._runs(state, search))
        runs = self._runs(state, search)
        if self.batch or self.asynchronous or runs + len(elsewhere) > search.remaining:
            runs = max(runs - len(elsewhere), 0)
        points, streams = self._experiment(state, search, runs, elsewhere)
        yield from self._run(points, streams, search, waits=state.idle + 1 >= settings.PATIENCE)
        step = self._decide(state, search, len(points))
        if step.stop and state.tour:
            step = replace(step, optima=other_optima(state.tour, step.point, search))
        return step

    def _decide(self, state: AutoState, search: Search, runs: int) -> Step[AutoState]:
        history, pace = search.history, 1.0
        if history.pending.any():
            if not state.variances and (~history.pending).sum() < least_runs(len(state.centre)):
                return Step(state, np.array(state.answer or state.centre), None, "wait", _REASONS["wait"])
            # Its moves show their worth only a whole flight of runs later, so together they go no further than one.
            pace = min(1.0, settings.FLIGHT_PACE * runs / history.pending.sum())
        hasty = self.asynchronous or (self.batch or 0) * settings.FEW_ROUNDS > search.budget
        return move(state, search, self.confidence, pace, hasty=hasty)

    def _from_reused(self, state: AutoState, search: Search) -> Step[AutoState]:
        """Begins at the best of the earlier runs, and goes as far as they lead."""
        rows = gather(search.history)
        point, outputs = Survey(search.problem.space, rows).best
        state = beginning(search.problem, point, surveyed=True).but(surveying=False, tour=state.tour)
        if np.count_nonzero(rows.counts) < least_runs(len(point)) and search.remaining:
            return Step(state, point, outputs, "reuse", _REASONS["reuse"])
        step = move(state, search, self.confidence, unvisited=True)
        for _ in range(settings.MOVES_ON_REUSED):
            if not (step.stop or step.decision != "move" or step.state.idle):
                step = move(step.state, search, self.confidence, unvisited=True)
        return step if step.stop else replace(step, decision="reuse", reason=_REASONS["reuse"])

    def _experiment(self, state: AutoState, search: Search, runs: int, elsewhere: Array) -> tuple[Array, list[int]]:
        """The points and streams of `runs` runs around the centre, and of those `elsewhere`."""
        if not runs:
            return lay_out(Design.apart(elsewhere), len(elsewhere), search.spent) if len(elsewhere) else (elsewhere, [])
        space, centre, width = search.problem.space, np.array(state.centre), np.array(state.width)
        axes, going = Axes.at(search.problem, centre), int(search.history.pending.sum())
        # What a small batch would not have had is spent in part on looking around, and less so towards the end.
        spare = max(going + runs - self._usual_runs(state, search), 0) / (going + runs) * bool(self.batch or going)
        share = settings.SCOUT_SHARE * max(1 - search.spent / search.budget / settings.SCOUT_UNTIL, 0)
        count = int(spare * runs * (share if state.variances else 1)) * (search.remaining > runs + len(elsewhere))
        runs -= count
        if state.variances:
            rows = rows_at(state, axes, search)
            model = awaiting(fit_model(axes, rows, centre, width, state.variances, state.logged, rounds=0), rows)
            multipliers = np.array(state.multipliers) * model.units / model.units[0]
            twin = search.iteration % 2 == 0 or runs > len(width) + 3
            again = rows.doubtful if rows.doubtful is not None and are_allowed(space, rows.doubtful)[0] else None
            left_behind = (np.abs(model.coded(space.start)) > 1).any() and search.spent >= settings.START_AGAIN
            if again is None and state.start_contends and left_behind:
                again = space.start  # Nothing can be shown to beat a start that is itself hardly known.
            design = next_design(model, multipliers, state.stride, runs, twin, again, search.rng)
        else:
            # After a survey, the words are settled for now.
            own = width * ~(axes.words & (state.surveying is not None)) * axes.stretch(centre)
            design = first_design(space, centre, own, runs, search.rng)
        points, streams = lay_out(design, runs, search.spent)
        if count:
            elsewhere = np.vstack([elsewhere, scouts(axes, centre, width, count, search.rng)])
        if not len(elsewhere):
            return points, streams
        more, their_streams = lay_out(Design.apart(elsewhere), len(elsewhere), search.spent + runs)
        return np.vstack([points, more]), streams + their_streams

    def _survey(self, state: AutoState, search: Search, in_all: int) -> Iteration[AutoState]:
        problem, space, history, tour = search.problem, search.problem.space, search.history, state.tour
        # Among steps and input constraints, the first survey is the same in either scope.
        parameters = tour.parameters if tour and not is_surveyed(space) else None
        rows = gather(history) if len(history.streams) else None
        runs = max(
            in_all
            // (
                settings.SURVEY_ROUNDS
                if rows
                else settings.SURVEY_SPREAD
                if is_surveyed(space)
                else settings.GLOBAL_SPREAD
            ),
            len(space.start) * (not rows),
            int(settings.FLIGHT_SHARE * history.pending.sum()) if self.asynchronous else self.batch or 0,
            2 if self.asynchronous or not self.batch else 1,
        )
        runs = min(runs, search.remaining if self.batch and tour else in_all - search.spent)
        if rows and np.count_nonzero(rows.counts) > len(space.start) * history.pending.any():
            design = Survey(space, rows, parameters).design(runs, search.rng)
        elif parameters is not None and not rows:
            design = latin_spread(space, runs, search.rng)
        else:
            design = spread(space, runs, search.rng, history.points if history.pending.any() else None)
        yield from self._run(*lay_out(design, runs, search.spent), search, waits=False)
        rows = gather(history)
        survey = Survey(space, rows, parameters) if rows.counts.any() else None
        point, outputs = survey.best if survey else (space.start, None)
        state = beginning(problem, point, surveyed=True).but(
            surveying=search.spent < in_all,
            start_contends=bool((point == space.start).all()),
            answer=tuple(point.tolist()),
            tour=tour and Tour(runs=search.spent, parameters=survey.parameters if survey else ()),
        )
        return Step(state, point, outputs, "survey", _REASONS["survey"])

    def _run(self, points: Array, streams: list[int], search: Search, waits: bool) -> Asking[None]:
        if not self.asynchronous:
            size = self.batch or len(points) or 1
            for first in range(0, len(points), size):
                yield Batch(points[first : first + size], streams[first : first + size], "design")
        elif len(points) or search.history.pending.any():
            yield Batch(points, streams, "design", not waits and 0 < len(points) < search.remaining)

    def _usual_runs(self, state: AutoState, search: Search) -> int:
        inputs = len(state.centre)
        if not state.variances:
            return least_runs(inputs)
        # Enough for every slope, unless the budget is too small for many such steps; and every other time, a twin.
        fewest = max(settings.FEWEST_RUNS, min(inputs + 1, search.budget // settings.FEWEST_STEPS))
        local = search.spent - (state.tour.runs if state.tour else 0)
        return max(fewest + (search.iteration % 2 == 0), int(settings.GROWTH * local))

    def _runs(self, state: AutoState, search: Search) -> int:
        runs, going = self._usual_runs(state, search), int(search.history.pending.sum())
        if going:
            runs = max(int(settings.FLIGHT_SHARE * going), runs // 3, min(runs, len(state.centre) + 2))
        elif self.batch and not self.asynchronous:
            runs = self.batch * (max(1, runs // self.batch) if state.variances else -(-runs // self.batch))
        elif search.remaining < settings.LAST_ITERATION * runs and state.variances:
            return search.remaining
        return min(runs, search.remaining)


_REASONS = {
    "survey": "The runs look over the whole space for the best place to begin.",
    "wait": "Too few runs have ended to show a way, so more are begun.",
    "reuse": "The centre moves to the best point that the reused runs support.",
}


def _unbounded(problem: Problem) -> list[str]:
    space = problem.space
    ends = {name: (space.low[own.first], space.high[own.first]) for name, own in space.coordinates.items()}
    return [name for name, pair in ends.items() if not np.isfinite(pair).all()]
