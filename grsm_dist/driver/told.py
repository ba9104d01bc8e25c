"""Judges what a user tells of a run: whether it is of the point that was asked for, and what its outputs come to."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from grsm_dist.driver.ledger import Trial
from grsm_dist.errors import InputError
from grsm_dist.formatting import value_text
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.declared import DeclaredOutputs
from grsm_dist.simulators.outcome import BAD_OUTPUT, OK, Result, differing_outputs, failure, read_returned
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.model import Spec
from grsm_dist.store.rows import RunRow

FAILED_RUN = failure("failed", "It was told as failed.")
_MOST_ROUNDING = 0.01
"""As a share of an input's range. A value that is rounded by more stands for another point."""
_DIGITS_KEPT = range(6, 17)
"""How many significant digits of an output a spreadsheet may keep when it saves a table again."""


class ToldOutputs:
    """Makes a run's result of what is told, as of what a function returns."""

    def __init__(self, spec: Spec) -> None:
        self.names = tuple(name for name in spec.named_outputs if name not in spec.formulas)
        """Those that must be told. No file is read, so an output that names one is among them."""
        self._config = dataclasses.replace(SimulatorConfig.of(spec, Code("")), returned=self.names, readings={})

    def result(self, trial: Trial, outputs: Any) -> Result:
        """None is a run that failed. Raises if an output is missing or no number, since the user can mend that."""
        if outputs is None:
            return FAILED_RUN
        config = self._config
        result = read_returned(outputs, self.names, config.takes_bare_number)
        if result.status == BAD_OUTPUT:
            raise InputError(f"cannot be stored. {result.error}")
        if not config.formulas:
            return result
        return DeclaredOutputs(config).complete(result, config.values(trial.x, trial.seed), Path())


def check_repeat(stored: RunRow, result: Result, rounded: Mapping[str, float] | None = None) -> None:
    """Raises unless `result` is what was told before. From a table, only its own cells count, which are `rounded`."""
    if rounded is None:
        told, differing = result.outputs, differing_outputs(stored.y, result.outputs)
    else:
        told = dict(rounded)
        differing = {name for name in told.keys() & stored.y.keys() if not _is_kept(told[name], stored.y[name])}
    if (stored.status == OK) != (result.status == OK):
        before = "with outputs, and now as failed" if stored.status == OK else "as failed, and now with outputs"
    elif differing and stored.status == OK:
        name = min(differing)
        before = f"with {name} = {stored.y.get(name)!r}, and now with {told.get(name)!r}"
    else:
        return
    raise InputError(f"was told before {before}. The first stands")


def _is_kept(told: float, stored: float) -> bool:
    return told == stored or any(told == float(f"{stored:.{digits}g}") for digits in _DIGITS_KEPT)


def is_rounding(told: float, unit: float, asked: float) -> bool:
    """Whether `asked` becomes `told` when it is rounded to `unit`, the worth of the last digit shown."""
    return abs(told - asked) <= 0.5 * unit + 1e-7 * abs(asked)  # Single precision has been through some tables.


def is_near(given: Input, told: float, asked: float) -> bool:
    """Whether so small a difference leaves it the same point."""
    if told == asked or given.type == "int":
        return told == asked
    if given.choices:
        distances = {choice: abs(choice - told) for choice in given.choices}
        return all(distance > distances[asked] for choice, distance in distances.items() if choice != asked)
    low, high = given.bounds
    if given.logged and not given.fixed:
        return told > 0 and abs(math.log(told / asked)) <= _MOST_ROUNDING * math.log(high / low)
    span = abs(asked) if given.fixed else high - low if math.isfinite(high - low) else 20 * given.half_width
    return abs(told - asked) <= _MOST_ROUNDING * span


def other_value(name: str, told: str, asked: float | str) -> InputError:
    return InputError(f"has {name} = {told:.40}, and was asked for with {value_text(asked, 15)}")
