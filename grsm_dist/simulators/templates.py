"""Text with `{name}` placeholders: a command's arguments and its input decks.

Decks are full of braces of their own, so only braces round a name mean anything. `{{name}}` gives `{name}` itself.
"""

import difflib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from grsm_dist.errors import InputError
from grsm_dist.spec.encodings import exact_encoding
from grsm_dist.spec.suggestions import nearest

_BRACED = re.compile(r"(?P<open>\{{1,3})(?P<inside>[^{}\r\n]{1,300})(?P<close>\}{1,3})")
_FORMAT = re.compile(r"[<>^]?[-+]?#?[0-9]{0,3}(?:\.[0-9]{1,2})?[deEfFgGs]")
_NAME = re.compile(r"[^\W\d]\w*(?::[^:\s]*[0-9][deEfFgGs])?")


class _Field(NamedTuple):
    name: str
    format: str


@dataclass(frozen=True)
class Template:
    pieces: tuple[str | _Field, ...]

    @classmethod
    def parse(cls, text: str, examples: Mapping[str, Any]) -> Self:
        """`examples` has a value of the right kind for each name. Raises `InputError` for a misspelt name."""
        pieces: list[str | _Field] = []
        position = 0
        for match in _BRACED.finditer(text):
            opening, inside, closing = match.groups()
            depth = min(len(opening), len(closing))
            try:
                field = _field(inside, examples, strict=depth != 2 and text[match.start() - 1 : match.start()] != "$")
            except InputError as error:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(f"line {line}: {error}" if "\n" in text else str(error)) from None
            if field is None and not (depth == 2 and _looks_meant(inside, examples)):
                continue
            # One pair of braces is used up, and of three pairs, two.
            used = 1 + (depth == 3)
            pieces += [text[position : match.start()], opening[used:], field if field and depth != 2 else inside]
            pieces.append(closing[used:])
            position = match.end()
        return cls((*pieces, text[position:]))

    @property
    def names(self) -> set[str]:
        return {piece.name for piece in self.pieces if isinstance(piece, _Field)}

    def fill(self, values: Mapping[str, Any]) -> str:
        return "".join(p if isinstance(p, str) else _written(values[p.name], p.format) for p in self.pieces)


@dataclass(frozen=True)
class Deck:
    """A template that is a file. All but its placeholders stays as it is, byte for byte."""

    template: Template
    encoding: str

    @classmethod
    def parse(cls, content: bytes, examples: Mapping[str, Any]) -> Self:
        encoding = exact_encoding(content)
        deck = cls(Template.parse(content.decode(encoding), examples), encoding)
        try:
            deck.fill(examples)
        except UnicodeEncodeError:
            raise InputError("its encoding cannot hold the text of a parameter. Save it as UTF-8") from None
        return deck

    def fill(self, values: Mapping[str, Any]) -> bytes:
        return self.template.fill(values).encode(self.encoding)


def _field(inside: str, examples: Mapping[str, Any], strict: bool) -> _Field | None:
    """What stands between braces as a placeholder, or None if it is the text's own."""
    if inside in examples:
        return _Field(inside, "")
    name, _, form = inside.rpartition(":")
    if name in examples and _FORMAT.fullmatch(form):
        try:
            _written(examples[name], form)
        except (ValueError, OverflowError):
            raise InputError(
                f"{{{inside}}}: that format does not suit {name}. Write a real number as in 12.5f"
            ) from None
        return _Field(name, form)
    if strict and _looks_meant(inside, examples):
        name = inside.partition(":")[0]
        mend = "Write its format as in 12.5f" if name in examples else nearest(name, examples)
        raise InputError(
            f"{{{inside}}} is no input, parameter or seed (as text it is written {{{{{inside}}}}}). {mend}"
        )
    return None


def _looks_meant(inside: str, examples: Mapping[str, Any]) -> bool:
    """Whether braces round this are more likely a slip than the text's own."""
    name, _, form = inside.partition(":")
    if _NAME.fullmatch(inside) or inside.strip() in examples or (name in examples and " " not in form):
        return True
    unusual = [known for known in examples if not known.isidentifier()]
    return bool(unusual and difflib.get_close_matches(name, unusual, cutoff=0.85))


def _written(value: Any, form: str) -> str:
    """With no format, a real number gets the shortest digits that read back as exactly that number."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        value = json.dumps(value, ensure_ascii=False)
    return format(value, form)
