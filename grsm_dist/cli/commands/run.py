"""`grsm run`, `resume` and `kkt`: the commands that drive a study."""

import contextlib
import dataclasses
import shlex
import sys
from typing import TYPE_CHECKING

import typer

from grsm_dist.cli.options import (
    AcceptChanges,
    Address,
    Folder,
    Inline,
    Json,
    Out,
    Reuse,
    Set,
    StudyFile,
    Verbose,
    Workers,
)
from grsm_dist.cli.output import print_error, print_json
from grsm_dist.cli.reusing import offering_reuse
from grsm_dist.spec.reading import parse_overrides

if TYPE_CHECKING:
    from grsm_dist.driver.request import StudyRequest


def register(app: typer.Typer) -> None:
    for command in (run, resume, kkt):
        app.command()(command)


def run(
    file: StudyFile,
    out: Out = None,
    overrides: Set = None,
    reuse: Reuse = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    accept_changes: AcceptChanges = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run a study. On a folder that holds it already, continue it."""
    from grsm_dist.driver.request import default_folder, from_file
    from grsm_dist.driver.reuse.sources import sources_of

    request = from_file(file, parse_overrides(overrides), reuse=sources_of(reuse))
    with offering_reuse():
        _drive(request, out or default_folder(file), workers, address, inline, accept_changes, as_json)


def kkt(
    file: StudyFile,
    out: Out = None,
    overrides: Set = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    accept_changes: AcceptChanges = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Test the start point for optimality, with no search."""
    from grsm_dist.driver.request import default_folder, from_file

    request = from_file(file, parse_overrides(overrides), test_only=True)
    _drive(request, out or f"{default_folder(file)}-kkt", workers, address, inline, accept_changes, as_json)


def resume(
    folder: Folder,
    overrides: Set = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Continue a study from its folder alone."""
    from grsm_dist.driver.request import from_folder
    from grsm_dist.store.files import files_at

    request = from_folder(files_at(folder), parse_overrides(overrides))
    with offering_reuse(["run", "FILE", *(word for setting in overrides or () for word in ("--set", setting))]):
        _drive(request, folder, workers, address, inline, False, as_json)


def _drive(
    request: "StudyRequest",
    folder: str,
    workers: int | None,
    address: str | None,
    inline: bool,
    accept_changes: bool,
    as_json: bool,
) -> None:
    from grsm_dist.execution.backends import Backend

    backend = Backend(workers, address, inline)

    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.driver.run import run_study
    from grsm_dist.driver.signals import Stopped
    from grsm_dist.launch.following import refuse_second_driver
    from grsm_dist.reporting.progress_bar import showing_progress
    from grsm_dist.results.summary import summarise
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    files = files_at(folder)
    try:
        # A debugger's prompt and a live bar cannot share the terminal.
        # Ray prints its warnings on standard output, which is for results.
        with showing_progress(bar=not inline) as observer, contextlib.redirect_stdout(sys.stderr):
            refuse_second_driver(files, observer.warn)
            run_study(request, files, backend, observer, accept_changes)
    except Stopped as stop:
        flags = ["--workers", str(workers)] * bool(workers) + ["--address", str(address)] * bool(address)
        command = shlex.join(["grsm", "resume", folder, *flags, *["--inline"] * inline])
        stored = " Every run that had ended is stored." * stop.stored
        print_error(f"Stopped.{stored} To continue:\n  {command}")
        if as_json:
            print_json({"folder": folder, "state": "interrupted"})
        raise typer.Exit(128 + stop.number) from None
    summary = summarise(read_study(files, brief=True))
    if as_json:
        print_json(dataclasses.asdict(summary))
    else:
        print_summary(summary)
    raise typer.Exit(int(summary.state == "failed"))
