"""`grsm status`."""

import dataclasses

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_json, print_line


def register(app: typer.Typer) -> None:
    app.command()(status)


def status(folder: Folder, as_json: Json = False) -> None:
    """Show a study's progress, its best answer so far and its job, also while it runs."""
    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.launch.following import Report, job_of, look
    from grsm_dist.results.summary import summarise
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    files = files_at(folder)
    # The job comes first, so that one which ends meanwhile does not make a finished study look interrupted.
    job = job_of(files)
    report = job and Report.of(job, look(job))
    summary = summarise(read_study(files, brief=True))
    if summary.state == "interrupted" and report and report.progresses:
        summary = dataclasses.replace(summary, state="running", error=None)  # It goes on by itself.
    if as_json:
        print_json({**dataclasses.asdict(summary), "job": report and dataclasses.asdict(report)})
    else:
        print_summary(summary)
        if report:
            print_line("\n".join(["", *report.lines()]))
