"""`grsm report`."""

from typing import Annotated

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_json, print_line

_NAME = "report.html"


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    folder: Folder,
    out: Annotated[
        str | None, typer.Option("--out", metavar="PATH", help=f"The page; by default {_NAME} in the study folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a study's answer, and how it got there, as one HTML page."""
    from grsm_dist.analysis.destination import inside, page_location, save
    from grsm_dist.analysis.pages.report import report_page
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    study = read_study(files_at(folder))
    page = page_location(inside(folder or ".", _NAME) if out is None else out, _NAME)
    save(page, report_page(study).encode())
    if as_json:
        print_json({"folder": folder, "state": study.state, "page": page})
    else:
        print_line(f"Wrote {page}")
