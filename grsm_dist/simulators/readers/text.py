"""Opens an output file as text, whatever its encoding and line ends, and finds a pattern in it."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from grsm_dist.spec.charsets import unicode_encoding

CHUNK = 2**20
"""The characters that are read at a time. No match, row or single value may be longer."""
_COLOUR = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]|[\x00\x1a\u200b\ufeff]")


class Unreadable(Exception):
    """Why a file gives no value. The message goes on from the file's name, as in "has no column 'load'"."""


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("grsm-code-page", _as_code_page)


def open_text(path: Path, declared: str | None = None) -> TextIO:
    """What is not Unicode is taken for the `declared` encoding, or else the commonest code page."""
    file = path.open("rb")
    encoding = unicode_encoding(file.peek(400))
    return io.TextIOWrapper(file, declared if declared and encoding == "utf-8" else encoding, "grsm-code-page")


def visible(text: str) -> str:
    return _COLOUR.sub("", text)


def pattern_values(path: Path, pattern: str) -> Iterator[str]:
    """A match may span lines. One that begins in the last chunk waits for the next, which may lengthen it."""
    expression, text, start, ended = re.compile(pattern, re.MULTILINE), "", 0, False
    with open_text(path) as file:
        while not ended:
            read = file.read(CHUNK)
            ended, settled = len(read) < CHUNK, len(text)
            text += visible(read + file.readline(CHUNK))
            for match in expression.finditer(text, start):
                if match.start() >= settled and not ended:
                    break
                start = match.end()
                if match[0]:
                    yield match[min(expression.groups, 1)] or ""
            # Some of what is settled stays, for ^ and for looking behind.
            dropped = max(settled - 1000, 0)
            text, start = text[dropped:], max(start, settled) - dropped
