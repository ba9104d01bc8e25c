"""One iteration of `auto`: design, run, fit, and move."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from grsm_dist.errors import InputError
from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.design import first_design, least_runs, next_design
from grsm_dist.methods.auto.lattice import best_point, contender
from grsm_dist.methods.auto.region import next_width, resized, widened
from grsm_dist.methods.auto.rows import Design, Rows, gather, lay_out
from grsm_dist.methods.auto.safeguards import (
    Estimate,
    best_of_those_run,
    best_on_its_own,
    estimate,
    is_unseen,
    is_worse,
    or_start,
)
from grsm_dist.methods.auto.subproblem import Optimum
from grsm_dist.methods.auto.surface import in_new_region
from grsm_dist.methods.auto.surrogate import Model, fit_model, refitted, rows_of
from grsm_dist.methods.auto.survey import Survey, spread, survey_runs
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Asking, Batch, Iteration, Problem, Search, State, Step
from grsm_dist.methods.version import MethodVersion
from grsm_dist.spec.values import Real, Table, Whole
from grsm_dist.stats.arrays import Array


class AutoState(State):
    centre: tuple[float, ...]
    width: tuple[float, ...]
    """Half-widths of the region around the centre."""
    reach: float = settings.REACH
    stride: float = 1.0
    """The length of the last move, in half-widths."""
    variances: tuple[tuple[float, ...], ...] = ()
    """For each output, the parameters of its last surface. Empty until some run has succeeded."""
    logged: bool = False
    """Whether the objective's last surface was of its logarithm."""
    multipliers: tuple[float, ...] = ()
    """1, then the Lagrange multipliers."""
    start_contends: bool = True
    """Whether the start can be run, and might be the best point."""
    previous: Estimate | None = None
    """The last centre, to go back to if this one proves worse."""
    idle: int = 0
    """Iterations in a row that could lead nowhere."""
    answer: tuple[float, ...] | None = None
    """The last incumbent, where inputs go in steps: the centre may have left it to try another."""
    surveying: bool | None = None
    """Whether the search is looking over the whole space; None before it is known whether it will."""


