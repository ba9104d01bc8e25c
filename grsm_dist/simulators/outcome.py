"""What one attempt at a run comes to."""

import json
import math
import numbers
import re
import signal
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from grsm_dist.spec.constraints import MAX_OUTPUTS

OK = "ok"
EXCEPTION = "exception"
BAD_OUTPUT = "bad_output"
NOT_FINITE = "nan"
EXIT_CODE = "exit_code"
CRASH = "crash"
TIMEOUT = "timeout"
LOST = "lost"
"""The worker or node went away, or the run was killed from outside: not the simulator's own fault."""

MAX_EXTRA_BYTES = 2**20
MAX_PRINTED_BYTES = 8192


_MISSING_FILE = re.compile(
    r"FileNotFoundError|No such file|(?:can(?:not|'t)|could(?: not|n't)|unable to) (?:open|find)|is not accessible",
    re.IGNORECASE,
)


class FileUse(NamedTuple):
    """What runs did with files that the study does not list. Each file is named by its path from `folder`."""

    folder: str
    read: dict[str, str]
    """The SHA-256 of each file that was read and left as it was."""
    written: dict[str, bool]
    """Whether each file was new."""


class Result(NamedTuple):
    """What the simulator gave."""

    status: str
    outputs: dict[str, float]
    extra: str | None = None
    error: str | None = None
    kept: tuple[tuple[str, bytes], ...] = ()
    """The files to store, each by its path in the run's folder."""


class Outcome(NamedTuple):
    """A result, with when and where it was had."""

    result: Result
    started: float
    seconds: float
    node: str


def failure(status: str, error: str) -> Result:
    return Result(status, {}, None, storable(error[-2 * MAX_PRINTED_BYTES :]))


def with_hint(result: Result) -> Result:
    """A file that is plainly there on the user's machine is missing for a run because it did not travel."""
    if result.status in (EXCEPTION, EXIT_CODE, BAD_OUTPUT) and _MISSING_FILE.search(result.error or ""):
        hint = "If the simulator needs a file of yours, list it in simulator.files (in Python, files=[...])."
        return result._replace(error=f"{result.error}\n{hint}")
    return result


def death(code: int | None) -> Result:
    """The failure of a process that ended with this code, as `subprocess` gives it. None is an end that nobody saw."""
    # These signals come from outside: an operator, a batch scheduler, or the kernel when memory runs out.
    if code is None or code in (-signal.SIGKILL, -signal.SIGTERM):
        return failure(LOST, "The simulator's process was killed from outside, perhaps for lack of memory.")
    if code >= 0:
        return failure(EXIT_CODE, f"The simulator's process ended with exit code {code}.")
    return failure(CRASH, f"The simulator's process ended on signal {-code} ({signal.strsignal(-code)}).")


def read_returned(returned: Any, required: Sequence[str], bare: bool = True) -> Result:
    """Sorts a simulator's return value into numbers and the rest. With `bare`, one number is `required[0]`."""
    if type(returned) is not dict and not isinstance(returned, Mapping):  # The first test is far quicker.
        if not required:
            return Result(OK, {})
        if _as_number(returned) is None:
            wanted = "a mapping of named outputs, or one number"
            return failure(BAD_OUTPUT, f"The simulator returned {returned!r:.200}, and must return {wanted}.")
        if len(required) > 1 or not bare:
            wanted = ", ".join(required)
            return failure(
                BAD_OUTPUT, f"The simulator returned one number, and the study needs named outputs: {wanted}."
            )
        returned = {required[0]: returned}
    if len(returned) > MAX_OUTPUTS:
        return failure(BAD_OUTPUT, f"The simulator returned {len(returned)} outputs, and the limit is {MAX_OUTPUTS}.")

    outputs, others = {}, {}
    for key, value in returned.items():
        number = value if type(value) is float else _as_number(value)
        if number is None:
            others[str(key)] = value
        else:
            outputs[storable(str(key))] = number
    extra = _as_json(others) if others else None
    for name in required:
        if name in others:
            return Result(
                BAD_OUTPUT, outputs, extra, storable(f"Output {name!r} is {others[name]!r:.200}, not a number.")
            )
        if name not in outputs:
            found = ", ".join(map(repr, [*outputs, *others])) or "nothing"
            error = f"The simulator returned no output {name!r}. It returned: {found:.2000}."
            return Result(BAD_OUTPUT, outputs, extra, error)
    return judged(outputs, extra, required)


def judged(outputs: dict[str, float], extra: str | None, required: Sequence[str]) -> Result:
    for name in required:
        if not math.isfinite(outputs[name]):
            return Result(NOT_FINITE, outputs, extra, f"Output {name!r} is {outputs[name]}.")
    return Result(OK, outputs, extra)


def differing_outputs(first: Mapping[str, float], second: Mapping[str, float]) -> set[str]:
    """The names whose values are not exactly the same. NaN is the same as NaN."""
    pairs = {name: (first.get(name), second.get(name)) for name in {*first, *second}}
    return {name for name, (one, other) in pairs.items() if one != other and (one == one or other == other)}


def _as_number(value: Any) -> float | None:
    # NumPy's booleans, arrays with no axes and decimals are numbers to their users, though not `numbers.Real`.
    if isinstance(value, numbers.Number) or getattr(value, "shape", None) == ():
        # Under a mask stands some number, and NaT and a duration are counts of ticks: `item` would give those.
        if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M", "V"):
            return None
        if getattr(value, "mask", False):
            return math.nan
        try:
            value = value.item() if hasattr(value, "item") else value
            return None if isinstance(value, str | bytes) else float(value)
        except OverflowError:
            return math.inf
        except (TypeError, ValueError):
            return None
    return None


def _as_json(others: dict[str, Any]) -> str:
    """Odd or bulky side outputs are noted as such: they must not cost a run whose numbers are good."""
    try:
        text = json.dumps(others, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    except (TypeError, ValueError, RecursionError):
        text = json.dumps({name: repr(value) for name, value in others.items()})
    if len(text) > MAX_EXTRA_BYTES:
        return json.dumps(
            {name[:100]: "(not stored: the outputs that are not numbers exceed 1 MiB)" for name in others}
        )
    return text


def storable(text: str) -> str:
    """Parquet holds UTF-8, which has no form for the lone surrogates that odd file names bring."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
