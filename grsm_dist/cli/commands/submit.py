"""`grsm submit` and `cancel`."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated

import typer

from grsm_dist.cli.options import AcceptChanges, Folder, Json, Out, Reuse, Set, StudyFile
from grsm_dist.cli.output import print_error, print_json, print_line
from grsm_dist.cli.reusing import offering_reuse
from grsm_dist.spec.reading import parse_overrides

To = Annotated[Path, typer.Option("--to", metavar="PROFILE", help="The cluster's profile.", show_default=False)]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print what would be sent. Contact and write nothing.")]


def register(app: typer.Typer) -> None:
    app.command()(submit)
    app.command()(cancel)


def submit(
    file: StudyFile,
    to: To,
    out: Out = None,
    overrides: Set = None,
    reuse: Reuse = None,
    accept_changes: AcceptChanges = False,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Hand a study to Ray Jobs, Slurm or Kubernetes. On a folder that holds it already, continue it."""
    from grsm_dist.driver.request import default_folder, from_file
    from grsm_dist.driver.reuse.sources import sources_of
    from grsm_dist.launch.base import Handover
    from grsm_dist.launch.profiles import read_profile
    from grsm_dist.store.files import files_at

    profile = read_profile(to)
    request = from_file(file, parse_overrides(overrides), reuse=sources_of(reuse))
    files = files_at(out or default_folder(file))
    if dry_run:
        handover = Handover.of(files.absolute)
        text = profile.describe(handover).rstrip("\n")
        for doubt in profile.doubts(handover):
            print_error(f"Warning: {doubt}")
        if as_json:
            print_json({"folder": files.location, "kind": profile.kind, "text": text})
        else:
            print_line(text)
        return

    from grsm_dist.launch import jobs
    from grsm_dist.reporting.progress_bar import showing_progress

    with showing_progress(wanted=False) as observer, offering_reuse():
        report = jobs.submit(request, files, profile, observer, accept_changes)
    if as_json:
        print_json({"folder": files.location, "job": report and dataclasses.asdict(report)})
    elif report is None:
        print_line(f"{files.location}: the study is finished already, so no job was submitted.")
    else:
        print_line("\n".join([f"Submitted {files.location}.", *report.lines()]))
        print_line(f"To follow it: {shlex.join(['grsm', 'status', files.location])}")


def cancel(folder: Folder, as_json: Json = False) -> None:
    """Stop a submitted study. Submitting or resuming it again continues it."""
    from grsm_dist.launch import jobs
    from grsm_dist.store.files import files_at

    report, stopped = jobs.cancel(files_at(folder))
    if as_json:
        print_json({"folder": folder, "job": dataclasses.asdict(report)})
    elif stopped:
        print_line(f"Job {report.id} is cancelled. To continue the study, submit or resume it.")
    else:
        print_line(f"Job {report.id} had ended already ({report.detail}).")
