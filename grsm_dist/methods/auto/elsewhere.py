"""What a global search does beside its local one."""

import numpy as np

from grsm_dist.methods.auto.state import AutoState
from grsm_dist.methods.base import Search, Step
from grsm_dist.stats.arrays import Array


def least_to_look_around(inputs: int) -> int:
    return 10 * (inputs + 1)


def look_elsewhere(state: AutoState, search: Search, most: int) -> tuple[AutoState, Array]:
    return state, np.empty((0, len(state.centre)))


def other_optima(step: Step[AutoState], search: Search) -> list[tuple[Array, Array, Array]]:
    return []
