"""What `auto` carries from one iteration to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.safeguards import Estimate
from grsm_dist.methods.base import Problem, State
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array


class Tour(State):
    """How far a global search is in looking elsewhere."""

    runs: int = 0
    """Those that were chosen over the whole space."""
    unjudged: bool = False
    """Whether some of them have not been compared with the centre yet."""
    several: bool = False
    """Whether more than one basin has been seen."""
    parameters: tuple[tuple[float, ...], ...] = ()
    """Of each output's last Gaussian process."""

    def lengths(self, space: Space, multipliers: Sequence[float] | Array) -> Array:
        """Over which the objective or a binding constraint changes its course; infinite among inputs in steps."""
        binding = [own for own, price in zip(self.parameters, multipliers, strict=False) if price > 0]
        logs = np.min(binding or self.parameters[:1], axis=0)[: len(space.start)] if self.parameters else np.inf
        with np.errstate(over="ignore"):
            return np.where(space.discrete.any(), np.inf, np.exp(logs) * (space.high - space.low))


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
    tour: Tour | None = None
    """None in a local search."""

    @model_serializer(mode="wrap")
    def _briefly(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if key != "tour" or value is not None}


def beginning(problem: Problem, centre: Array, surveyed: bool = False) -> AutoState:
    axes, space = Axes.at(problem, centre), problem.space
    width = axes.step
    if surveyed:
        to_bound = settings.APPROACH * np.minimum(centre - space.low, space.high - centre) / axes.stretch(centre)
        width = np.clip(to_bound, width / settings.SURVEY_WIDENING, width * settings.SURVEY_WIDENING)
    return AutoState(
        centre=centre.tolist(), width=np.maximum(np.minimum(width, axes.widest), axes.least(centre)).tolist()
    )
