"""`grsm status`."""

import dataclasses
from typing import TYPE_CHECKING

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import begin_screen, print_json, print_line
from grsm_dist.cli.watching import Watch

if TYPE_CHECKING:
    from grsm_dist.cli.watching import Look


def register(app: typer.Typer) -> None:
    app.command()(status)


def status(folder: Folder, watch: Watch = False, as_json: Json = False) -> None:
    """Show a study's progress, its best answer so far and its job, also while it runs."""
    from grsm_dist.cli.watching import look_at, looks_at
    from grsm_dist.store.files import files_at

    files = files_at(folder)
    if not watch:
        _show(look_at(files, brief=True), as_json)
        return
    for number, look in enumerate(looks_at(files, brief=True)):
        if not as_json:
            begin_screen(first=not number)
            _show(look, as_json)
    if as_json:
        _show(look, as_json)


def _show(look: "Look", as_json: bool) -> None:
    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.results.summary import summarise

    summary = summarise(look.study)
    if as_json:
        print_json({**dataclasses.asdict(summary), "job": look.job and dataclasses.asdict(look.job)})
    else:
        print_summary(summary)
        if look.job:
            print_line("\n".join(["", *look.job.lines()]))
