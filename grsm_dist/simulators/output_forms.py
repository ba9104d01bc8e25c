"""The forms in which programs name their outputs. Each reader gives the last word that a text has in its form."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

_MANTISSA = r"[+-]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)"
_NUMBER = re.compile(
    # Fortran writes D or Q for E, and leaves the letter out when the exponent has three digits.
    rf"(?P<mantissa>{_MANTISSA})(?:[edq](?P<exponent>[+-]?[0-9]++)|(?P<bare>[+-][0-9]{{3}}))?"
    r"|(?P<special>[+-]?(?:inf(?:inity)?|nan))(?:\(\w*\))?",
    re.IGNORECASE | re.ASCII,
)
_JSON_START = re.compile(r'\{\s*+(?:"|$)')
_JSON_TOKEN = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|[\w.+-]++')
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][+-]?[0-9]++)?")
_MOST_BROKEN_OBJECTS = 200
"""Each failed try at an object of several lines costs a pass over the text."""
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*+")
_PAIR = re.compile(r"([^\W\d][\w.]*+)\s*+=\s*+([^\s=]+?)(?:\s*+[,;](?:\s++|(?=[^\W\d])|$)|\s++|$)")
_LABELLED = re.compile(r'[^:="]++:')  # A name in quotes belongs to JSON, and may be nested in something else.
_UNIT = re.compile(r"\s+(?:[#!(\[±]|\+/?-|(?![edqx][\s+\-0-9])[^\W\d]|[°$€£])", re.IGNORECASE)


class Found(NamedTuple):
    line: int
    """Where it ends."""
    values: dict[str, Any]
    flaw: str | None = None
    """Why the values cannot be trusted, if they cannot."""


def as_number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match or (match["bare"] and "." not in match["mantissa"]):
        return None
    return float(match["special"] or f"{match['mantissa']}e{match['exponent'] or match['bare'] or 0}")


def json_object(lines: Sequence[str], required: Sequence[str]) -> Found | None:
    """The last object that names a required output; failing that, the last of all."""
    objects = list(_json_objects(lines, required))
    naming = [found for found in objects if not found.values.keys().isdisjoint(required)]
    return (naming or objects)[-1] if objects else None


def _json_objects(lines: Sequence[str], required: Sequence[str]) -> Iterator[Found]:
    first = next((number for number, line in enumerate(lines) if _JSON_START.search(line)), len(lines))
    text = _JSON_TOKEN.sub(_as_json_token, "\n".join(lines[first:]))
    decoder, broken, offset, done = json.JSONDecoder(strict=False), 0, 0, 0
    for number, line in enumerate(text.split("\n"), first):
        while done <= offset + len(line) and (start := _JSON_START.search(line, max(done - offset, 0))):
            source, base = (text, 0) if broken < _MOST_BROKEN_OBJECTS else (line, offset)
            begin = offset + start.start()
            try:
                values, end = decoder.raw_decode(source, begin - base)
                done = base + end
                yield Found(number + text.count("\n", begin, done), values)
            except (ValueError, RecursionError) as error:
                # An object that was cut short must not let an earlier one, or one inside it, pass for the result.
                broken, done = broken + 1, max(base + getattr(error, "pos", 0), offset + len(line))
                read = text[begin:done]
                if named := [name for name in required if f'"{name}"' in read]:
                    yield Found(number, dict.fromkeys(named), f"broken JSON: {read.strip()[-120:]}")
        offset += len(line) + 1


def _as_json_token(match: re.Match[str]) -> str:
    """Programs that write JSON by hand put in numbers as their language does: `1.D+02`, `.5`, `nan`."""
    token = match[0]
    number = None if token[0] == '"' or _JSON_NUMBER.fullmatch(token) else as_number(token)
    return token if number is None else json.dumps(number)


def assignments(lines: Sequence[str], required: Sequence[str]) -> Found | None:
    """The last value of each name in `name = value` lines. Other outputs count if they are numbers with plain names."""
    values: dict[str, Any] = {}
    wanted, last, last_required = set(required), None, None
    for number, line in enumerate(lines):
        for name, text in _pairs(line) if "=" in line else ():
            value = as_number(text)
            if name in wanted:
                values[name], last_required = text if value is None else value, number
            elif value is not None and _PLAIN_NAME.fullmatch(name):
                values[name], last = value, number
    end = last if last_required is None else last_required
    return None if end is None else Found(end, values)


def _pairs(line: str) -> list[tuple[str, str]]:
    pairs, position = [], 0
    while match := _PAIR.match(line, position):
        pairs.append((match[1], match[2]))
        position = match.end()
    if position == len(line):
        return pairs
    name, _, value = line.partition("=")
    value = value.strip()
    first = value.split(maxsplit=1)[0] if value else ""
    return [(name.strip().strip("\"'"), first if _UNIT.match(value, len(first)) else value)]


def labelled(lines: Sequence[str], required: Sequence[str]) -> Found | None:
    """The last value of each required name in lines such as `TimeLoss: 30.94`, with one name or several."""
    found = assignments([line.replace(":", "=") if _LABELLED.match(line) else "" for line in lines], required)
    return found and found._replace(values={name: found.values[name] for name in required if name in found.values})


def csv_row(lines: Sequence[str], required: Sequence[str]) -> Found | None:
    """The last row under the last header that names a required output."""
    wanted, mention = set(required), re.compile("|".join(re.escape(name.partition('"')[0]) for name in required))
    for number in reversed(range(len(lines))):
        for delimiter in ",;\t" if mention.search(lines[number]) else ():
            header = _cells(lines[number], delimiter)
            alone = len(header) == 1 and delimiter != ","
            if not alone and not wanted.isdisjoint(header) and all(as_number(cell) is None for cell in header):
                return _last_row(lines, number, header, delimiter, wanted)
    return None


def _last_row(lines: Sequence[str], top: int, header: list[str], delimiter: str, wanted: set[str]) -> Found | None:
    for number in reversed(range(top + 1, len(lines))):
        cells = _cells(lines[number], delimiter)
        # Spreadsheets that separate by semicolons do so because the comma is their decimal mark.
        numbers = [as_number(cell.replace(",", ".") if delimiter == ";" else cell) for cell in cells]
        is_data = [value is not None or stands_for_none(cell) for value, cell in zip(numbers, cells, strict=True)]
        if len(cells) == len(header) and any(is_data):
            values = {n: c if v is None else v for n, c, v in zip(header, cells, numbers, strict=True) if n}
            twice = [name for name in header if name in wanted and header.count(name) > 1]
            return Found(number, values, f"{twice[0]!r} in two columns" if twice else None)
        if len(cells) != len(header) and any(is_data) and all(d or not c for d, c in zip(is_data, cells, strict=True)):
            odd = f"a row of {len(cells)} cells under a header of {len(header)}: {lines[number]:.120}"
            return Found(number, dict.fromkeys(header), odd)
    return None


def stands_for_none(cell: str) -> bool:
    """Fortran fills a field with asterisks when the number does not fit."""
    return cell.lower() in ("na", "n/a", "#n/a", "null", "none") or set(cell) == {"*"}


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
