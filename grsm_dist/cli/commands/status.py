"""`grsm status`."""

import dataclasses

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_json


def register(app: typer.Typer) -> None:
    app.command()(status)


def status(folder: Folder, as_json: Json = False) -> None:
    """Show a study's progress and its best answer so far, also while it runs."""
    from grsm_dist.analysis.summary import summarise
    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    summary = summarise(read_study(files_at(folder)))
    if as_json:
        print_json(dataclasses.asdict(summary))
    else:
        print_summary(summary)
