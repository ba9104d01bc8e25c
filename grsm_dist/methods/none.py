"""No search: the answer is the start, which then gets its post-replicates and any optimality test."""

from typing import ClassVar

from grsm_dist.methods.base import Iteration, Problem, Search, State, Step
from grsm_dist.methods.version import MethodVersion
from grsm_dist.spec.values import Table


class NoSearch(Table):
    state_type: ClassVar[type[State]] = State
    version: ClassVar[MethodVersion] = MethodVersion()

    def check(self, problem: Problem, budget: int) -> None:
        """Takes any study."""

    def begin(self, problem: Problem) -> State:
        return State()

    def iterate(self, state: State, search: Search) -> Iteration[State]:
        yield from ()
        return Step(state, search.problem.space.start, None, "stay", "No search was asked for.", stop="start")
