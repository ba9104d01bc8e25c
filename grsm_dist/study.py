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

    from grsm_dist.results.explain.records import Explanation


class Study:
    """A study's answer, tables and plots, as its folder held them when it was opened.

    Get one from `minimize`, `maximize`, `run` or `Study.open`, not from the constructor. To follow a study that is
    still running, open it again.

    Attributes
    ----------
    best : Answer or None
        The recommended point, with its outputs and their intervals.
    runs, iterations, solutions : pandas.DataFrame
        One row for each attempt at a run, for each iteration of a search, and for each search that has ended.
    state : str
        `"running"`, `"waiting"`, `"interrupted"`, `"failed"` or `"finished"`.
    folder : str
        Where the study is stored.

    Examples
    --------
    >>> from grsm_dist import Study, minimize
    >>> from grsm_dist.problems import CATALOGUE, gaussian
    >>> inputs = CATALOGUE["gaussian"].inputs
    >>> _ = minimize(gaussian, inputs, objective="f0", budget=20, out="runs/first", inline=True, progress=False)
    >>> study = Study.open("runs/first")
    >>> study.state, list(study.best.x)
    ('finished', ['x1', 'x2'])

    The search made 20 runs, and 10 more judged its final point.

    >>> study.runs["in_budget"].value_counts().to_dict()
    {True: 20, False: 10}
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a study from its folder. This changes nothing there, and runs none of the folder's code.

        Parameters
        ----------
        folder : str or path
            The study folder, or `s3://bucket/key`. The study may be running, interrupted, failed or finished.

        Returns
        -------
        Study

        Raises
        ------
        GrsmError
            If the folder holds no study, cannot be read, or has a format that only a later release knows.

        Warns
        -----
        UserWarning
            For each file of a table that is damaged or missing. Its rows are left out.
        """
        snapshot = read_study(files_at(folder))
        for fault in snapshot.faults:
            warnings.warn(f"{snapshot.location}: {fault}, so rows are missing. Resuming mends it", stacklevel=2)
        return cls(snapshot)

    @property
    def folder(self) -> str:
        """Where the study is stored: a path, or an `s3://` location."""
        return self._snapshot.location

    @property
    def state(self) -> str:
        """`"running"`, `"waiting"` for an `Optimizer` to be told results, `"interrupted"`, `"failed"` or `"finished"`.

        A study has failed if an error stopped it, or if every search failed or found no feasible point.
        """
        return self._snapshot.state

    @property
    def best(self) -> Answer | None:
        """The recommended point, or None if there is none yet.

        `best.x` holds the inputs, `best.y` the outputs' means and `best.intervals` their 95% confidence intervals.
        `help(study.best)` describes the rest. Until a search has ended, it is the best point so far, with the search's
        own estimates.
        """
        return self._summary.best

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row for each attempt at a run, so a run that was retried has several.

        `macroreplicate`, `run` and `attempt` identify a row. `x_<input>` and `seed` are what the simulator was given,
        and `y_<output>` what it returned. `status` is `"ok"` or the kind of failure, with the message in `error`.
        `in_budget` is true for a search's own runs, and `purpose` says what each run was for.
        """
        return sorted_table(self._snapshot, "runs").to_pandas()

    @cached_property
    def iterations(self) -> "pd.DataFrame":
        """One row for each iteration of each search.

        `x_<input>` is the search's best point after `spent` runs, and `y_<output>` its own estimates there, which tend
        to flatter. `decision` and `reason` say what the method did, and `details` holds its fits and tests as JSON.
        """
        return sorted_table(self._snapshot, "iterations").to_pandas()

    @cached_property
    def solutions(self) -> "pd.DataFrame":
        """One row for each search that has ended.

        `x_<input>` is its final point. `y_<output>` and `se_<output>` are the means and standard errors of its
        post-replicates there. `stop` and `reason` say why it ended.
        """
        return sorted_table(self._snapshot, "solutions").to_pandas()

    def explain(self, *, tolerance: float | None = None) -> "Explanation":
        """Say which inputs matter, how far each may move, and what each constraint costs. It makes no new run.

        Parameters
        ----------
        tolerance : float, optional
            The change of the objective that matters to you, in its own units. By default 1% of the objective at the
            answer, or its margin of error there if that is more.

        Returns
        -------
        Explanation
            `gain` is over the start, `effects` are by input, and `prices` by constraint. Each has an `estimate`, and
            `low` and `high` of a 95% interval. These are None where the runs cannot tell, and `unknown` then says why.
            `help` on the result describes the rest.

        Raises
        ------
        GrsmError
            If `tolerance` is not a number above zero.

        Examples
        --------
        The best point has `a` on the bound, so the best cost is (bound - 3)², whose slope at 2 is -2.

        >>> from grsm_dist import minimize
        >>> def simulate(x, seed):
        ...     return {"cost": (x["a"] - 3) ** 2, "load": x["a"]}
        >>> inputs = {"a": {"start": 0, "low": -5, "high": 5}}
        >>> study = minimize(
        ...     simulate, inputs, objective="cost", constraints=["load <= 2"], budget=30, inline=True, progress=False
        ... )
        >>> price = study.explain().prices["load <= 2"]
        >>> round(price.estimate, 2), price.binds
        (-2.0, True)
        """
        from grsm_dist.results.explain import explain

        return explain(self._snapshot, self.best, tolerance)

    def plot(
        self,
        kind: str = "progress",
        *,
        macroreplicate: int | None = None,
        inputs: Sequence[str] | None = None,
        against: Sequence["Study"] = (),
    ) -> "Figure":
        """Draw one of the report's plots. It needs no display.

        Parameters
        ----------
        kind : {"progress", "spread", "path", "slots"}, default="progress"
            `"progress"` shows the outputs at the best point so far, against the runs spent. `"spread"` shows where
            each search ended. `"path"` shows one search's moves around its answer, over contours. `"slots"` shows how
            many runs were in progress over time.
        macroreplicate : int, optional
            For `"path"`: the search to follow, counted from 0. By default the one that gave the answer.
        inputs : pair of str, optional
            For `"path"`: the two inputs to draw. Neither may be fixed, or decided by an equality.
        against : list of Study, optional
            For `"progress"` and `"spread"`: other studies of the same problem, to draw beside this one.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with `savefig`; pyplot does not hold it. `get_label()` gives its caption.

        Raises
        ------
        GrsmError
            If an argument does not suit `kind`, or there is nothing to draw, such as the spread of one search.

        Examples
        --------
        >>> from grsm_dist import minimize
        >>> from grsm_dist.problems import CATALOGUE, gaussian
        >>> inputs = CATALOGUE["gaussian"].inputs
        >>> study = minimize(gaussian, inputs, objective="f0", budget=20, inline=True, progress=False)
        >>> study.plot("progress").savefig("progress.png")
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
