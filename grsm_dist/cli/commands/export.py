"""`grsm export`."""

import dataclasses
from typing import Annotated

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_error, print_json, print_line

_SLOW_ROWS = 50_000


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    folder: Folder,
    out: Annotated[str, typer.Option("--out", metavar="PATH", help="A folder for CSV files, or a file ending .xlsx.")],
    as_json: Json = False,
) -> None:
    """Write a study's tables as CSV files, or as one Excel workbook."""
    from grsm_dist.analysis.export import tables
    from grsm_dist.analysis.formatting import counted
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    study = read_study(files_at(folder))
    if tables.is_workbook(out) and len(study.runs) > _SLOW_ROWS:
        print_error(f"Writing {len(study.runs):,} rows for Excel takes a while. CSV is far quicker.")
    exported = tables.export(study, out)
    if as_json:
        print_json(dataclasses.asdict(exported))
        return
    rows = ", ".join(f"{counted(count, 'row')} of {name}" for name, count in exported.rows.items())
    print_line("\n".join([f"Wrote {', '.join(exported.files)}: {rows}.", *exported.notes]))
