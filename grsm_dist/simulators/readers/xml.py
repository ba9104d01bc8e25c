"""Follows an XPath through an XML file in one pass, holding only the open elements.

Each open element knows which steps its children may match next. A test on an element's attributes is settled as it
opens. One on its text, its children or its being the last cannot be, so the values below it wait behind a `_Gate`.
"""

import codecs
import contextlib
import operator
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from grsm_dist.simulators.output_forms import as_number
from grsm_dist.simulators.readers.text import CHUNK, Unreadable, open_text
from grsm_dist.spec.xpaths import LAST, Step, Test, XPath, parse_xpath

_MOST_LEVELS = 200
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_ENTITY = re.compile(r"""=\s*["'][^"'<&]*&(?!(?:amp|lt|gt|quot|apos);)(\w+);""")
_OPERATORS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(eq=False, slots=True)
class _Gate:
    verdict: bool | None = None


Route = tuple[_Gate, ...]
"""One way in which the path reaches an element. It counts once all its gates have opened."""


@dataclass(slots=True)
class _Value:
    routes: list[Route]
    text: str | None


@dataclass(slots=True)
class _Element:
    name: str = ""
    expects: dict[int, list[Route]] = field(default_factory=dict)
    """By the number of the step that a child may match."""
    gates: list[tuple[int, _Gate]] = field(default_factory=list)
    children: list[tuple[str, str]] = field(default_factory=list)
    """The name and text of each child that a test names."""
    passed: dict[int, tuple[int, _Gate]] = field(default_factory=dict)
    """By step: how many children have passed its tests, and the gate of the latest."""
    text: list[str] | None = None
    value: _Value | None = None


def xml_values(path: Path, xpath: str) -> Iterator[str]:
    follower = _Follower(parse_xpath(xpath))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = follower.open, follower.close
    parser.CharacterDataHandler = follower.hear
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    # Under a DTD that is not read, expat drops an unknown entity from an attribute and says nothing.
    external: list[object] = []
    parser.StartDoctypeDeclHandler = lambda _name, system, *_: external.extend(filter(None, [system]))
    with open_text(path, _declared_encoding(path)) as file:
        text = file.read(CHUNK).lstrip("\ufeff \t\n")
        try:
            while text:
                parser.Parse(text.rstrip("\x1a\0"), False)
                if external and (entity := _ENTITY.search(text)):
                    _refuse_entity(entity[1])
                yield from follower.settled()
                text = file.read(CHUNK)
            parser.Parse("", True)
        except expat.ExpatError as error:
            raise Unreadable(f"is not well-formed XML, or was cut short: {error}") from None
    follower.close("")
    yield from follower.settled()


def _declared_encoding(path: Path) -> str | None:
    with path.open("rb") as file, contextlib.suppress(LookupError):
        if (match := _DECLARED.match(file.read(400))) and not match[1].lower().startswith(b"utf"):
            b"a".decode(match[1].decode(), "ignore")  # Some codecs are not for text.
            return codecs.lookup(match[1].decode()).name
    return None


def _refuse_entity(name: str, *_: object) -> None:
    raise Unreadable(f"has the XML entity {name!r:.40}, and entities are never fetched or expanded")


class _Follower:
    def __init__(self, xpath: XPath) -> None:
        self._xpath, self._steps = xpath, xpath.steps
        self._open = [_Element(expects={0: [()]})]
        self._waiting: deque[_Value] = deque()
        self._tested = {test.subject for step in xpath.steps for test in step.tests}
        self._listening: list[list[str]] = []

    def open(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) > _MOST_LEVELS:
            raise Unreadable(f"has elements nested over {_MOST_LEVELS} deep")
        parent, element, last = self._open[-1], _Element(name), len(self._steps)
        expects = element.expects
        for number, routes in parent.expects.items():
            if self._xpath.deep if number == last else self._steps[number].deep:
                expects[number] = list(dict.fromkeys([*expects.get(number, ()), *routes]))
            if number < last and _matches(step := self._steps[number], name, attributes):
                if step.position or any(test.subject[0] != "@" for test in step.tests):
                    element.gates.append((number, gate := _Gate()))
                    if all(test.subject[0] == "@" for test in step.tests):
                        self._place(parent, *element.gates.pop())
                    routes = [(*route, gate) for route in routes]
                expects[number + 1] = list(dict.fromkeys([*expects.get(number + 1, ()), *routes]))
        if last in expects:
            if self._xpath.attribute is None:
                element.value = _Value(expects[last], None)
                self._waiting.append(element.value)
            elif self._xpath.attribute in attributes:
                self._waiting.append(_Value(expects[last], attributes[self._xpath.attribute]))
        if element.value or (element.gates and "." in self._tested) or (parent.gates and name in self._tested):
            element.text = []
            self._listening.append(element.text)
        self._open.append(element)

    def hear(self, text: str) -> None:
        for pieces in self._listening:
            if len(pieces) < 1000:  # Text in so many pieces is no number.
                pieces.append(text)

    def close(self, _name: str) -> None:
        element, text = self._open.pop(), ""
        for _, gate in element.passed.values():
            gate.verdict = gate.verdict is not False
        if element.text is not None:
            text = "".join(self._listening.pop()).strip()
            if self._open[-1].gates and element.name in self._tested:
                self._open[-1].children.append((element.name, text))
        if element.value:
            element.value.text = text
        for number, gate in element.gates:
            seen = [(".", text), *element.children]
            tests = [test for test in self._steps[number].tests if test.subject[0] != "@"]
            if all(_passes(test, [value for name, value in seen if name == test.subject]) for test in tests):
                self._place(self._open[-1], number, gate)
            else:
                gate.verdict = False

    def _place(self, parent: _Element, number: int, gate: _Gate) -> None:
        """Counts a child that has passed a step's tests."""
        position = self._steps[number].position
        count, earlier = parent.passed.get(number, (0, None))
        parent.passed[number] = count + 1, gate
        if position != LAST:
            gate.verdict = position in (None, count + 1)
        elif earlier:
            earlier.verdict = False

    def settled(self) -> Iterator[str]:
        while self._waiting and (value := self._waiting[0]).text is not None:
            if any(all(gate.verdict for gate in route) for route in value.routes):
                yield value.text
            elif any(all(gate.verdict is not False for gate in route) for route in value.routes):
                return
            self._waiting.popleft()


def _matches(step: Step, name: str, attributes: dict[str, str]) -> bool:
    return step.name in ("*", name) and all(
        test.subject[1:] in attributes and _passes(test, [attributes[test.subject[1:]]])
        for test in step.tests
        if test.subject[0] == "@"
    )


def _passes(test: Test, texts: Sequence[str]) -> bool:
    if test.operator is None:
        return any(texts) if test.subject == "." else bool(texts)
    compare = _OPERATORS[test.operator]
    if isinstance(test.value, str) and test.operator in ("=", "!="):
        return any(compare(text, test.value) for text in texts)
    bound = as_number(str(test.value))
    return any(
        test.operator == "!=" if number is None or bound is None else compare(number, bound)
        for number in map(as_number, texts)
    )
