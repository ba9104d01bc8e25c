"""Plots as SVG, one for each panel, so that a narrow screen can stack them."""

import io
import re
import warnings
from dataclasses import dataclass

import matplotlib.style
from markupsafe import Markup

from grsm_dist.reporting.plots.drawing import Panel, Plot, figure_of, short

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "grsm"}
"""Text stays text, which is small and can be searched. With a fixed salt, one study always gives one page."""
_FONTS = re.compile(r"""(<text style="[^"]*?)'DejaVu Sans'[^;"]*""")
_OPENING = re.compile(r'<svg [^>]*(viewBox="[^"]*")[^>]*>')


@dataclass(frozen=True)
class Picture:
    caption: str
    panels: list[Markup]


def picture_of(plot: Plot) -> Picture:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that Matplotlib's own lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return Picture(plot.caption, [_svg(panel) for panel in plot.panels])


def _svg(panel: Panel) -> Markup:
    file = io.StringIO()
    figure_of([panel]).savefig(file, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    _, box, drawing = _OPENING.split(file.getvalue(), maxsplit=1)
    # Matplotlib has escaped the text. The names of its groups would repeat from one panel to the next.
    drawing = re.sub(r'<g id="[^"]*"', "<g", _FONTS.sub(r"\1'DejaVu Sans', Verdana, sans-serif", drawing))
    opening = Markup('<svg {} role="img" aria-label="{}">').format(Markup(box), short(panel.title, 200))
    return opening + Markup(re.sub(r"\s*\n\s*", " ", drawing))
