"""`grsm audit`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.options import Folder, Json, Verbose
from grsm_dist.cli.output import print_json, print_line
from grsm_dist.formatting import counted

if TYPE_CHECKING:
    from grsm_dist.audit import Audit

_MOST_SHOWN = 20

Rerun = Annotated[
    int,
    typer.Option("--rerun", metavar="N", min=0, help="Also simulate N stored runs again. This runs the folder's code."),
]


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(folder: Folder, rerun: Rerun = 0, as_json: Json = False, verbose: Verbose = False) -> None:
    """Replay every decision from the stored runs, and look for changed or missing data and code."""
    from grsm_dist import audit as auditing
    from grsm_dist.store.files import files_at

    result = auditing.audit(files_at(folder), rerun)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        _print_audit(result)
    raise typer.Exit(int(not result.ok))


def _print_audit(result: "Audit") -> None:
    verdict = "passed" if result.ok else f"failed, with {counted(len(result.findings), 'finding')}"
    state = "" if result.state == "finished" else f" The study's state is {result.state}."
    print_line(f"{result.folder}: the audit {verdict}.{state}")
    for finding in result.findings[:_MOST_SHOWN]:
        print_line(f"  {finding.text}")
    if len(result.findings) > _MOST_SHOWN:
        print_line(f"  and {len(result.findings) - _MOST_SHOWN:,} more, which --json lists")
    decisions = f"{counted(result.iterations, 'iteration')} and {counted(result.solutions, 'solution')}"
    print_line(f"Replayed from {counted(result.attempts, 'stored attempt')}, {decisions} came out as stored.")
    if result.rerun:
        same = result.rerun - sum(finding.kind == "rerun" for finding in result.findings)
        print_line(f"Of {counted(result.rerun, 'run')} simulated again, {same:,} gave the stored outputs.")
    for note in result.notes:
        print_line(f"Note: {note}")
