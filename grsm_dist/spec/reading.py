"""Reads a study file into plain tables, and applies `--set` to them."""

import copy
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.spec.charsets import unicode_encoding

MAX_FILE_BYTES = 2**20
MAX_NESTING = 20

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*+|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
_LOOK_ALIKES = ("Zs", "Cf", "Pi", "Pf", "Pd", "Sm")
_TOO_DEEP = f"is nested too deeply. The limit is {MAX_NESTING} levels"


def read_at_most(path: Path, limit: int, mend: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit // 2**20} MiB. {mend}")
    return data


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of the TOML file at `path`. Errors leave it to the caller to name the file."""
    data = read_at_most(path, MAX_FILE_BYTES, "Put bulky data in a file of its own, under simulator.files")
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 or UTF-16 text. Save the file as UTF-8") from None
    try:
        return _parse(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_look_alike(text, str(error))}") from None


def _look_alike(text: str, error: str) -> str:
    """Text pasted from a document brings spaces, quotes and dashes that cannot be told from the plain ones."""
    number = re.search(r"at line (\d+)", error)
    line = re.split(r"\r\n?|\n", text)[int(number[1]) - 1] if number else ""
    odd = [sign for sign in line if not sign.isascii() and unicodedata.category(sign) in _LOOK_ALIKES]
    return f". That line holds a {unicodedata.name(odd[0]).lower()}. Type it again in plain characters" if odd else ""


def parse_overrides(overrides: Iterable[str] | None) -> list[tuple[str, Any]]:
    """Each `study.budget=400` as its key and value. A value that is not TOML is taken as text."""
    return [_parse_override(setting) for setting in overrides or ()]


def _parse_override(setting: str) -> tuple[str, Any]:
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as table.key=value, such as --set study.budget=400")
    try:
        return key.strip(), _parse(f"value = {value}")["value"]
    except ValueError:
        return key.strip(), value


def with_overrides(tables: Mapping[str, Any], overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A copy of `tables` with each dotted key set to its value."""
    changed = copy.deepcopy(dict(tables))
    for key, value in overrides:
        *path, last = key.split(".")
        table = changed
        for part in path:
            if table.get(part) is None:
                table[part] = {}
            table = table[part]
            if not isinstance(table, dict):
                raise InputError(f"{key}: cannot be set, because {part} is not a table")
        table[last] = value
    return changed


def _parse(text: str) -> dict[str, Any]:
    # tomllib's time grows with the square of a key's length, so an absurd dotted key is refused before it starts.
    if any(piece.count(".") > 5 * MAX_NESTING for piece in re.split(r"[=,\n]", _TEXT_OR_COMMENT.sub("", text))):
        raise InputError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    level: list[Any] = [tables]
    for _ in range(MAX_NESTING):
        inside = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in inside if isinstance(item, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return tables
