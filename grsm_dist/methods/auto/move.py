"""The decision of a local iteration: refit every surface, move the centre to their optimum, and resize the region."""

from dataclasses import replace

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.lattice import best_point, contender
from grsm_dist.methods.auto.region import next_width, resized, widened, within_a_basin
from grsm_dist.methods.auto.rows import Rows
from grsm_dist.methods.auto.safeguards import (
    Estimate,
    best_of_those_run,
    best_on_its_own,
    estimate,
    is_unseen,
    is_worse,
    or_start,
)
from grsm_dist.methods.auto.state import AutoState, beginning
from grsm_dist.methods.auto.subproblem import Optimum
from grsm_dist.methods.auto.surface import in_new_region
from grsm_dist.methods.auto.surrogate import Model, fit_model, refitted, rows_of
from grsm_dist.methods.base import BUDGET, FAILED, INFEASIBLE, Search, Step


def move(
    state: AutoState, search: Search, confidence: float, pace: float = 1.0, unvisited: bool = False, hasty: bool = False
) -> Step[AutoState]:
    """`pace` is the share of a full move that is made. An `unvisited` centre has had no design of its own."""
    axes = Axes.at(search.problem, np.array(state.centre))
    rows = replace(rows_at(state, axes, search), hasty=hasty)
    if not rows.counts.any():
        return _nothing_ran(state, axes, search)
    model, here, back = _fit_or_go_back(state, axes, rows, unvisited)
    reach = min(settings.REACH, 2 * state.reach)
    if back:
        reach = min(
            max(float(np.abs(model.coded(np.array(state.centre))).max()) / 2, settings.LEAST_REACH), settings.REACH
        )

    # Runs go where the answer will be once the whole budget has narrowed the margins.
    reused = int((search.history.iterations < 0).sum())
    aim = best_point(model, reach, 1 - confidence, np.sqrt((reused + search.spent) / (reused + search.budget)))
    blind = bool(rows.constant.all() or (rows.constant[1:] & (np.array(here.means[1:]) < 0)).any())
    idle = search.spent >= search.budget * settings.BLIND_SHARE if blind else _has_converged(model, aim)
    best = _answer(model, rows, aim, reach, search, confidence)
    if model.space.discrete.any():
        best, aim = _among_steps(state, model, rows, best, aim, search, confidence)
        idle &= blind or not aim.coded.any()
    if blind:
        aim, width = Optimum(0 * aim.coded, aim.multipliers), widened(axes, model.width)
    elif idle:
        # The subproblem is solved only to a share of the region, so a smaller one may still show a way on.
        width = resized(model, settings.WIDTH_FACTORS[0])
    else:
        width = next_width(model, aim.multipliers, aim.coded, back)
    if state.tour and not blind:
        width = within_a_basin(
            model,
            width,
            state.tour.lengths(model.space, aim.multipliers),
            rows.pure_error,
            search.spent / search.budget,
        )
    start = search.problem.space.start
    contends = state.start_contends and bool(len(rows.at(start)))
    if contends:
        best, contends = or_start(model, rows, here, best, confidence)

    shift = aim.coded
    if pace < 1:
        width = model.width * (width / model.width) ** pace
        if not model.space.discrete.any():
            shift = shift * min(1.0, pace * reach / (float(np.abs(shift).max()) + 1e-300))
    growth, centre = width / model.width, model.natural(shift)
    state = AutoState(
        centre=centre.tolist(),
        width=axes.moved(centre, width).tolist(),
        reach=reach,
        stride=np.linalg.norm(aim.coded / growth),
        variances=[in_new_region(surface, growth).tolist() for surface in model.surfaces],
        logged=bool(model.log_sign),
        multipliers=(aim.multipliers * model.units[0] / model.units).tolist(),
        start_contends=contends or (state.start_contends and rows.awaits(start)),
        previous=here,
        idle=state.idle + 1 if idle else 0,
        answer=best.point if model.space.discrete.any() else None,
        surveying=False,
        tour=state.tour,
    )
    return _report(state, search, model, best, "widen" if blind else "back" if back else "move", confidence)


def rows_at(state: AutoState, axes: Axes, search: Search) -> Rows:
    centre, width = np.array(state.centre), np.array(state.width)
    scattered = state.tour is not None or search.problem.reuses
    horizon = settings.HORIZON * state.tour.lengths(search.problem.space, state.multipliers) if state.tour else None
    return rows_of(search.history, axes, centre, width, state.variances, state.logged, scattered, horizon)