class Auto(Table):
    state_type: ClassVar[type[State]] = AutoState
    version: ClassVar[MethodVersion] = MethodVersion(("d032764",))

    confidence: Annotated[Real, Field(ge=0.5, le=0.9999)] = 0.95
    """The probability with which all constraints are to hold together at the answer."""
    batch: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """Runs to ask for at a time. By default few at first, and more as the search goes on."""

    def check(self, problem: Problem, budget: int) -> None:
        if not len(problem.space.start):
            raise InputError('inputs: none is free to vary, so there is nothing to search. Use method.name = "none"')
        least = least_runs(len(problem.space.start))
        if budget < least:
            raise InputError(f"study.budget: the first design of auto needs {least} runs. Raise it to that or more")

    def begin(self, problem: Problem) -> AutoState:
        return _beginning(problem, problem.space.start)

    def iterate(self, state: AutoState, search: Search) -> Iteration[AutoState]:
        """Runs a design around the centre, refits every surface, and moves the centre to their optimum."""
        surveyed = survey_runs(search.problem, search.budget, least_runs(len(state.centre)))
        if state.surveying is not False and search.spent < surveyed:
            return (yield from self._survey(search, surveyed))
        axes = Axes.at(search.problem, np.array(state.centre))
        yield from self._experiment(state, axes, search)
        rows = _rows(state, axes, search)
        if not rows.counts.any():
            return _nothing_ran(state, axes, search)
        model, here, back = _fit_or_go_back(state, axes, rows)
        reach = min(settings.REACH, 2 * state.reach)
        if back:
            reach = min(
                max(float(np.abs(model.coded(np.array(state.centre))).max()) / 2, settings.LEAST_REACH), settings.REACH
            )

        # Runs go where the answer will be once the whole budget has narrowed the margins.
        aim = best_point(model, reach, 1 - self.confidence, np.sqrt(search.spent / search.budget))
        blind = bool(rows.constant.all() or (rows.constant[1:] & (np.array(here.means[1:]) < 0)).any())
        idle = search.spent >= search.budget * settings.BLIND_SHARE if blind else _has_converged(model, aim)
        best = self._answer(model, rows, aim, reach, search)
        if model.space.discrete.any():
            best, aim = self._among_steps(state, model, rows, best, aim, search)
            idle &= blind or not aim.coded.any()
        if blind:
            aim, width = Optimum(0 * aim.coded, aim.multipliers), widened(axes, model.width)
        elif idle:
            # The subproblem is solved only to a share of the region, so a smaller one may still show a way on.
            width = resized(model, settings.WIDTH_FACTORS[0])
        else:
            width = next_width(model, aim.multipliers, aim.coded, back)
        contends = state.start_contends and bool(len(rows.at(search.problem.space.start)))
        if contends:
            best, contends = or_start(model, rows, here, best, self.confidence)

        growth, centre = width / model.width, model.natural(aim.coded)
        state = AutoState(
            centre=centre.tolist(),
            width=axes.moved(centre, width).tolist(),
            reach=reach,
            stride=np.linalg.norm(aim.coded / growth),
            variances=[in_new_region(surface, growth).tolist() for surface in model.surfaces],
            logged=bool(model.log_sign),
            multipliers=(aim.multipliers * model.units[0] / model.units).tolist(),
            start_contends=contends,
            previous=here,
            idle=state.idle + 1 if idle else 0,
            answer=best.point if model.space.discrete.any() else None,
            surveying=False,
        )
        return self._report(state, search, model, best, "widen" if blind else "back" if back else "move")

    def _experiment(self, state: AutoState, axes: Axes, search: Search) -> Asking[None]:
        runs, width = self._runs(state, search), np.array(state.width)
        if not runs:
            return
        if state.variances:
            centre = np.array(state.centre)
            rows = _rows(state, axes, search)
            model = fit_model(axes, rows, centre, width, state.variances, state.logged, rounds=0)
            multipliers = np.array(state.multipliers) * model.units / model.units[0]
            twin = search.iteration % 2 == 0 or runs > len(width) + 3
            design = next_design(model, multipliers, state.stride, runs, twin, rows.doubtful, search.rng)
        else:
            # After a survey, the words are settled for now.
            width *= ~(axes.words & (state.surveying is not None)) * axes.stretch(np.array(state.centre))
            design = first_design(search.problem.space, np.array(state.centre), width, runs, search.rng)
        yield from self._run(design, runs, search)

    def _survey(self, search: Search, in_all: int) -> Iteration[AutoState]:
        problem, space = search.problem, search.problem.space
        rows = gather(search.history) if search.spent else None
        runs = max(
            in_all // (settings.SURVEY_ROUNDS if rows else settings.SURVEY_SPREAD),
            len(space.start) * (not rows),
            self.batch or 2,
        )
        runs = min(runs, in_all - search.spent)
        known = rows is not None and rows.counts.any()
        design = Survey(space, rows).design(runs, search.rng) if rows and known else spread(space, runs, search.rng)
        yield from self._run(design, runs, search)
        rows = gather(search.history)
        point, outputs = Survey(space, rows).best if rows.counts.any() else (space.start, None)
        state = _beginning(problem, point, surveyed=True)
        state = state.but(
            surveying=search.spent < in_all,
            start_contends=bool((point == space.start).all()),
            answer=tuple(point.tolist()),
        )
        return Step(state, point, outputs, "survey", _REASONS["survey"])

    def _run(self, design: Design, runs: int, search: Search) -> Asking[None]:
        points, streams = lay_out(design, runs, search.spent)
        size = self.batch or runs
        for first in range(0, runs, size):
            yield Batch(points[first : first + size], streams[first : first + size], "design")

    def _runs(self, state: AutoState, search: Search) -> int:
        inputs = len(state.centre)
        # Enough for every slope, unless the budget is too small for many such steps; and every other time, a twin.
        fewest = max(settings.FEWEST_RUNS, min(inputs + 1, search.budget // settings.FEWEST_STEPS)) + (
            search.iteration % 2 == 0
        )
        runs = max(fewest, int(settings.GROWTH * search.spent)) if state.variances else least_runs(inputs)
        if self.batch:
            runs = self.batch * (max(1, runs // self.batch) if state.variances else -(-runs // self.batch))
        elif search.remaining < settings.LAST_ITERATION * runs and state.variances:
            return search.remaining
        return min(runs, search.remaining)

    def _answer(self, model: Model, rows: Rows, aim: Optimum, reach: float, search: Search) -> Estimate:
        """The optimum with full margins; or the best point that has been run, where the model cannot see the risk."""
        if model.space.discrete.any() and np.abs(aim.coded).max() > 1:
            # Such outputs change their course within few steps, so the answer stays where the runs were.
            aim = best_point(model, 1.0, 1 - self.confidence, 1.0)
        elif search.problem.constraints and search.remaining:
            aim = best_point(model, reach, 1 - self.confidence, 1.0, aim.coded)
        best = estimate(model, model.natural(aim.coded))
        return best_of_those_run(model, rows, best, self.confidence) if is_unseen(model, rows, best) else best

    def _among_steps(
        self, state: AutoState, model: Model, rows: Rows, best: Estimate, aim: Optimum, search: Search
    ) -> tuple[Estimate, Optimum]:
        """The answer among the last one, the centre and the surrogate's choice; and where to run next."""
        points = [best.point, tuple(model.centre.tolist()), state.answer or best.point]
        best = best_on_its_own(model, rows, points, self.confidence)
        answer = model.coded(np.array(best.point))
        if best.chance < self.confidence - 1e-3 or not search.remaining or not model.coarse.any():
            return best, aim
        gain = -model.forecast(aim.coded[None], answer)[0][0, 0]
        if gain > 0 and (aim.coded != answer)[model.coarse].any():
            return best, aim
        # Unless the answer is known exactly, it needs runs as much as its contenders do.
        known = model.coarse.all() and best.errors[0] <= settings.KNOWN * model.units[0]
        if known or (search.iteration % 2 and search.remaining > settings.LAST_SHARE * search.budget):
            other = contender(model, best, aim.multipliers, 1 - self.confidence, search.remaining // 2 + 1)
            if other is not None:
                return best, Optimum(other, aim.multipliers)
        return best, aim if (aim.coded == answer)[model.coarse].all() else Optimum(answer, aim.multipliers)

    def _report(self, state: AutoState, search: Search, model: Model, best: Estimate, decision: str) -> Step[AutoState]:
        reason = _REASONS[decision]
        stop = None if search.remaining else BUDGET
        if state.idle >= settings.PATIENCE and search.remaining:
            stop = "flat" if decision == "widen" else "converged"
            reason = reason if decision == "widen" else "The optimum no longer moves, and no noise hides a better one."
        if stop and (missed := _missed(model, best)):
            stop, reason = INFEASIBLE, f"No feasible point was found: the nearest {missed}."
        elif stop and best.chance < self.confidence - 1e-3:
            reason = f"The constraints hold with a probability of only {best.chance:.0%}: more runs would raise it."
        elif stop and best.point == tuple(search.problem.space.start) and decision != "widen":
            reason = "No point was shown to be better than the start."
        widths = model.width * model.axes.stretch(model.centre)
        details = {
            "centre": model.centre,
            "half_widths": widths,
            "slopes": model.slopes * model.units[:, None] / widths,
            "deviations": model.deviations * model.units,
            "seed_shares": [each.seed / (each.noise + each.seed) for each in model.surfaces],
            "multipliers": state.multipliers[1:],
            "standard_errors": best.errors,
            "chance_feasible": best.chance,
        }
        return Step(state, np.array(best.point), np.array(best.means), decision, reason, details, stop)


_REASONS = {
    "survey": "The runs look over the whole space for the best place to begin.",
    "move": "The centre moves to the best point that the fitted surfaces support.",
    "back": "The new centre proved worse or could not be run, so the search moves a shorter way from the last.",
    "widen": "The outputs that matter were the same in every run, so nothing shows which way to go.",
}


def _beginning(problem: Problem, centre: Array, surveyed: bool = False) -> AutoState:
    axes, space = Axes.at(problem, centre), problem.space
    width = axes.step
    if surveyed:
        to_bound = settings.APPROACH * np.minimum(centre - space.low, space.high - centre) / axes.stretch(centre)
        width = np.clip(to_bound, width / settings.SURVEY_WIDENING, width * settings.SURVEY_WIDENING)
    return AutoState(
        centre=centre.tolist(), width=np.maximum(np.minimum(width, axes.widest), axes.least(centre)).tolist()
    )


def _rows(state: AutoState, axes: Axes, search: Search) -> Rows:
    centre, width = np.array(state.centre), np.array(state.width)
    return rows_of(search.history, axes, centre, width, state.variances, state.logged)


def _fit_or_go_back(state: AutoState, axes: Axes, rows: Rows) -> tuple[Model, Estimate, bool]:
    """The model and its estimate at the centre, or else at the point to go back to."""
    centre, width = np.array(state.centre), np.array(state.width)
    model = fit_model(axes, rows, centre, width, state.variances, state.logged)
    here = estimate(model, centre)
    # Runs that fail by chance are no reason to leave, but the first centre must be one that is known to run.
    unrunnable = not len(rows.at(centre))
    if state.previous is None and unrunnable:
        ran = rows.points[(rows.counts > 0) & (rows.jumps == 0)]
        centre = ran[np.argmin((model.coded(ran) ** 2).sum(axis=1))]
    elif state.previous and (
        (unrunnable and model.failure_model) or is_worse(model, here, state.previous, np.array(state.multipliers))
    ):
        centre = np.array(state.previous.point)
    else:
        return model, here, False
    model = refitted(model, rows, centre)
    return model, estimate(model, centre), True


def _has_converged(model: Model, aim: Optimum) -> bool:
    """Whether the move is negligible, and not for want of runs."""
    step = model.axes.step
    deviations = np.sqrt([surface.noise + surface.seed + surface.drift for surface in model.surfaces])
    exact = (
        aim.multipliers @ deviations < settings.NEGLIGIBLE_NOISE
        or (model.width < settings.NEGLIGIBLE_MOVE * step).all()
    )
    return bool(exact and (np.abs(aim.coded) * model.width < settings.NEGLIGIBLE_MOVE * step).all())


def _missed(model: Model, best: Estimate) -> str:
    """The constraints that are estimated to fail by more than rounding error."""
    return " and ".join(
        f"misses {constraint} by {-slack:.3g}"
        for constraint, slack, unit in zip(model.axes.problem.constraints, best.means[1:], model.units[1:], strict=True)
        if slack < -1e-6 * unit
    )


def _nothing_ran(state: AutoState, axes: Axes, search: Search) -> Step[AutoState]:
    """Tries a wider design, in case the start lies where the simulator fails."""
    problem = search.problem
    if state.idle + 1 >= settings.PATIENCE or not search.remaining:
        fresh = _beginning(problem, np.array(state.centre))
        return Step(
            fresh, problem.space.start, None, "stay", "Every run failed, at the start and around it.", stop=FAILED
        )
    width = widened(axes, np.array(state.width))
    state = AutoState(centre=state.centre, width=width.tolist(), idle=state.idle + 1)
    return Step(state, problem.space.start, None, "widen", "Every run failed, so the next design is wider.")
