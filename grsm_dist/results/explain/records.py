"""What `explain` gives."""

from dataclasses import dataclass, field
from typing import Any, Literal

Unknown = Literal[
    "no_answer",
    "too_few_runs",
    "too_many_outputs",
    "start_not_run",
    "start_failed",
    "fixed",
    "equality",
    "not_varied",
    "no_bound",
    "infeasible",
    "unsettled",
    "failures",
    "not_smooth",
]
"""Why the runs cannot tell."""


@dataclass(frozen=True)
class Estimate:
    """With a 95% interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Gain:
    """By how much the objective is better at the answer than at the start. Negative if it is worse."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    start: float | None = None
    """The objective at the start."""
    start_breaks: list[str] = field(default_factory=list)
    """The constraints that the start is shown to break."""
    unknown: Unknown | None = None


@dataclass(frozen=True)
class Price:
    """The change of the best objective for one unit more of a bound."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    binds: bool | None = None
    relax: float | None = None
    """A round change of the bound that loosens it, and is small beside what the runs have spanned."""
    relaxed: Estimate | None = None
    """The change of the best objective by that. It is not `relax` times the price, since the price moves too."""
    unknown: Unknown | None = None


@dataclass(frozen=True)
class Move:
    """One input takes another value, and the others stay."""

    to: Any
    changes: dict[str, Estimate]
    """Of the objective and each constrained output."""


@dataclass(frozen=True)
class Limit:
    """The last value of an input, going one way from the answer, before the move matters."""

    estimate: float
    low: float
    high: float
    """The end away from the answer is infinite if the runs do not reach it."""
    cause: Literal["objective", "constraint", "bound", "input_constraint", "failures", "runs"]
    constraint: str | None = None


@dataclass(frozen=True)
class Effect:
    """`estimate`, `low` and `high` are the change of the objective by the move `to`, which changes it most."""

    value: Any
    to: Any = None
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    matters: bool | None = None
    moves: list[Move] = field(default_factory=list)
    slopes: dict[str, Estimate] = field(default_factory=dict)
    down: Limit | None = None
    up: Limit | None = None
    unknown: Unknown | None = None


@dataclass(frozen=True)
class Explanation:
    """What the stored runs say about the answer, as `Study.explain` gives it. Every interval is of 95%.

    Where the runs cannot tell, the numbers are None, and that entry's `unknown` says why.

    Attributes
    ----------
    objective, sense : str
        The output, and `"minimize"` or `"maximize"`.
    gain : object
        By how much the objective is better at the answer than at the start: `estimate`, `low` and `high`. `start` is
        the objective there, and `start_breaks` lists the constraints that the start is shown to break.
    effects : dict of str to object
        For each input, the largest effect first. `moves` has the change of each output when that input alone goes a
        step down or up, or to another word. `estimate`, `low` and `high` are the largest of those changes of the
        objective, by the move `to`. `slopes` are per unit of the input. `down` and `up` say how far it may go before
        the objective is worse by `tolerance` or a constraint is broken, and `matters` whether it has such an effect.
    prices : dict of str to object
        For each constraint, on outputs or inputs: `estimate`, `low` and `high` of the change of the best objective for
        one unit more of its bound, and whether it `binds`, which is None if the runs leave that open. If it does,
        `relax` is a small change of the bound that loosens it, and `relaxed` the change of the best objective by that.
    bounds : dict of str to object
        The same for each bound of an input that is more likely than not to bind, named like `"agents <= 40"`.
    tolerance : float or None
        The change of the objective that is taken to matter.
    runs : int
        How many runs the fit around the answer rests on.
    cautions : list of str
        What limits these figures: `"unfinished"`, `"unsettled"`, `"steps"`, `"equality"`, `"failures"`,
        `"cliff"`, `"jumps"`, `"misfit"` or `"changed_code"`.
    """

    objective: str
    sense: str
    gain: Gain
    effects: dict[str, Effect]
    prices: dict[str, Price]
    bounds: dict[str, Price] = field(default_factory=dict)
    tolerance: float | None = None
    runs: int = 0
    cautions: list[str] = field(default_factory=list)
