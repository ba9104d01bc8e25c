"""`grsm compare`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.options import Json
from grsm_dist.cli.output import print_json, print_line, print_table

if TYPE_CHECKING:
    from grsm_dist.analysis.comparison.results import Comparison

_NAME = "comparison.html"


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    folders: Annotated[
        list[str], typer.Argument(metavar="DIR...", help="The study folders. The others are set against the first.")
    ],
    out: Annotated[str, typer.Option("--out", metavar="PATH", help="The page.")] = _NAME,
    as_json: Json = False,
) -> None:
    """Set studies of one problem side by side, on one HTML page."""
    from grsm_dist.analysis.comparison import results
    from grsm_dist.analysis.destination import page_location, save
    from grsm_dist.analysis.pages.comparison import comparison_page
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    page = page_location(out, _NAME)
    studies = [read_study(files_at(folder)) for folder in folders]
    comparison = results.compare(studies)
    save(page, comparison_page(studies, comparison).encode())
    if as_json:
        print_json({"page": page, **dataclasses.asdict(comparison)})
    else:
        _print(comparison)
        print_line(f"\nWrote {page}")


def _print(comparison: "Comparison") -> None:
    from grsm_dist.analysis.comparison.cells import final_cells, findings

    studies = comparison.studies
    print_line("Over each study's final points, with 95% intervals:")
    rows = [
        ["", *(study.name for study in studies)],
        ["method", *(study.method for study in studies)],
        ["searches ended", *(f"{study.ended:,}" for study in studies)],
        ["values from", *("fresh runs" if study.fresh else "own estimates" for study in studies)],
    ]
    for quantity, cells in final_cells(comparison).items():
        rows.append([quantity, *(f"{value} ({interval})" if interval else value for value, interval in cells)])
    print_table(rows)
    print_line("\n" + "\n".join([*findings(comparison), *comparison.cautions]))
