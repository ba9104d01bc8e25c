"""Finds a command's outputs among all else that it printed or wrote."""

import codecs
import re
from collections.abc import Sequence

from grsm_dist.simulators.outcome import BAD_OUTPUT, OK, Result, failure, read_returned
from grsm_dist.simulators.output_forms import as_number, assignments, csv_row, json_object
from grsm_dist.spec.encodings import unicode_encoding

MAX_OUTPUT_BYTES = 2 * 2**20
"""The outputs must lie this near the end."""

_INVISIBLE = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]|[\x00\x1a\u200b\ufeff]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""What is not UTF-8 is taken for the commonest code page."""
_FORMS = "Give a JSON object, `name = value` lines, a CSV header and row, or for a lone objective one number."


def read_outputs(data: bytes, required: Sequence[str], source: str) -> Result:
    """`data` is the whole text, or an end of it longer than `MAX_OUTPUT_BYTES`. `source` names it in messages."""
    is_cut = len(data) > MAX_OUTPUT_BYTES
    results = []
    for text in _readings(data):
        # The first line of a cut text may be the end of a longer name or number.
        lines = [line.strip(" \xa0") for line in re.split(r"\r\n?|[\n\f]", _INVISIBLE.sub("", text))[is_cut:]]
        if result := _read([line for line in lines if line.strip()], required, source):
            if result.status == OK:
                return result
            results.append(result)
    if results:
        return results[0]
    where = f"the last 2 MiB of {source}" if is_cut else source
    alike = re.search(rf"\b{re.escape(required[0])}\b", text, re.IGNORECASE)
    mend = f"Names must match exactly, and it has {alike[0]!r}." if alike and alike[0] != required[0] else _FORMS
    return failure(BAD_OUTPUT, f"There is no output {required[0]!r} in {where}. {mend}")


def _readings(data: bytes) -> list[str]:
    """Several programs may have written to one stream, each in its own encoding."""
    encoding = unicode_encoding(data)
    wide = [] if encoding.startswith("utf-8") else [data.decode(encoding, "replace")]
    return [*wide, data.replace(codecs.BOM_UTF16_LE, b"").decode(errors="surrogateescape").translate(_STRAY_BYTES)]


def _read(lines: Sequence[str], required: Sequence[str], source: str) -> Result | None:
    forms = [found for read in (json_object, assignments, csv_row) if (found := read(lines, required))]
    # Of the forms that name the most of what is required, the one that comes last is the result.
    best = max(forms, key=lambda found: (len(found.values.keys() & set(required)), found.line), default=None)
    is_named = best is not None and not best.values.keys().isdisjoint(required)
    last = as_number(lines[-1]) if lines else None
    if last is not None and (len(required) == 1 or best is None):
        return read_returned(last, required)
    if not is_named and len(required) == 1:
        # Amid chatter, a number is the objective only if nothing else could be.
        alone = [(number, value) for number, line in enumerate(lines) if (value := as_number(line)) is not None]
        if len(alone) == 1 and all(found.line < alone[0][0] for found in forms):
            return read_returned(alone[0][1], required)
    if best and best.flaw:
        return failure(BAD_OUTPUT, f"The outputs cannot be read, since {source} has {best.flaw}")
    return best and read_returned(best.values, required)
