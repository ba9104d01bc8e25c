"""Finds a command's outputs among all else that it printed or wrote."""

import re
from collections.abc import Sequence
from typing import Any

from grsm_dist.execution.outcome import BAD_OUTPUT, OK, Result, failure, read_returned
from grsm_dist.execution.output_forms import as_number, assignments, csv_row, json_object
from grsm_dist.spec.encodings import unicode_encoding

MAX_OUTPUT_BYTES = 2 * 2**20
"""The outputs must lie this near the end."""

_INVISIBLE = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]|[\x00\x1a\u200b\ufeff]")
_FORMS = "Give a JSON object, `name = value` lines, a CSV header and row, or for a lone objective one number."


def read_outputs(data: bytes, required: Sequence[str], source: str) -> Result:
    """`data` is the whole text, or an end of it longer than `MAX_OUTPUT_BYTES`. `source` names it in messages."""
    is_cut = len(data) > MAX_OUTPUT_BYTES
    results = []
    for text in _readings(data):
        # The first line of a cut text may be the end of a longer name or number.
        lines = [line.strip(" \xa0") for line in re.split(r"\r\n?|[\n\f]", _INVISIBLE.sub("", text))[is_cut:]]
        values = _values([line for line in lines if line.strip()], required)
        if values is not None:
            results.append(read_returned(values, required))
            if results[-1].status == OK:
                return results[-1]
    if results:
        return results[0]
    where = f"the last 2 MiB of {source}" if is_cut else source
    return failure(BAD_OUTPUT, f"There is no output {required[0]!r} in {where}. {_FORMS}")


def _readings(data: bytes) -> list[str]:
    """Several programs may have written to one stream, each in its own encoding, so lines are also read one by one."""
    encoding = unicode_encoding(data)
    wide = [] if encoding.startswith("utf-8") else [data.decode(encoding, "replace")]
    try:
        return [*wide, data.decode()]
    except UnicodeDecodeError:
        return [*wide, "\n".join(map(_decoded, data.replace(b"\xff\xfe", b"").splitlines()))]


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _values(lines: Sequence[str], required: Sequence[str]) -> Any:
    """A mapping, one number, or None."""
    forms = [found for read in (json_object, assignments, csv_row) if (found := read(lines, required))]
    # Of the forms that name the most of what is required, the one that comes last is the result.
    best = max(forms, key=lambda found: (len(found.values.keys() & set(required)), found.line), default=None)
    is_named = best is not None and not best.values.keys().isdisjoint(required)
    last = as_number(lines[-1]) if lines else None
    if last is not None and (len(required) == 1 or best is None):
        return last
    if not is_named and len(required) == 1:
        # Amid chatter, a number is the objective only if nothing else could be.
        alone = [(number, value) for number, line in enumerate(lines) if (value := as_number(line)) is not None]
        if len(alone) == 1 and all(found.line < alone[0][0] for found in forms):
            return alone[0][1]
    return best and best.values
