"""Finds a command's outputs among all else that it printed or wrote."""

import codecs
import re
from collections.abc import Sequence

from grsm_dist.simulators.outcome import BAD_OUTPUT, OK, Result, failure, read_returned
from grsm_dist.simulators.output_forms import Found, as_number, assignments, csv_row, json_object, labelled
from grsm_dist.spec.charsets import unicode_encoding

MAX_OUTPUT_BYTES = 2 * 2**20
"""The outputs must lie this near the end."""

_INVISIBLE = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]|[\x00\x1a\u200b\ufeff]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""What is not UTF-8 is taken for the commonest code page."""
_FORMS = (
    "Give a JSON object, `name = value` or `name: value` lines, a CSV header and row, or for a lone objective one "
    "number. Or say in [outputs] where it stands."
)
_MOST_SPELLINGS = 8


def read_outputs(data: bytes, required: Sequence[str], source: str, bare: bool = True) -> Result:
    """`data` is the whole text, or an end of it longer than `MAX_OUTPUT_BYTES`. `source` names it in messages.

    With `bare`, a number with no name may stand for the one required output.
    """
    is_cut = len(data) > MAX_OUTPUT_BYTES
    results = []
    for text in _readings(data):
        # The first line of a cut text may be the end of a longer name or number.
        lines = [line.strip(" \xa0") for line in re.split(r"\r\n?|[\n\f]", _INVISIBLE.sub("", text))[is_cut:]]
        if result := _read([line for line in lines if line.strip()], required, source, bare):
            if result.status == OK:
                return result
            results.append(result)
    if not required:
        return Result(OK, {})
    if results:
        return results[0]
    where = f"the last 2 MiB of {source}" if is_cut else source
    return failure(BAD_OUTPUT, f"There is no output {required[0]!r} in {where}. {_FORMS}")


def _readings(data: bytes) -> list[str]:
    """Several programs may have written to one stream, each in its own encoding."""
    encoding = unicode_encoding(data)
    wide = [] if encoding.startswith("utf-8") else [data.decode(encoding, "replace")]
    return [*wide, data.replace(codecs.BOM_UTF16_LE, b"").decode(errors="surrogateescape").translate(_STRAY_BYTES)]


def _read(lines: Sequence[str], required: Sequence[str], source: str, bare: bool) -> Result | None:
    forms = _forms(lines, required)
    best = _best(lines, forms, required)
    missed = [name for name in required if best is None or name not in best.values]
    if respelt := {name: found for name in missed if (found := _other_cases(lines, name, required))}:
        for name, spellings in respelt.items():
            if len(spellings) > 1:
                either = " and ".join(map(repr, spellings))
                return failure(BAD_OUTPUT, f"There is no output {name!r} in {source}, and both {either} could be it.")
        names = {respelt.get(name, [name])[0]: name for name in required}
        if best := _best(lines, _forms(lines, list(names)), list(names)):
            best = best._replace(values={names.get(key, key): value for key, value in best.values.items()})
    if required and (best is None or best.values.keys().isdisjoint(required)):
        # Amid chatter, a number is the objective only if nothing else could be.
        alone = [(number, value) for number, line in enumerate(lines) if (value := as_number(line)) is not None]
        is_last = bool(alone) and alone[-1][0] == len(lines) - 1
        is_only = len(alone) == len(required) == 1 and all(found.line < alone[0][0] for found in forms)
        if is_only or (is_last and (len(required) == 1 or best is None)):
            return read_returned(alone[-1][1], required, bare)
    if best and best.flaw:
        return failure(BAD_OUTPUT, f"The outputs cannot be read, since {source} has {best.flaw}")
    return best and read_returned(best.values, required)


def _forms(lines: Sequence[str], required: Sequence[str]) -> list[Found]:
    readers = [json_object, assignments, *[csv_row] * bool(required)]
    return [found for read in readers if (found := read(lines, required))]


def _best(lines: Sequence[str], forms: Sequence[Found], required: Sequence[str]) -> Found | None:
    """Of the forms that name the most of what is required, the last. What it lacks may stand before a colon."""
    best = max(forms, key=lambda found: (len(found.values.keys() & set(required)), found.line), default=None)
    missed = [name for name in required if best is None or name not in best.values]
    if missed and (found := labelled(lines, missed)) and found.values:
        return best._replace(values=best.values | found.values) if best else found
    return best


def _other_cases(lines: Sequence[str], name: str, required: Sequence[str]) -> list[str]:
    """The spellings of `name` that have a value, and are not themselves required."""
    spellings = set(re.findall(rf"(?<!\w){re.escape(name)}(?!\w)", "\n".join(lines), re.IGNORECASE)) - set(required)
    if len(spellings) > _MOST_SPELLINGS:
        return sorted(spellings)[:2]
    readings = {spelling: _best(lines, _forms(lines, [spelling]), [spelling]) for spelling in sorted(spellings)}
    return [spelling for spelling, found in readings.items() if found and spelling in found.values]
