"""What a global search does beside its local one: it looks elsewhere while that pays, and leaps to a better basin.

The local search and the survey take turns, as in TREGO (Diouane and others 2023). But they share each batch, and the
survey gets a run only if its expected improvement is large beside what the local search has still to gain.
"""

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.rows import gather
from grsm_dist.methods.auto.state import AutoState, Tour, beginning
from grsm_dist.methods.auto.survey import Mask, Survey
from grsm_dist.methods.base import Search
from grsm_dist.stats.arrays import Array


def least_to_look_around(inputs: int) -> int:
    return 10 * (inputs + 1)


def look_elsewhere(state: AutoState, tour: Tour, search: Search, runs: int) -> tuple[AutoState, Array]:
    """The state, at another centre if that has proved better; and at most `runs` points outside its region."""
    centre, budget, history = np.array(state.centre), search.budget, search.history
    nowhere = np.empty((0, len(centre)))
    share, until, worth = settings.AMONG_SEVERAL if tour.several else settings.AROUND_ONE
    left = min(share * budget - tour.runs, (until * budget - search.spent) / 2)
    if not state.previous or (left < 1 and not tour.unjudged):
        return state, nowhere
    axes, survey = Axes.at(search.problem, centre), Survey(search.problem.space, gather(history), tour.parameters)

    def nearby(points: Array) -> Mask:
        return np.asarray((np.abs(axes.offsets(points, centre)) <= settings.NEARBY * np.array(state.width)).all(axis=1))

    tour = tour.but(parameters=survey.parameters, unjudged=tour.unjudged and bool(history.pending.any()) and left >= 1)
    tour = tour.but(several=tour.several or bool(len(survey.other_basins(centre))))
    if _is_better(survey, nearby(survey.points)):
        point = survey.best[0]
        leapt = beginning(search.problem, point, surveyed=True)
        return leapt.but(surveying=False, start_contends=False, answer=tuple(point.tolist()), tour=tour), nowhere
    doubt = float(np.array(state.multipliers) @ state.previous.errors) / survey.unit
    worth *= settings.WORTH_IN_STEPS if search.problem.space.discrete.any() else 1
    least = worth * max(doubt, settings.LEAST_DOUBT) * (survey.safety.max() >= 0.5)
    points = survey.design(min(runs, int(left)), search.rng, nearby, least).points if left >= 1 else nowhere
    tour = tour.but(runs=tour.runs + len(points), unjudged=tour.unjudged or bool(len(points)))
    return state.but(tour=tour), points


def _is_better(survey: Survey, nearby: Mask) -> bool:
    """Whether the survey's best point lies in another basin than the region, and beats all in that."""
    best, own = survey.ranking[0], survey.ranking[nearby[survey.ranking]]
    if not len(own) or nearby[best]:
        return False
    if survey.safety[own[0]] < survey.safety[best]:
        return bool(survey.safety[best] >= 0.5)
    lead = (survey.means[own[0]] - survey.means[best]) / np.hypot(survey.errors[own[0]], survey.errors[best])
    (apart,) = survey.are_apart(survey.points[own[:1]], survey.points[[best]])
    if apart:
        return bool(lead > settings.LEAP)
    # Any point that keeps less of a margin to the constraints than the centre does would seem better.
    return bool(lead > settings.SURE and survey.forecast(survey.points[[best]])[2][0] > settings.LEAP_CHANCE)


def other_optima(tour: Tour, answer: Array, search: Search) -> list[tuple[Array, Array, Array]]:
    """The best point that was run in each other good basin, with the outputs' estimates and standard errors there."""
    if not (rows := gather(search.history)).counts.any():
        return []
    survey = Survey(search.problem.space, rows, tour.parameters)
    points = survey.other_basins(answer)
    good = survey.forecast(points)[0] < np.mean([survey.means[survey.ranking[0]], survey.means.max()])
    return [(point, *survey.estimate(point)) for point in points[good][: settings.MOST_OPTIMA]]
