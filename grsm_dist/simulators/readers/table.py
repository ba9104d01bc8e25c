"""Reads one column of a table whose cells are set apart by commas, semicolons, tabs, bars or blanks.

Titles, rules, comments, a row of units and repeated headers are passed over. A row that is in doubt is an error.
"""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from grsm_dist.simulators.output_forms import as_number, stands_for_none
from grsm_dist.simulators.readers.text import CHUNK, Unreadable, open_text, visible

_DELIMITERS = "\t;,| "
_LOOKAHEAD = 4
_RULE = re.compile(r"""[\s,;|:+=_~"]*+(?:-{2,}+[\s,;|:+=_~"]*+)*+""")
_TOTAL = re.compile(r"(?:(?:grand|sub)[ -]?)?(?:totals?|sum|summe|mean|average|avg)\s*:?", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[,.][0-9]{3}")

Line = tuple[int, str]


class _Header(NamedTuple):
    delimiter: str
    names: list[str]
    column: int


def column_values(path: Path, column: str) -> Iterator[str]:
    with open_text(path) as file:
        header, lines = _find_header(_lines(file), _plain(column))
        marks: dict[str, str] = {}
        for cell in _column(header, lines):
            if header.delimiter != "," and (mark := "," if "," in cell else "." if "." in cell else None):
                # With semicolons the comma is the decimal mark. Elsewhere 1,234 may be a thousand or one.
                if header.delimiter != ";" and mark == "," and _THOUSANDS.fullmatch(cell) and not marks:
                    raise Unreadable(f"has {cell!r}, whose comma may be a decimal mark or set thousands apart")
                marks[mark] = cell
                if len(marks) > 1:
                    raise Unreadable(f"has both {marks['.']!r} and {marks[',']!r} in one column")
            yield cell if header.delimiter == "," or "." in cell else cell.replace(",", ".")


def _lines(file: TextIO) -> Iterator[Line]:
    """Those that hold something. A quoted cell may run over several."""
    numbered = enumerate(iter(lambda: file.readline(CHUNK), ""), 1)
    for number, line in numbered:
        if len(line) == CHUNK:
            raise Unreadable(f"has over {CHUNK:,} characters in line {number}")
        while line.count('"') % 2 and re.search(r'(?:^|[,;\t|] *)"(?:[^"]|"")*+$', line):
            _, more = next(numbered, (0, ""))
            if not more or len(line) > CHUNK // 16:
                raise Unreadable(f"has a quoted cell in line {number} that does not end")
            line += more
        line = visible(line).strip("\n\f")
        if line == '""' or not _RULE.fullmatch(line):
            yield number, line


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).strip("'")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _names(line: str, delimiter: str) -> list[str]:
    return [_plain(cell) for cell in _cells(line.lstrip(" ").removeprefix("#"), delimiter)]


def _is_data(cell: str) -> bool:
    return as_number(cell.replace(",", ".")) is not None or stands_for_none(cell)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//")) and not re.match(r"\s*#(?:N/A|[A-Z/0]+[!?]|[0-9]+[,;\t|])", line)


def _find_header(lines: Iterator[Line], column: str) -> tuple[_Header, Iterator[Line]]:
    """The first line that names the column and has rows of its own width below it. A title may name it too."""
    ahead = list(itertools.islice(lines, _LOOKAHEAD + 1))
    fault = f"has no column {column!r}"
    while ahead:
        number, line = ahead.pop(0)
        ahead += itertools.islice(lines, 1)
        headers = _headers(line, column)
        if headers and not (ahead and _headers(ahead[0][1], column) and not _has_data(ahead[0][1], headers)):
            fault = f"has no row that fits the header in line {number}"
            for _, row in (pair for pair in ahead if not _is_comment(pair[1])):
                for header in headers:
                    cells = _cells(row, header.delimiter)
                    if _fits(cells, header) and (any(map(_is_data, cells)) or len(ahead) < _LOOKAHEAD):
                        if header.names.count(header.names[header.column]) > 1:
                            raise Unreadable(f"has {column!r} in two columns")
                        return header, itertools.chain(ahead, lines)
                if _has_data(row, headers):
                    break
    raise Unreadable(fault)


def _has_data(line: str, headers: list[_Header]) -> bool:
    return any(_is_data(cell) for header in headers for cell in _cells(line, header.delimiter))


def _headers(line: str, column: str) -> list[_Header]:
    """The ways in which the line names the column: exactly, or else in another case or with a unit in brackets."""
    found = []
    if column.casefold().partition('"')[0] in _plain(line).casefold():
        for delimiter in [delimiter for delimiter in _DELIMITERS if delimiter in line.strip()] or ",":
            names = _names(line, delimiter)
            alike = [n for n in names if column.casefold() in (n.casefold(), _UNIT.sub("", n).casefold())]
            if column in names or len(alike) == 1:
                found.append(_Header(delimiter, names, names.index(column if column in names else alike[0])))
        if not found and _plain(line).strip('"') == column:
            found.append(_Header(",", [column], 0))
    return found


def _fits(cells: list[str], header: _Header) -> bool:
    """Spreadsheets add and drop empty cells at the end of a row."""
    named = max(place for place, name in enumerate(header.names) if name) + 1
    return len(cells) >= named and not any(cells[len(header.names) :])


def _column(header: _Header, lines: Iterator[Line]) -> Iterator[str]:
    delimiter, place, numbered, in_another = header.delimiter, header.column, None, False
    for number, line in lines:
        cells = _cells(line, delimiter)
        if delimiter == "\t" and not _fits(cells, header) and len(line.split()) == len(header.names):
            cells = line.split()
        fits = _fits(cells, header)
        if _is_comment(line) or not (fits and _is_data(cells[place]) and _is_data(cells[0])):
            data = [_is_data(cell) for cell in cells]
            if not any(data) and (names := _names(line, delimiter)):
                if names == header.names:
                    in_another = False
                    continue
                if len(names) > 1 and names[0] and names[0] == header.names[0]:
                    if header.names[place] in names:
                        raise Unreadable(f"has another table with this column at line {number}")
                    in_another = True
            if _is_comment(line) or in_another or _is_remark(cells, data, header, numbered):
                continue
            if _TOTAL.fullmatch(next((cell for cell in cells if cell), "")):
                raise Unreadable(f"has what may be a row of totals, in line {number}: {line:.120}")
        if in_another:
            continue
        if not fits:
            raise Unreadable(f"has {len(cells)} cells in line {number}, under {len(header.names)} names: {line:.120}")
        numbered = _is_data(cells[0]) if numbered is None else numbered
        yield cells[place]


def _is_remark(cells: list[str], data: list[bool], header: _Header, numbered: bool | None) -> bool:
    """`numbered` is whether the first row began with a number, and None before that row."""
    if header.delimiter == " " and not data[0] and (numbered or not _fits(cells, header)):
        return sum(data) < len(cells) / 2 or not any(data)
    if any(data):
        return False
    if numbered is None:
        return not _fits(cells, header) or _is_unit(cells[header.column], cells)
    is_alone = len(header.names) > 1 and not any(cells[1:])
    return is_alone and (len(cells) == 1 or " " in cells[0])


def _is_unit(cell: str, cells: list[str]) -> bool:
    return any(cells) and not re.search(r"(?i)[0-9]{2}|fail|err|diverg", cell)
