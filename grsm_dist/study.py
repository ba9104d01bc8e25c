"""`Study`: a study folder, read into DataFrames."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pyarrow as pa

from grsm_dist.analysis.answer import Answer
from grsm_dist.analysis.phrases import progress_sentence
from grsm_dist.analysis.summary import Summary, summarise
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import Snapshot, read_study

if TYPE_CHECKING:
    import pandas as pd


class Study:
    """A study folder as it was when it was opened. Opening one runs none of its code.

    Get one from `Study.open`, `minimize`, `maximize` or `run`.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Self:
        """Reads the study in `folder`, which may be running, interrupted, failed or finished."""
        return cls(read_study(files_at(folder)))

    @property
    def folder(self) -> str:
        return self._snapshot.location

    @property
    def state(self) -> str:
        """`running`, `interrupted`, `failed` or `finished`."""
        return self._snapshot.state

    @property
    def best(self) -> Answer | None:
        """The recommended point: `x`, `y`, `se`, `intervals`, `constraints` and more. None if there is none yet."""
        return self._summary.best

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row for each attempt."""
        return _frame(self._snapshot.runs, "macroreplicate", "run", "attempt")

    @cached_property
    def iterations(self) -> "pd.DataFrame":
        """One row for each iteration of each search."""
        return _frame(self._snapshot.iterations, "macroreplicate", "iteration")

    @cached_property
    def solutions(self) -> "pd.DataFrame":
        """One row for each search that has ended."""
        return _frame(self._snapshot.solutions, "macroreplicate")

    @cached_property
    def _summary(self) -> Summary:
        return summarise(self._snapshot)

    def __repr__(self) -> str:
        best = f" Best: {self.best.x}" if self.best else ""
        return f"<Study {self.folder!r}. {progress_sentence(self._summary)}{best}>"


def _frame(table: pa.Table, *order: str) -> "pd.DataFrame":
    return table.sort_by([(column, "ascending") for column in order]).to_pandas()
