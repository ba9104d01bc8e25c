"""The strategic choices of section 2.3: what follows from a first-order and from a second-order model."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grsm_dist.methods.base import Asking, Search
from grsm_dist.methods.rsm.line import descent, myers_khuri, path, three_in_a_row
from grsm_dist.methods.rsm.models import Model
from grsm_dist.methods.rsm.region import Region
from grsm_dist.methods.rsm.settings import Settings
from grsm_dist.methods.rsm.state import RsmState, Span, objectives, simulate
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.canonical import canonical_analysis
from grsm_dist.stats.intervals import p_higher

FITTED = "fitted"

_JUMP = 10
"""A gap among a design's values is a jump if it is this many times their ranges on both sides of it."""
_MORE_RUNS = 1.25
"""Table 3 adds a quarter to the simulated histories. A black box can only be run more often."""


@dataclass(frozen=True)
class Choice:
    state: RsmState
    decision: str
    reason: str
    centre: Span | None = None
    """Fresh runs at the next centre; none if the design around this one is to be completed first."""
    moved: bool = False
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Phases:
    """One iteration's choices, once its design has been run."""

    settings: Settings
    state: RsmState
    region: Region
    at_centre: Array
    """The objective in the centre's runs."""
    limit: int
    """The count of runs that the search must not pass in this iteration."""
    search: Search

    def after_first_order(self, model: Model) -> Asking[Choice]:
        if not model.fits:
            return self._augment("The plane lacks fit.")
        direction, step = descent(model.fit, self.settings, self.region)
        if step is not None:
            # A finite step is the answer to a weak signal, so no test of significance comes before it.
            choice = yield from self._step(step)
            values = objectives(choice.centre or (0, 0), self.search.history)
            if len(values) and p_higher(values, self.at_centre) >= self.settings.alpha:
                return choice
        if not model.significant:
            return self._augment("The plane has no significant slope.")

        points = path(direction, self.region)
        most = max(self.limit - self.search.spent - centre_runs(self.settings, self.state), 0)
        if self.settings.myers_khuri:
            best = yield from myers_khuri(points, self.at_centre, most, self.settings, self.search)
        else:
            best = yield from three_in_a_row(points, self.at_centre, most, self.search)
        if best is None:
            return self._augment("No point on the line was better than the centre.")
        choice = yield from self._move(best, "line", "The plane fits, and the line search found a better point.")
        return replace(choice, details={"direction": direction})

    def after_second_order(self, model: Model) -> Asking[Choice]:
        state = self.state
        if not model.fits:
            # Lack of fit that outlasts more runs is bias, which still more runs would only make plainer.
            if self.settings.reduces_noise and not state.misfit:
                choice = yield from self._stay("replicate", "The quadratic lacks fit, so designs get more runs.")
                return replace(choice, state=state.but(replication=state.replication * _MORE_RUNS, misfit=True))
            choice = yield from self._stay("shrink", "The quadratic lacks fit, so the region is halved.")
            return replace(choice, state=state.but(scale=state.scale / 2, misfit=True))

        state = state.but(misfit=False, ending=FITTED if self.settings.fu else None)
        surface, region = model.fit.surface(), self.region
        coded, is_minimum = region.lowest_point(surface)
        if is_minimum:
            state = state.but(scale=state.scale * self.settings.shrink_at_minimum)
            words = "optimum", "The quadratic has an optimum inside the region."
        else:
            state = state.but(order=1)
            words = "ridge", "The quadratic has no optimum inside the region, and is best on its edge."
        choice = yield from self._move(region.natural(coded), *words)
        canonical = canonical_analysis(surface)
        point = region.centre + canonical.point * region.half_width
        stationary = {"point": point, "value": canonical.value * model.unit, "nature": canonical.nature}
        return replace(
            choice, state=state, details={"stationary": stationary, "predicted": surface.value(coded) * model.unit}
        )

    def after_failures(self, design: Span) -> Asking[Choice]:
        """Too many runs failed for a fit. Draws the region in, or leaves a centre that cannot be simulated."""
        if len(self.at_centre):
            choice = yield from self._stay("shrink", "Too many runs failed to fit a model, so the region is halved.")
            return replace(choice, state=self.state.but(scale=self.state.scale / 2))
        return (yield from self.escape(design, "Every run at the centre failed"))

    def beyond_jump(self, design: Span) -> bool:
        """Whether the centre lies on a plateau, such as a penalty, from which part of the design drops far down."""
        values = np.append(objectives(design, self.search.history), self.at_centre)
        low = values < values.min() / 2 + self.at_centre.min() / 2
        plateau, below = values[~low], values[low]
        if not len(below) or len(plateau) == len(self.at_centre):
            return False
        return bool((plateau.min() - below.max()) / _JUMP > np.ptp(plateau) + np.ptp(below))

    def escape(self, design: Span, why: str) -> Asking[Choice]:
        history = self.search.history
        best = design[0] + int(np.nanargmin(history.outputs[slice(*design), 0]))
        reason = f"{why}, so the best design point takes its place."
        return (yield from self._move(history.points[best], "escape", reason))

    def _step(self, coded: Array) -> Asking[Choice]:
        reason = "The step goes to where the plane's pessimistic confidence limit is best."
        choice = yield from self._move(self.region.natural(coded), "step", reason)
        # A step that ends inside the region says that a plane has no more to tell here.
        return replace(choice, state=self.state.but(order=2 if np.abs(coded).max() <= 1 else 1))

    def _augment(self, reason: str) -> Choice:
        return Choice(self.state.but(order=2), "augment", f"{reason} A quadratic is next.")

    def _stay(self, decision: str, reason: str) -> Asking[Choice]:
        return replace((yield from self._move(self.region.centre, decision, reason)), moved=False)

    def _move(self, point: Array, decision: str, reason: str) -> Asking[Choice]:
        """Fresh runs judge the next centre, since those that chose it flatter it."""
        points = np.tile(point, (centre_runs(self.settings, self.state), 1))
        centre = yield from simulate(points, "centre", self.search)
        return Choice(self.state, decision, reason, centre, moved=True)


def centre_runs(settings: Settings, state: RsmState) -> int:
    return math.ceil(settings.centre_runs * state.replication)
