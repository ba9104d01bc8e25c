"""The read-only history that a method is offered."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grsm_dist.driver.plan import Plan
from grsm_dist.stats.arrays import Array
from grsm_dist.store.rows import RunRow


class RunHistory:
    """Rows become arrays when they are first looked at, so a method that never looks pays nothing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._fresh: list[RunRow] = []
        self._count = 0
        self._buffers: list[NDArray[Any]] = []

    def extend(self, runs: Iterable[RunRow]) -> None:
        self._fresh.extend(runs)

    def __len__(self) -> int:
        return self._count + len(self._fresh)

    def truncate(self, count: int) -> None:
        self._absorb()
        self._count = count

    @property
    def points(self) -> Array:
        return self._view(0)

    @property
    def outputs(self) -> Array:
        return self._view(1)

    @property
    def streams(self) -> NDArray[np.int64]:
        return self._view(2)

    @property
    def iterations(self) -> NDArray[np.int64]:
        return self._view(3)

    def _view(self, index: int) -> NDArray[Any]:
        self._absorb()
        view = self._buffers[index][: self._count]
        view.flags.writeable = False
        return view

    def _absorb(self) -> None:
        if self._buffers and not self._fresh:
            return
        runs, self._fresh = self._fresh, []
        columns = [
            np.array([run.x for run in runs], dtype=float).reshape(-1, len(self._plan.problem.start)),
            self._plan.canonical(runs),
            np.array([run.stream for run in runs], dtype=np.int64),
            np.array([run.iteration for run in runs], dtype=np.int64),
        ]
        start, self._count = self._count, self._count + len(runs)
        if not self._buffers or self._count > len(self._buffers[0]):
            self._buffers = [np.resize(old, (2 * self._count, *old.shape[1:])) for old in self._buffers or columns]
        for buffer, column in zip(self._buffers, columns, strict=True):
            buffer[start : self._count] = column
