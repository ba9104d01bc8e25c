"""What `rsm` remembers. Runs are named by their places in the search's history."""

from typing import Literal

import numpy as np

from grsm_dist.methods.base import Asking, Batch, History, Search, State
from grsm_dist.stats.arrays import Array

Span = tuple[int, int]
"""Runs from the first, up to but not including the second."""


class Leader(State):
    """One of the best centres so far."""

    run: int
    """Any run at that point."""
    runs: int
    mean: float

    def joined(self, values: Array) -> "Leader":
        runs = self.runs + len(values)
        return Leader(run=self.run, runs=runs, mean=self.mean + float((values - self.mean).sum()) / runs)


class RsmState(State):
    centre: Span | None = None
    """The replicates at the centre of the region; none at the start of a pass."""
    corners: Span | None = None
    """A first-order design around this centre, which the second-order design takes over."""
    order: Literal[1, 2] = 1
    scale: float = 1.0
    """The region's half widths, in steps."""
    replication: float = 1.0
    """Runs for each point of a design, on average."""
    misfit: bool = False
    """Whether the last second-order model was rejected."""
    reference: Span | None = None
    """IMPROVE's penultimate centre."""
    idle: int = 0
    """Centres in a row that did not differ from it."""
    ending: str | None = None
    """The stopping rule that has ended this pass."""
    restarts: int = 0
    spent_before: int = 0
    """The runs of earlier passes."""
    failures: int = 0
    """Iterations in a row in which every run failed."""
    leaders: tuple[Leader, ...] = ()
    """Best first."""


def simulate(points: Array, purpose: str, search: Search) -> Asking[Span]:
    """Runs each row on a stream of its own, since every test here assumes independent errors."""
    yield Batch(points, range(search.spent, search.spent + len(points)), purpose)
    end = len(search.history.points)
    return end - len(points), end


def objectives(span: Span, history: History) -> Array:
    """The objective of each of these runs that did not fail."""
    values = history.outputs[slice(*span), 0]
    return np.asarray(values[~np.isnan(values)])
