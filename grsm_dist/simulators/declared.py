"""Gives a run the outputs of its study's `[outputs]` table: reads each from its place, then works out the formulas."""

import contextlib
import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from grsm_dist.errors import blaming
from grsm_dist.simulators.config import Reading, SimulatorConfig
from grsm_dist.simulators.outcome import BAD_OUTPUT, NOT_FINITE, OK, Result, failure, judged, storable
from grsm_dist.simulators.output_forms import as_number, stands_for_none
from grsm_dist.simulators.readers.json import json_values
from grsm_dist.simulators.readers.table import column_values
from grsm_dist.simulators.readers.text import Unreadable, open_text, pattern_values
from grsm_dist.simulators.readers.xml import xml_values
from grsm_dist.simulators.templates import Template
from grsm_dist.spec.formulas import FormulaError

MAX_FILE_BYTES = 4 * 2**30
_SHOWN = 400


class DeclaredOutputs:
    def __init__(self, config: SimulatorConfig) -> None:
        """Raises `InputError` for a file name whose placeholder names nothing."""
        self._config = config
        self._files: dict[str, Template] = {}
        for name, reading in config.readings.items():
            if reading.file is not None:
                with blaming(f"outputs.{name}.file"):
                    self._files[name] = Template.parse(reading.file, config.examples, config.fills_formulas)

    @property
    def reads_printing(self) -> bool:
        return len(self._files) < len(self._config.readings)

    def files(self, values: Mapping[str, Any]) -> set[str]:
        """Those that outputs are read from. A name that cannot be filled is reported by `complete`."""
        with contextlib.suppress(FormulaError):
            return {os.path.normpath(template.fill(values)) for template in self._files.values()}
        return set()

    def complete(self, result: Result, values: Mapping[str, Any], folder: Path, printed: Path | None = None) -> Result:
        """`result` is what the simulator gave by itself, and `values` are the run's inputs, params and seed."""
        config = self._config
        if result.status not in (OK, NOT_FINITE):
            return result
        outputs = dict(result.outputs)
        try:
            for name, reading in config.readings.items():
                file = self._files[name].fill(values) if name in self._files else None
                outputs[name] = _read(reading, folder, file, printed)
            known = {**outputs, **{key: values[key] for key in [*config.params, *config.inputs]}}
            for name, formula in config.formulas.items():
                try:
                    outputs[name] = known[name] = float(formula.evaluate(known))
                except FormulaError as error:
                    given = ", ".join(f"{used} = {known[used]!r}" for used in sorted(formula.names))
                    raise Unreadable(f"{formula.text:.200} {error}{f', with {given:.1000}' * bool(given)}.") from None
        except (Unreadable, FormulaError) as error:
            refusal = failure(BAD_OUTPUT, f"Output {name!r} cannot be had: {error}")
            return refusal._replace(outputs=outputs, extra=result.extra)
        return judged({storable(name): value for name, value in outputs.items()}, result.extra, config.outputs)


def _read(reading: Reading, folder: Path, file: str | None, printed: Path | None) -> float:
    path = printed if file is None else folder / file
    if path is None or not os.path.isfile(path):
        left = ", ".join(sorted(os.listdir(folder))[:20]) or "nothing"
        raise Unreadable(f"the run wrote no file {file}. Its folder holds: {left}.")
    source = file or "what the command printed"
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise Unreadable(f"is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")
        found = _reduce(_values(reading, path, file is None), reading.reduce)
        if found is None:
            raise Unreadable(f"has nothing at the {reading.way} {reading.where!r}")
    except Unreadable as error:
        raise Unreadable(f"{source} {error}.{_excerpt(path) if file else ''}") from None
    except OSError as error:
        raise Unreadable(f"{source} cannot be read: {error.strerror}.") from None
    return found


def _values(reading: Reading, path: Path, is_printed: bool) -> Iterator[Any]:
    if reading.way == "path":
        return json_values(path, reading.where, is_printed)
    if reading.way == "column":
        cells = column_values(path, reading.where)
        return (cell for cell in cells if cell and not stands_for_none(cell)) if reading.reduce == "count" else cells
    readers: dict[str, Callable[[Path, str], Iterator[str]]] = {"pattern": pattern_values, "xpath": xml_values}
    return readers[reading.way](path, reading.where)


def _reduce(values: Iterator[Any], how: str) -> float | None:
    """Always reads to the end, where a file that was cut short shows. None if there is no value."""
    if how == "count":
        return float(sum(1 for _ in values))
    if how in ("first", "last"):
        first = list(itertools.islice(values, 1))
        last = deque(values, maxlen=1)
        return _number((last if how == "last" and last else first)[0]) if first else None
    count, odd = 0, 0.0

    def finite() -> Iterator[float]:
        nonlocal count, odd
        for number in map(_number, values):
            count += 1
            if math.isfinite(number) or (how in ("min", "max") and number == number):
                yield number
            else:
                odd += number

    reducers: dict[str, Callable[[Iterable[float]], float]] = {
        "min": lambda numbers: min(numbers, default=0.0),
        "max": lambda numbers: max(numbers, default=0.0),
    }
    try:
        found = reducers.get(how, math.fsum)(finite()) + odd
    except OverflowError:
        raise Unreadable("has values whose sum is too large a number") from None
    return None if not count else found / count if how == "mean" else found


def _number(value: Any) -> float:
    number = as_number(value) if isinstance(value, str) else value
    if not isinstance(number, int | float):
        raise Unreadable(f"has {value!r:.120} there, which is not a number")
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _excerpt(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(2**16)
    if len(text) == 2**16 or not text.strip():
        return f" It begins:\n{text[:_SHOWN]}" if text.strip() else " It is empty."
    return f" It holds:\n{text if len(text) <= 2 * _SHOWN else f'{text[:_SHOWN]} ... {text[-_SHOWN:]}'}".rstrip()
