"""The outputs at each search's incumbent, against the runs that it had spent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.driver.fresh_runs import checkpoint_marks
from grsm_dist.driver.selection import TAIL
from grsm_dist.results.finals import finals_of
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import binary_unit, highest_chance, mean_and_error, ones_among, student_quantile
from grsm_dist.store.columns import numbers
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import CHECKPOINT, OK

Whole = NDArray[np.int64]

_MOST_MARKS = 120
_SQUARES_OVERFLOW = 1e140
_QUORUM = 0.9
"""A mark is left out unless this share of the searches has a value there: the first few are no fair sample."""


@dataclass(frozen=True)
class Curves:
    spent: Whole
    y: dict[str, Array]
    """For each output, a row for each search and a column for each of `spent`. NaN where there is no value."""
    margins: dict[str, Array]
    """Like `y`: how far each mean's 95% interval reaches above it. Empty for the searches' own estimates."""
    lower_margins: dict[str, Array]
    """The same below it. They differ for an output of zeros and ones."""
    searches: int

    @property
    def fresh(self) -> bool:
        return bool(self.margins)


def estimated_curves(study: Snapshot, outputs: Sequence[str], until: int = 0) -> Curves | None:
    """The searches' own estimates. Once any search has ended, those still going are left out."""
    if not len(study.iterations):
        return None
    steps, ended = _Steps(study), np.sort(numbers(study.solutions, "macroreplicate"))
    searches = ended if len(ended) else np.unique(steps.owners)
    reached = steps.reached(searches)
    marks = np.unique(np.append(steps.spent, until))
    marks = marks[marks <= max(reached.max(), until)]
    if len(marks) > _MOST_MARKS:
        marks = np.unique(np.linspace(marks[0], marks[-1], _MOST_MARKS).round().astype(np.int64))
    rows = steps.latest(searches, marks)
    known = (rows >= 0) & ((marks <= reached[:, None]) | bool(len(ended)))
    y = {name: np.where(known, numbers(study.iterations, f"y_{name}")[rows], np.nan) for name in outputs}
    return _with_quorum(marks, y, {}, {})


def fresh_curves(study: Snapshot, outputs: Sequence[str], until: int = 0) -> Curves | None:
    """Means of fresh runs: at each checkpoint, if the study has any, and at the end."""
    finals = finals_of(study)
    if not (finals.fresh and finals.valued.any() and len(study.iterations)):
        return None
    end = max(int(finals.spent.max()), until)
    marks = np.array([mark for mark in checkpoint_marks(study.spec.study) if mark < end], dtype=np.int64)
    rows = _Steps(study).latest(finals.macroreplicates, marks)
    incumbents = {"macroreplicate": np.repeat(finals.macroreplicates, len(marks))}
    is_final = np.ones(rows.shape, dtype=bool)
    space = Space.of(study.spec)
    for name, start in space.named(space.to_points(space.start)[0]).items():
        x = np.where(rows >= 0, numbers(study.iterations, f"x_{name}")[rows], start)
        incumbents[f"x_{name}"] = x.ravel()
        is_final &= x == np.array(finals.x[name], dtype=x.dtype)[:, None]
    found, solutions = (
        _checkpoint_runs(study, pd.DataFrame(incumbents), outputs),
        study.solutions.sort_by("macroreplicate"),
    )

    def along(name: str, statistic: str, final: Array) -> Array:
        before = found[f"y_{name}", statistic].to_numpy(dtype=float).reshape(rows.shape)
        return np.hstack([np.where(is_final, final[:, None], before), final[:, None]])

    y = {name: along(name, "mean", finals.y[name]) for name in outputs}
    counts = along(outputs[0], "count", numbers(solutions, "replicates"))
    distinct, places = np.unique(counts, return_inverse=True)
    reach = student_quantile(1 - TAIL, distinct - 1)[places].reshape(counts.shape)
    above, below = {}, {}
    for name in outputs:
        errors = along(name, "sem", numbers(solutions, f"se_{name}"))
        above[name], below[name] = reach * errors, reach * errors
        ones = ones_among(y[name], errors, counts)
        if (binary := ~np.isnan(ones)).any() and (binary | np.isnan(errors)).all():
            ones, runs, means = ones[binary], counts[binary], y[name][binary]
            above[name][binary] = highest_chance(ones, runs, TAIL) - means
            below[name][binary] = highest_chance(runs - ones, runs, TAIL) - (1 - means)
    return _with_quorum(np.append(marks, end), y, above, below)


def _checkpoint_runs(study: Snapshot, incumbents: pd.DataFrame, outputs: Sequence[str]) -> pd.DataFrame:
    """For each of `incumbents`, each output's mean, standard error and count."""
    keys, values = list(incumbents.columns), [f"y_{name}" for name in outputs]
    good = pc.and_(pc.equal(study.runs["purpose"], CHECKPOINT), pc.equal(study.runs["status"], OK))
    runs = study.runs.select([*keys, *values]).filter(good).to_pandas()
    found = runs.groupby(keys).agg(["mean", "sem", "count"])
    for name in values:
        if binary_unit(runs[name].to_numpy()) > _SQUARES_OVERFLOW:
            found[name, "sem"] = runs.groupby(keys)[name].agg(lambda own: mean_and_error(own.tolist())[1])
    return found.reindex(pd.MultiIndex.from_frame(incumbents))


def _with_quorum(marks: Whole, y: dict[str, Array], above: dict[str, Array], below: dict[str, Array]) -> Curves | None:
    known = np.asarray(np.isfinite(list(y.values())).all(axis=0))
    searches = known.any(axis=1)
    kept = known.sum(axis=0) >= max(_QUORUM * searches.sum(), 1)
    if not kept.any():
        return None

    def cut(table: dict[str, Array]) -> dict[str, Array]:
        return {name: np.where(known, values, np.nan)[searches][:, kept] for name, values in table.items()}

    return Curves(marks[kept], cut(y), cut(above), cut(below), int(searches.sum()))


class _Steps:
    """Finds the row of `iterations` that was a search's latest when it had spent a number of runs."""

    def __init__(self, study: Snapshot) -> None:
        owners, spent = numbers(study.iterations, "macroreplicate"), numbers(study.iterations, "spent")
        self._rows = np.lexsort((numbers(study.iterations, "iteration"), owners))
        self.owners, self.spent = owners[self._rows], spent[self._rows]
        self._stride = int(spent.max()) + 1

    def latest(self, searches: Whole, marks: Whole) -> Whole:
        """A row for each search and a column for each mark; -1 before the first iteration has ended."""
        places = self._places(searches, marks)
        return np.where(places >= 0, self._rows[places], -1)

    def reached(self, searches: Whole) -> Whole:
        places = self._places(searches, np.array([self._stride]))[:, 0]
        return np.where(places >= 0, self.spent[places], 0)

    def _places(self, searches: Whole, marks: Whole) -> Whole:
        wanted = searches[:, None] * self._stride + np.minimum(marks, self._stride - 1)
        places = np.searchsorted(self.owners * self._stride + self.spent, wanted, side="right") - 1
        return np.where(self.owners[places] == searches[:, None], places, -1)
