"""One row of each table, as plain values that workers can make without PyArrow.

In a table, `x` becomes the columns `x_<input>`, `y` becomes `y_<output>` and `se` becomes `se_<output>`.
"""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from grsm_dist.spec.space import Point

OK = "ok"
POSTREPLICATE = "postreplicate"
CONFIRMATION = "confirmation"
CHECKPOINT = "checkpoint"
KKT = "kkt"
VERIFICATION = "verification"
REUSED = "reused"
EARLIER = -1
"""The macro-replicate, iteration and stream of a reused run, which belongs to no search."""
UNKNOWN_SEED = -1
AFTER_CHOICE = CONFIRMATION, VERIFICATION
"""The purposes of runs that judge the study's answer, and are no part of any search's solution."""
DIVERGED = "diverged"
"""The decision of an iteration whose replay asked for other runs than those stored."""
CUT = "cut"
"""The decision of an iteration that ends a search early, on the runs that it has. Going on removes it."""


class RunRow(NamedTuple):
    """One attempt at one run."""

    macroreplicate: int
    run: int
    attempt: int
    iteration: int
    purpose: str
    in_budget: bool
    stream: int
    seed: int
    x: "Point"
    status: str
    y: dict[str, float]
    extra: str | None
    started: float
    seconds: float
    node: str
    error: str | None
    revision: int


class IterationRow(NamedTuple):
    """One iteration of one search. It asked for the runs numbered `first_run` to `first_run + runs - 1`."""

    macroreplicate: int
    iteration: int
    spent: int
    x: "Point"
    y: dict[str, float]
    decision: str
    reason: str
    stop: str | None
    details: str
    state: str
    first_run: int
    runs: int
    runs_ok: int
    budget: int
    revision: int


class SolutionRow(NamedTuple):
    """The end of one search. With `replicates` at 0, `y` is the search's own estimate."""

    macroreplicate: int
    x: "Point"
    y: dict[str, float]
    se: dict[str, float]
    replicates: int
    spent: int
    stop: str
    reason: str
    verdict: str | None
    kkt: str | None
    iterations: int
    runs_ok: int
    """With `iterations`, this shows whether the search's rows are all there. Runs `AFTER_CHOICE` do not count."""


class KeptFile(NamedTuple):
    """A file that an attempt left, to be stored beside the tables."""

    macroreplicate: int
    run: int
    attempt: int
    name: str
    content: bytes


class MethodError(NamedTuple):
    """An error inside a method, which is our bug. It goes with the rows to the driver's log, and is not stored."""

    macroreplicate: int
    iteration: int
    traceback: str


Row = RunRow | IterationRow | SolutionRow
Record = Row | KeptFile | MethodError

TABLES: dict[str, type[Row]] = {"runs": RunRow, "iterations": IterationRow, "solutions": SolutionRow}
"""In the order of writing: a row is on disk only after the rows that it was derived from."""
