"""`grsm run`, `resume` and `kkt`: the commands that drive a study."""

import contextlib
import dataclasses
import shlex
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from grsm_dist.cli.options import AcceptChanges, Address, Folder, Inline, Json, Out, Set, StudyFile, Workers
from grsm_dist.cli.output import print_error, print_json
from grsm_dist.spec.reading import parse_settings

if TYPE_CHECKING:
    from grsm_dist.driver.orders import Order


def register(app: typer.Typer) -> None:
    app.command("run", help="Run a study. On a folder that holds it already, continue it.")(_from_file(False))
    app.command()(resume)
    app.command("kkt", help="Test the start point for optimality, with no search.")(_from_file(True))


def _from_file(test_only: bool) -> Callable[..., Any]:
    def command(
        file: StudyFile,
        out: Out = None,
        settings: Set = None,
        workers: Workers = None,
        address: Address = None,
        inline: Inline = False,
        accept_changes: AcceptChanges = False,
        as_json: Json = False,
    ) -> None:
        from grsm_dist.driver.orders import default_folder, from_file

        order = from_file(file, parse_settings(settings), test_only)
        folder = out or default_folder(file) + "-kkt" * test_only
        _drive(order, folder, workers, address, inline, accept_changes, as_json)

    return command


def resume(
    folder: Folder,
    settings: Set = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    as_json: Json = False,
) -> None:
    """Continue a study from its folder alone."""
    from grsm_dist.driver.orders import from_folder
    from grsm_dist.store.files import files_at

    _drive(from_folder(files_at(folder), parse_settings(settings)), folder, workers, address, inline, False, as_json)


def _drive(
    order: "Order",
    folder: str,
    workers: int | None,
    address: str | None,
    inline: bool,
    accept_changes: bool,
    as_json: bool,
) -> None:
    from grsm_dist.execution.places import Place

    place = Place(workers, address, inline)

    from grsm_dist.analysis.progress import showing_progress
    from grsm_dist.analysis.summary import summarise
    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.driver.signals import Stopped
    from grsm_dist.driver.sitting import conduct
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    files = files_at(folder)
    try:
        # A debugger's prompt and a live bar cannot share the terminal.
        # Ray prints its warnings on standard output, which is for results.
        with showing_progress(bar=not inline) as observer, contextlib.redirect_stdout(sys.stderr):
            conduct(order, files, place, observer, accept_changes)
    except Stopped as stop:
        flags = ["--workers", str(workers)] * bool(workers) + ["--address", str(address)] * bool(address)
        command = shlex.join(["grsm", "resume", folder, *flags, *["--inline"] * inline])
        print_error(f"Stopped. Every run that had ended is stored. To continue:\n  {command}")
        if as_json:
            print_json({"folder": folder, "state": "interrupted"})
        raise typer.Exit(128 + stop.number) from None
    summary = summarise(read_study(files, brief=True))
    if as_json:
        print_json(dataclasses.asdict(summary))
    else:
        print_summary(summary)
    raise typer.Exit(int(summary.state == "failed"))
