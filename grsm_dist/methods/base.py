"""What a method is given, and what it gives back.

A method sees one canonical problem: minimise the objective, with every slack at least zero. An array of *outputs*
has one row for each run: the objective, then the slacks. The row of a run that stayed failed is all NaN.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from grsm_dist.methods.version import MethodVersion
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array

# Reasons to stop that the driver acts on. A method may give any other word for a rule of its own.
BUDGET = "budget"
"""Too few runs are left. The method is called again with the same state if the budget is raised."""
FAILED = "failed"
"""Failed runs leave no way on. The method is called again with the same state if the simulator is mended."""
INFEASIBLE = "infeasible"
"""No feasible point was found. If that took the whole budget, raising it has the same effect as for `BUDGET`."""
TIME = "time"
"""The driver's own word: the study's time limit ended the search, and a later call goes on with it."""


@dataclass(frozen=True)
class Problem:
    space: Space
    constraints: tuple[str, ...]
    """The constraints as the user would write them, for messages, in the order of the slacks."""
    exact: Mapping[int, Callable[[Array], Array]] = field(default_factory=dict)
    """The outputs that are known without a run, by their place: each gives its value at each of some vectors."""
    reuses: bool = False
    """Whether its searches begin with earlier runs in their history."""


@dataclass(frozen=True)
class Batch:
    """Runs that can go side by side. Runs that name the same stream get the same seed."""

    points: Array
    streams: Sequence[int]
    """One for each point, from 0 to 2^28 - 1."""
    purpose: str
    overlaps: bool = False
    """Whether the method goes on as soon as these have all begun and a slot is free. It must then ask for no more in
    this iteration. Otherwise it waits for them, and for every run before them."""


class History(Protocol):
    """Every run of this search so far, in the order asked, up to the last batch. The arrays are read-only.

    Runs that the study reuses come first. Their iteration is -1, and their streams are negative, one for each seed.
    """

    @property
    def points(self) -> Array: ...
    @property
    def outputs(self) -> Array: ...
    @property
    def streams(self) -> NDArray[np.int64]: ...
    @property
    def iterations(self) -> NDArray[np.int64]: ...
    @property
    def pending(self) -> NDArray[np.bool_]:
        """The runs that have not ended, after a batch that overlaps. Their outputs are NaN."""


@dataclass
class Search:
    """One iteration's view of its search. The driver keeps `spent` and `history` up to date after each batch."""

    problem: Problem
    history: History
    rng: np.random.Generator
    """The method's only source of random numbers, seeded by the study, the macro-replicate and the iteration."""
    iteration: int
    budget: int
    spent: int

    @property
    def remaining(self) -> int:
        """How many more runs the method may ask for."""
        return self.budget - self.spent


class State(BaseModel):
    """What a method carries from one iteration to the next: small, plain data, stored as JSON. It holds no runs."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings", defer_build=True)

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


S = TypeVar("S", bound=State)
T = TypeVar("T")


@dataclass(frozen=True)
class Step(Generic[S]):
    """The end of an iteration. It becomes one row of the `iterations` table."""

    state: S
    point: Array
    """The incumbent: the answer, were the search to end here."""
    estimate: Array | None
    """The search's own estimate of the objective and the slacks there, if it has one."""
    decision: str
    """One word."""
    reason: str
    """One sentence."""
    details: dict[str, Any] = field(default_factory=dict)
    """Fits and tests, stored as JSON. Arrays may be left as they are."""
    stop: str | None = None
    optima: Sequence[tuple[Array, Array, Array]] = ()
    """Other good optima, best first: each one's point, its outputs' estimates, and their standard errors."""


Asking = Generator[Batch, Array, T]
"""A generator that yields batches, is sent their outputs, and returns a `T`."""

Iteration = Asking[Step[S]]


class Method(Protocol[S]):
    """A `spec.values.Table` of settings, with these members.

    It may have three more. `defaults(problem, budget)` gives the values of keys that were left out and depend on the
    study. `runs_at_a_time(problem, budget)` is the size of a typical batch, from which idle slots are foreseen.
    `most_runs(problem)` is for a method that may need less than its budget.
    """

    state_type: ClassVar[type[State]]
    version: ClassVar[MethodVersion]

    def check(self, problem: Problem, budget: int) -> None:
        """Raises `InputError`, beginning with the key at fault, if the method cannot take this study."""

    def begin(self, problem: Problem) -> S:
        """The state before the first iteration."""

    def iterate(self, state: S, search: Search) -> Iteration[S]:
        """Asks for at most `search.remaining` runs, all at allowed points. It may find that none remain.

        That is also how a search is ended early: its history then has the runs of the iteration that was cut short.
        """
