"""Fills the templates. All text is escaped, unless it is `Markup`."""

import functools
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from grsm_dist.formatting import counted, output_text, printable
from grsm_dist.reporting import assurance, phrases

_LONGEST = 3000


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def clipped(text: str, most: int) -> str:
    """The middle goes, since a traceback says most at its end."""
    return text if len(text) <= most else f"{text[: most // 2]} […] {text[-(most // 2) :]}"


def _readable(value: Any) -> Any:
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    # A path that is not UTF-8 arrives with lone surrogates.
    return printable(clipped(value, _LONGEST)).encode("utf-8", "backslashreplace").decode()


@functools.cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_readable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        input=phrases.input_text,
        output=output_text,
        counted=counted,
        clipped=clipped,
    )
    environment.globals.update(assurance=assurance, phrases=phrases)
    return environment
