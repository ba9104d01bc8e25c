"""Follows a path such as `queues.0.wait` through JSON, or through several documents one after another.

Whatever fits in the buffer is left to Python's own decoder. Only a larger object or array is walked here.
"""

import json
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from grsm_dist.simulators.readers.text import CHUNK, Unreadable, open_text

_SPACE = re.compile(r"[\s\ufeff\x1a\0]*+")
_OBJECT = re.compile(r'\{\s*+"')
_OBJECT_OR_ARRAY = re.compile(r'\{\s*+"|^[ \t]*+\[\s*+(?:[\[{]|-?[0-9.eE+-]++\s*+(?:,|\]\s*?$))', re.MULTILINE)
_MOST_LEVELS = 100
Steps = Sequence[str] | None
"""What is left of the path. None stands for a value that is off it."""


def json_values(path: Path, wanted: str, printed: bool) -> Iterator[Any]:
    """What a command `printed` may have other lines between its documents. A path to an array gives its items."""
    dotted = re.sub(r"\[(-?[0-9]+|\*)\]", r".\1", wanted.removeprefix("$")).removeprefix(".")
    steps = dotted.split(".") if dotted else []
    opening = _OBJECT if steps and _index(steps[0]) is None and steps[0] != "*" else _OBJECT_OR_ARRAY
    with open_text(path) as file:
        stream = _Stream(file)
        while stream.seek(opening) if printed else stream.peek():
            yield from stream.walk(steps, 0)


def _index(step: str) -> int | None:
    return int(step) if re.fullmatch(r"-?[0-9]{1,18}", step) else None


def _after_key(steps: Steps, key: str) -> Steps:
    """A key may hold dots of its own."""
    if not steps:
        return None
    parts = key.split(".")
    return steps[1:] if steps[0] == "*" else steps[len(parts) :] if list(steps[: len(parts)]) == parts else None


def _within(value: Any, steps: Steps) -> Iterator[Any]:
    if steps is None:
        return
    if isinstance(value, list):
        index = _index(steps[0]) if steps else None
        if index is not None:
            value = value[index : index + 1 or None]
        for item in value if not steps or steps[0] == "*" or index is not None else ():
            yield from _within(item, steps[1:]) if steps else [item]
    elif not steps:
        yield value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _within(item, _after_key(steps, key))


class _Stream:
    def __init__(self, file: TextIO) -> None:
        self._file, self._text, self._at, self._ended = file, "", 0, False
        self._decode = json.JSONDecoder(strict=False).raw_decode

    def _fill(self) -> None:
        if not self._ended and len(self._text) - self._at < CHUNK:
            more = self._file.read(CHUNK)
            self._text, self._at, self._ended = self._text[self._at :] + more, 0, not more
            self._fill()

    def peek(self) -> str:
        """The next character that is not blank, or nothing at the end."""
        while True:
            self._fill()
            blank = _SPACE.match(self._text, self._at)
            if not blank or not blank[0]:
                return self._text[self._at : self._at + 1]
            self._at = blank.end()

    def seek(self, opening: re.Pattern[str]) -> bool:
        while True:
            self._fill()
            if match := opening.search(self._text, self._at):
                self._at = match.start()
                return True
            if self._ended:
                return False
            self._at = len(self._text) - 100

    def walk(self, steps: Steps, depth: int, whole: bool = False) -> Iterator[Any]:
        """With `whole`, an array at the path's end is one value."""
        first = self.peek()
        try:
            value, end = self._decode(self._text, self._at)
        except (ValueError, RecursionError):
            if first not in ("{", "[") or depth > _MOST_LEVELS:
                raise self._broken() from None
        else:
            self._at = end
            yield from [value] if whole else _within(value, steps)
            return
        self._at += 1
        if steps is not None and not steps and (whole or first == "{"):
            yield {} if first == "{" else []
            steps = None
        yield from self._members(steps, depth + 1) if first == "{" else self._items(steps, depth + 1)

    def _members(self, steps: Steps, depth: int) -> Iterator[Any]:
        for _ in self._until("}"):
            if self.peek() != '"':
                raise self._broken()
            (key,) = self.walk([], depth)
            self._expect(":")
            yield from self.walk(_after_key(steps, key), depth)

    def _items(self, steps: Steps, depth: int) -> Iterator[Any]:
        index = _index(steps[0]) if steps else None
        tail: deque[list[Any]] = deque(maxlen=-index if index is not None and index < 0 else 0)
        for number, _ in enumerate(self._until("]")):
            if steps and tail.maxlen:
                tail.append(list(self.walk(steps[1:], depth)))
            elif steps:
                yield from self.walk(steps[1:] if steps[0] == "*" or number == index else None, depth)
            else:
                yield from self.walk(steps, depth, whole=steps is not None)
        if tail and len(tail) == tail.maxlen:
            yield from tail[0]

    def _until(self, closing: str) -> Iterator[None]:
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self._at += 1
                yield
        self._expect(closing)

    def _expect(self, sign: str) -> None:
        if self.peek() != sign:
            raise self._broken()
        self._at += 1

    def _broken(self) -> Unreadable:
        rest = self._text[self._at : self._at + 60]
        return Unreadable(f"is not valid JSON at {rest!r}" if rest else "is JSON that was cut short")
