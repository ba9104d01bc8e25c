"""`grsm check`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.options import Json, Set, StudyFile
from grsm_dist.cli.output import print_error, print_json, print_line, print_table
from grsm_dist.formatting import counted, duration, number
from grsm_dist.spec.reading import parse_overrides

if TYPE_CHECKING:
    from grsm_dist.driver.check import Check

Runs = Annotated[
    int | None,
    typer.Option("--runs", metavar="N", min=2, max=100_000, help="How many seeds to try; by default 3 to 20."),
]
Slots = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="Estimate the time for N slots; by default this machine's."),
]


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    file: StudyFile, overrides: Set = None, runs: Runs = None, workers: Slots = None, as_json: Json = False
) -> None:
    """Validate a study file, try its simulator, and estimate how long the study will take."""
    from grsm_dist.driver import check as checking
    from grsm_dist.driver.request import from_file

    result = checking.check(from_file(file, parse_overrides(overrides)), runs, workers, print_error)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print_line(f"{file} is valid, and its simulator returns the outputs that it names.")
        _print_check(result)


def _print_check(result: "Check") -> None:
    print_line(f"\nOver {counted(result.runs, 'run')} at the start point:")
    noise = [
        (name, number(y.mean), "unknown" if y.sd is None else number(y.sd, 2)) for name, y in result.outputs.items()
    ]
    print_table([("output", "mean", "standard deviation"), *noise], right=[1, 2])
    if not result.repeats:
        print_line("\nIt does not obey its seed: the same seed did not give the same outputs.")
    elif result.varies:
        print_line("\nIt obeys its seed: the same seed gave the same outputs, and other seeds gave others.")
    else:
        print_line("\nIt repeats itself, and showed no noise.")
    if result.written:
        more = f" and {len(result.written) - 10} more" * (len(result.written) > 10)
        print_line(f"Its runs wrote {', '.join(result.written[:10])}{more}. This check has left none of that behind.")
    print_line(
        f"A run takes {duration(result.run_seconds)}, and the study makes up to {counted(result.study_runs, 'run')}."
    )
    alone = duration(result.run_seconds * result.study_runs)
    shared = f", or {duration(result.study_seconds)} if {result.slots:,} slots stay busy" if result.slots > 1 else ""
    print_line(f"That is about {alone} of simulation one at a time{shared}.")
    for warning in result.warnings:
        print_line(f"\nWarning: {warning}")
