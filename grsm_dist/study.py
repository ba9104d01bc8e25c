"""`Study`: a study folder, read into DataFrames."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

from grsm_dist.errors import InputError
from grsm_dist.reporting.phrases import progress_sentence
from grsm_dist.results.answer import Answer
from grsm_dist.results.summary import Summary, summarise
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import Snapshot, read_study, sorted_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Study:
    """A study folder as it was when it was opened. Opening one runs none of its code.

    Get one from `Study.open`, `minimize`, `maximize` or `run`.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Self:
        """Reads the study in `folder`, which may be running, interrupted, failed or finished.

        It warns of each part of a table that is damaged or missing.
        """
        snapshot = read_study(files_at(folder))
        for fault in snapshot.faults:
            warnings.warn(f"{snapshot.location}: {fault}, so rows are missing. Resuming mends it", stacklevel=2)
        return cls(snapshot)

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
        return sorted_table(self._snapshot, "runs").to_pandas()

    @cached_property
    def iterations(self) -> "pd.DataFrame":
        """One row for each iteration of each search."""
        return sorted_table(self._snapshot, "iterations").to_pandas()

    @cached_property
    def solutions(self) -> "pd.DataFrame":
        """One row for each search that has ended."""
        return sorted_table(self._snapshot, "solutions").to_pandas()

    def plot(
        self,
        kind: str = "progress",
        *,
        macroreplicate: int | None = None,
        inputs: Sequence[str] | None = None,
        against: Sequence["Study"] = (),
    ) -> "Figure":
        """One of the report's plots, as a Matplotlib figure that pyplot does not hold. Its label is its caption.

        `kind` is `progress`, `spread`, `path` or `slots`. `path` takes the `macroreplicate` to follow and the two
        `inputs` to draw. `progress` and `spread` take other studies of the same problem to set this one `against`.
        """
        from grsm_dist.reporting.plots import figure_for

        if not isinstance(against, list | tuple) or not all(isinstance(other, Study) for other in against):
            raise InputError("against: must be a list of studies, such as [Study.open(folder)]")
        return figure_for([study._snapshot for study in (self, *against)], kind, macroreplicate, inputs)

    @cached_property
    def _summary(self) -> Summary:
        return summarise(self._snapshot)

    def __repr__(self) -> str:
        best = f" Best: {self.best.x}" if self.best else ""
        return f"<Study {self.folder!r}. {progress_sentence(self._summary)}{best}>"

    def _repr_html_(self) -> str:
        from grsm_dist.reporting.rendering import render

        return render("notebook.html", summary=self._summary, spec=self._snapshot.spec)