def _answer(model: Model, rows: Rows, aim: Optimum, reach: float, search: Search, confidence: float) -> Estimate:
    """The optimum with full margins; or the best point that has been run, where the model cannot see the risk."""
    if model.space.discrete.any() and np.abs(aim.coded).max() > 1:
        # Such outputs change their course within few steps, so the answer stays where the runs were.
        aim = best_point(model, 1.0, 1 - confidence, 1.0)
    elif search.problem.constraints and search.remaining:
        aim = best_point(model, reach, 1 - confidence, 1.0, aim.coded)
    best = estimate(model, model.natural(aim.coded))
    return best_of_those_run(model, rows, best, confidence) if is_unseen(model, rows, best) else best


def _among_steps(
    state: AutoState, model: Model, rows: Rows, best: Estimate, aim: Optimum, search: Search, confidence: float
) -> tuple[Estimate, Optimum]:
    """The answer among the last one, the centre and the surrogate's choice; and where to run next."""
    points = [best.point, tuple(model.centre.tolist()), state.answer or best.point]
    best = best_on_its_own(model, rows, points, confidence)
    answer = model.coded(np.array(best.point))
    if best.chance < confidence - 1e-3 or not search.remaining or not model.coarse.any():
        return best, aim
    gain = -model.forecast(aim.coded[None], answer)[0][0, 0]
    if gain > 0 and (aim.coded != answer)[model.coarse].any():
        return best, aim
    # Unless the answer is known exactly, it needs runs as much as its contenders do.
    known = model.coarse.all() and best.errors[0] <= settings.KNOWN * model.units[0]
    if known or (search.iteration % 2 and search.remaining > settings.LAST_SHARE * search.budget):
        other = contender(model, best, aim.multipliers, 1 - confidence, search.remaining // 2 + 1)
        if other is not None:
            return best, Optimum(other, aim.multipliers)
    return best, aim if (aim.coded == answer)[model.coarse].all() else Optimum(answer, aim.multipliers)


def _report(
    state: AutoState, search: Search, model: Model, best: Estimate, decision: str, confidence: float
) -> Step[AutoState]:
    reason = _REASONS[decision]
    stop = None if search.remaining else BUDGET
    if state.idle >= settings.PATIENCE and search.remaining and not search.history.pending.any():
        stop = "flat" if decision == "widen" else "converged"
        reason = reason if decision == "widen" else "The optimum no longer moves, and no noise hides a better one."
    if stop and (missed := _missed(model, best)):
        stop, reason = INFEASIBLE, f"No feasible point was found: the nearest {missed}."
    elif stop and best.chance < confidence - 1e-3:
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
    "move": "The centre moves to the best point that the fitted surfaces support.",
    "back": "The new centre proved worse or could not be run, so the search moves a shorter way from the last.",
    "widen": "The outputs that matter were the same in every run, so nothing shows which way to go.",
}


def _fit_or_go_back(state: AutoState, axes: Axes, rows: Rows, unvisited: bool) -> tuple[Model, Estimate, bool]:
    """The model and its estimate at the centre, or else at the point to go back to."""
    centre, width = np.array(state.centre), np.array(state.width)
    model = fit_model(axes, rows, centre, width, state.variances, state.logged)
    here = estimate(model, centre)
    # Runs that fail by chance are no reason to leave, but the first centre must be one that is known to run.
    unrunnable = not (len(rows.at(centre)) or rows.awaits(centre) or unvisited)
    if state.previous is None and unrunnable:
        ran = rows.points[(rows.counts > 0) & (rows.jumps == 0)]
        centre = model.space.nearest(ran[np.argmin((model.coded(ran) ** 2).sum(axis=1))])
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
    if search.history.pending.any():
        return Step(state.but(idle=state.idle + 1), problem.space.start, None, "wait", "No run has gone well yet.")
    if state.idle + 1 >= settings.PATIENCE or not search.remaining:
        fresh = beginning(problem, np.array(state.centre))
        return Step(
            fresh, problem.space.start, None, "stay", "Every run failed, at the start and around it.", stop=FAILED
        )
    width = widened(axes, np.array(state.width))
    state = AutoState(centre=state.centre, width=width.tolist(), idle=state.idle + 1, tour=state.tour)
    return Step(state, problem.space.start, None, "widen", "Every run failed, so the next design is wider.")
