"""Parses the part of XPath that can be followed in one pass over a file."""

import re
from typing import NamedTuple

from grsm_dist.errors import InputError

_NAME = r"[^\W\d][\w.-]*+(?::[^\W\d][\w.-]*+)?"
_STEP = re.compile(
    rf"""(?P<slashes>//?)(?:(?P<text>text\(\))|@(?P<attribute>{_NAME})|(?P<name>\*|{_NAME})"""
    r"""(?P<predicates>(?:\[(?:"[^"]*+"|'[^']*+'|[^\]"'])*+\])*+))"""
)
_PREDICATE = re.compile(r"""\[((?:"[^"]*+"|'[^']*+'|[^\]"'])*+)\]""")
_TEST = re.compile(
    rf"""\s*+(?P<subject>\.|text\(\)|@?{_NAME})\s*+(?:(?P<operator>!=|[<>]=?|=)\s*+"""
    r"""(?:(?P<word>"[^"]*+"|'[^']*+')|(?P<number>-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))))?\s*+(?:and\s(?!$)|$)"""
)
_FORMS = (
    "A path has steps such as /a, //a and /*, and may end in /@name or /text(). "
    "A step may have tests such as [@id='x'], [@load > 5 and @ok], [child='x'], [2] and [last()]"
)
LAST = -1


class Test(NamedTuple):
    subject: str
    """`@attribute`, a child's name, or `.` for the element's own text."""
    operator: str | None
    value: str | float | None


class Step(NamedTuple):
    deep: bool
    """Whether it takes any descendant, and not only a child."""
    name: str
    tests: tuple[Test, ...] = ()
    position: int | None = None
    """Among the siblings that pass the tests, from 1; or `LAST`."""


class XPath(NamedTuple):
    steps: tuple[Step, ...]
    """From the document, whose one child is the root element."""
    attribute: str | None
    """None for the element's text."""
    deep: bool
    """Whether the attribute is also taken from the descendants, as in `a//@b`."""


def parse_xpath(text: str) -> XPath:
    """A path that does not begin with / starts at the root element. Raises `InputError` for what is not supported."""
    path = text.strip()
    if not path.startswith("/"):
        path = "/*" + (path[1:] if path == "." or path.startswith("./") else f"/{path}")
    steps: list[Step] = []
    position = 0
    while match := _STEP.match(path, position):
        position, deep = match.end(), match["slashes"] == "//"
        if match["name"]:
            steps.append(_step(Step(deep, match["name"]), match["predicates"], text))
        elif position < len(path) or not (steps or deep) or (deep and match["text"]):
            break
        else:
            return XPath(tuple(steps) or (Step(False, "*"),), match["attribute"], deep)
        if position == len(path):
            return XPath(tuple(steps), None, False)
    raise InputError(f"cannot read {text!r:.200}. {_FORMS}")


def _step(step: Step, predicates: str, text: str) -> Step:
    for inside in map(str.strip, _PREDICATE.findall(predicates)):
        if step.position is not None or not inside:
            raise InputError(f"cannot read {text!r:.200}. A position must be the last test of its step. {_FORMS}")
        if re.fullmatch(r"[1-9][0-9]{0,17}|last\(\)", inside):
            step = step._replace(position=int(inside) if inside.isdigit() else LAST)
            continue
        while inside:
            if not (match := _TEST.match(inside)):
                raise InputError(f"cannot read the test [{inside:.100}]. {_FORMS}")
            value = float(match["number"]) if match["number"] else match["word"] and match["word"][1:-1]
            test = Test(match["subject"].replace("text()", "."), match["operator"], value)
            step, inside = step._replace(tests=(*step.tests, test)), inside[match.end() :]
    return step
