"""Text with `{name}` placeholders: a command's arguments and its input decks.

Decks are full of braces of their own, so only braces round a name mean anything. `{{name}}` gives `{name}` itself.
With `formulas`, braces round a formula of known names are filled too, and all others are the deck's own.
"""

import contextlib
import difflib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from grsm_dist.errors import InputError
from grsm_dist.simulators.shell import quoting
from grsm_dist.spec.charsets import exact_encoding
from grsm_dist.spec.formulas import Formula, FormulaError, parse_formula
from grsm_dist.spec.suggestions import nearest

_BRACED = re.compile(r"(?P<open>\{{1,3})(?P<inside>[^{}\r\n]{1,4000})(?P<close>\}{1,3})")
_FORMAT = re.compile(r"[<>^]?[-+]?#?[0-9]{0,3}(?:\.[0-9]{1,2})?[deEfFgGs]")
_NAME = re.compile(r"[^\W\d]\w*(?::[^:\s]*[0-9][deEfFgGs])?")
_OWN_BRACES = 'If the deck has braces of its own, as SPICE does, set simulator.placeholders = "formulas"'


class _Field(NamedTuple):
    name: str
    format: str
    formula: Formula | None = None
    quote: Callable[[str], str] = str

    @property
    def names(self) -> frozenset[str]:
        return self.formula.names if self.formula else frozenset([self.name])

    def fill(self, values: Mapping[str, Any]) -> str:
        try:
            value = self.formula.evaluate(values) if self.formula else values[self.name]
            return self.quote(_written(value, self.format))
        except (FormulaError, ValueError) as error:
            why = error if isinstance(error, FormulaError) else f"does not suit the format {self.format}"
            given = ", ".join(f"{name} = {values[name]!r}" for name in sorted(self.names))
            raise FormulaError(f"The placeholder {{{self.name}}} {why}, with {given}.") from None


@dataclass(frozen=True)
class Template:
    pieces: tuple[str | _Field, ...]
    unfilled: tuple[str, ...] = ()
    """What looks like a formula of the study's names, and stays as it is."""

    @classmethod
    def parse(cls, text: str, examples: Mapping[str, Any], formulas: bool = False) -> Self:
        """`examples` has a value of the right kind for each name. Raises `InputError` for a misspelt name."""
        pieces: list[str | _Field] = []
        position, unfilled = 0, []
        for match in _BRACED.finditer(text):
            opening, inside, closing = match.groups()
            depth = min(len(opening), len(closing))
            plain = depth != 2 and text[match.start() - 1 : match.start()] != "$"
            try:
                field = _field(inside, examples, strict=plain and not formulas)
                if field is None and plain and (worked := _formula_field(inside, examples)):
                    if formulas and worked.names <= examples.keys():
                        field = _checked(worked, examples)
                    else:
                        unfilled.append(f"{{{inside}}}")
            except InputError as error:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(f"line {line}: {error}" if "\n" in text else str(error)) from None
            if field is None and not (depth == 2 and _is_escaped(inside, examples, formulas)):
                continue
            # One pair of braces is used up, and of three pairs, two.
            used = 1 + (depth == 3)
            pieces += [text[position : match.start()], opening[used:], field if field and depth != 2 else inside]
            pieces.append(closing[used:])
            position = match.end()
        return cls((*pieces, text[position:]), tuple(unfilled))

    @property
    def names(self) -> set[str]:
        return {name for piece in self.pieces if isinstance(piece, _Field) for name in piece.names}

    def for_shell(self, words: Mapping[str, Sequence[str]]) -> Self:
        """As a shell's script, in which each of these inputs' words stays one piece of text."""
        pieces, before = list(self.pieces), ""
        for place, piece in enumerate(pieces):
            if isinstance(piece, _Field) and piece.name in words:
                pieces[place] = piece._replace(quote=quoting(before, piece.name, words[piece.name]))
            before += piece if isinstance(piece, str) else "x"
        return replace(self, pieces=tuple(pieces))

    def fill(self, values: Mapping[str, Any]) -> str:
        """Raises `FormulaError` if a formula has no value."""
        return "".join(piece if isinstance(piece, str) else piece.fill(values) for piece in self.pieces)


@dataclass(frozen=True)
class Deck:
    """A template that is a file. All but its placeholders stays as it is, byte for byte."""

    template: Template
    encoding: str

    @classmethod
    def parse(cls, content: bytes, examples: Mapping[str, Any], formulas: bool = False) -> Self:
        encoding = exact_encoding(content)
        deck = cls(Template.parse(content.decode(encoding), examples, formulas), encoding)
        try:
            with contextlib.suppress(FormulaError):
                deck.fill(examples)
        except UnicodeEncodeError:
            raise InputError("its encoding cannot hold the text of a parameter or a choice. Save it as UTF-8") from None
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
        mend = "Write its format as in 12.5f" if name in examples else f"{nearest(name, examples)} ({_OWN_BRACES})"
        raise InputError(
            f"{{{inside}}} is no input, parameter or seed (as text it is written {{{{{inside}}}}}). {mend}"
        )
    return None


def _formula_field(inside: str, examples: Mapping[str, Any]) -> _Field | None:
    """What stands between braces as a formula that uses any of the study's names."""
    text, _, form = inside.rpartition(":")
    if not text or not _FORMAT.fullmatch(form):
        text, form = inside, ""
    with contextlib.suppress(InputError):
        if any(name in text for name in examples) and (formula := parse_formula(text)).names & examples.keys():
            return _Field(text, form, formula)
    return None


def _checked(field: _Field, examples: Mapping[str, Any]) -> _Field:
    """Refuses what would fail at every point. A division by zero at the example's may not."""
    try:
        field.fill(examples)
    except FormulaError as error:
        if "needs a number" in str(error) or "does not suit" in str(error):
            raise InputError(str(error).removesuffix(".")) from None
    return field


def _is_escaped(inside: str, examples: Mapping[str, Any], formulas: bool) -> bool:
    """Whether doubled braces round this stand for single ones."""
    if not formulas:
        return _looks_meant(inside, examples)
    field = _field(inside, examples, strict=False) or _formula_field(inside, examples)
    return field is not None and field.names <= examples.keys()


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
