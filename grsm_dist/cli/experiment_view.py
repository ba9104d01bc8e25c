"""The analysis of a finished experiment, laid out for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from grsm_dist.cli.output import print_line, print_table
from grsm_dist.reporting import scenarios as wording
from grsm_dist.results.scenarios import Scenarios

Summary = dict[str, Any]
_MOST_POINTS = 20


def print_scenarios(scenarios: Scenarios) -> None:
    header, *rows = wording.rows(scenarios, _MOST_POINTS)
    print_line("The design's points, with the means of their runs")
    print_table([header, *rows], right=range(1, len(header) - 1))
    _sentences(" ".join(wording.sentences(scenarios, _MOST_POINTS)))


def print_analysis(summary: Summary) -> None:
    """The model, its tests, its shape and the advice, in the order in which a reader needs them."""
    order = "First" if summary["order"] == 1 else "Second"
    blocks = f", in {summary['anova']['blocks']['df'] + 1} blocks" if "blocks" in summary["anova"] else ""
    print_line(f"{order}-order model of {summary['response']}, from {summary['runs']} runs{blocks}")
    _sentences(*summary["notes"])
    _coding(summary)
    _coefficients(summary)
    _anova(summary)
    if summary["canonical"]:
        _canonical(summary)
    if summary["paths"]:
        _path(summary, "ascent")
        _path(summary, "descent")
    _heading("Next")
    _sentences(*summary["next"])


def _coding(summary: Summary) -> None:
    _heading("Coding: (natural - centre) / half width")
    rows = (
        [name, _level(summary, name, coding["centre"]), _figure(coding["half_width"])]
        for name, coding in summary["inputs"].items()
    )
    _table(["input", "centre", "half width"], rows)


def _coefficients(summary: Summary) -> None:
    _heading("Coefficients")
    rows = (
        [
            term["term"],
            _figure(term["coded"]["estimate"]),
            _figure(term["coded"]["se"], 4),
            _figure(term["coded"]["t"], 4),
            _figure(term["coded"]["p"], 3),
            _figure(term["natural"]["estimate"], 7),
        ]
        for term in summary["coefficients"]
    )
    _table(["term", "coded", "std error", "t", "p", "natural"], rows)
    measures = {"R2": "r2", "adjusted R2": "adjusted_r2", "residual standard deviation": "residual_sd"}
    _sentences(", ".join(f"{name} {summary[key]:.4g}" for name, key in measures.items() if summary[key] is not None))


def _anova(summary: Summary) -> None:
    _heading("Analysis of variance (sequential)")
    lines = summary["anova"]
    terms = [kind for kind in ("blocks", "linear", "interactions", "squares") if kind in lines]
    split = ["lack_of_fit", "pure_error"] if lines["lack_of_fit"]["df"] and lines["pure_error"]["df"] else []
    rows = (
        [
            ("  " if kind in terms + split else "") + kind.replace("_", " "),
            str(lines[kind]["df"]),
            *(_figure(lines[kind][key], digits) for key, digits in [("ss", 6), ("ms", 6), ("f", 5), ("p", 3)]),
        ]
        for kind in ["regression", *terms, "residual", *split, "total"]
    )
    _table(["source", "df", "sum of squares", "mean square", "F", "p"], rows)


def _canonical(summary: Summary) -> None:
    canonical = summary["canonical"]
    if canonical["stationary"]:
        _point(summary, f"Stationary point: a {canonical['nature']}", canonical["stationary"])
    if canonical["ridge"]:
        _point(summary, "Nearest point of the ridge, taking small eigenvalues as zero", canonical["ridge"])
    _heading("Canonical axes (coded)")
    rows = (
        [
            *(_figure(axis["eigenvalue"][key], digits) for key, digits in [("estimate", 6), ("se", 4), ("p", 3)]),
            ", ".join(f"{name} {share:.3f}" for name, share in axis["direction"].items()),
        ]
        for axis in canonical["axes"]
    )
    _table(["eigenvalue", "std error", "p", "direction"], rows, words=3)


def _point(summary: Summary, title: str, point: Summary) -> None:
    _heading(title)
    rows = (
        [name, _level(summary, name, value), _figure(point["coded"][name])] for name, value in point["natural"].items()
    )
    _table(["input", "natural", "coded"], rows)
    where = "inside" if point["inside"] else "outside"
    _sentences(f"Predicted {_response(summary)}: {point['predicted']:.6g}, {where} the region of the experiment")


def _path(summary: Summary, way: str) -> None:
    curved = summary["canonical"] is not None
    _heading(f"Ridge path of {way}" if curved else f"Path of steepest {way}")
    shown = (0.5, 1, 1.5, 2, 3) if curved else (1, 2, 3, 4, 5)
    points = [point for point in summary["paths"][way] if point["distance"] in shown]
    rows = [
        [name, *(_level(summary, name, point["natural"][name], 2) for point in points)] for name in summary["inputs"]
    ]
    rows.append([f"predicted {_response(summary)}", *(_figure(point["predicted"]) for point in points)])
    rows.append(["region", *("inside" if point["inside"] else "outside" for point in points)])
    _table(["coded distance", *(f"{point['distance']:g}" for point in points)], rows)


def _response(summary: Summary) -> str:
    return f"{summary['response']}{' (first block)' if 'blocks' in summary['anova'] else ''}"


def _level(summary: Summary, name: str, value: float, digits: int = 4) -> str:
    """A value of an input, with `digits` more than it takes to tell the levels of the experiment apart."""
    widths = abs(value) / summary["inputs"][name]["half_width"]
    return _figure(value, min(15, digits + 2 + int(math.log10(max(widths, 1)))))


def _figure(value: float | None, digits: int = 6) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def _heading(text: str) -> None:
    print_line(f"\n{text}")


def _sentences(*paragraphs: str) -> None:
    for text in paragraphs:
        print_line(textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 0) -> None:
    """The column `words` is set to the left, and the figures to the right."""
    print_table([header, *rows], right=[column for column in range(len(header)) if column != words])
