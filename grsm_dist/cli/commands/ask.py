"""`grsm ask` and `grsm tell`: a study whose runs the user makes, through a table."""

import contextlib
import dataclasses
import os
import shlex
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.commands.analyze import Sheet
from grsm_dist.cli.options import AcceptChanges, Folder, Json, Out, Reuse, Set
from grsm_dist.cli.output import print_error, print_json, print_line
from grsm_dist.cli.reusing import offering_reuse
from grsm_dist.errors import InputError
from grsm_dist.formatting import counted
from grsm_dist.spec.reading import parse_overrides

if TYPE_CHECKING:
    import pyarrow as pa

    from grsm_dist.driver.told_table import Told, Unused
    from grsm_dist.store.files import Files

_MOST_SHOWN = 20

Source = Annotated[str, typer.Argument(metavar="FILE", help="The study file, or its folder once it has begun.")]
To = Annotated[
    Path | None,
    typer.Option("--to", metavar="TABLE", help="The CSV or .xlsx file to write; by default CSV is printed."),
]
Done = Annotated[Path, typer.Argument(metavar="TABLE", help="The runs with their outputs: CSV, TSV, Excel or Parquet.")]


def register(app: typer.Typer) -> None:
    app.command()(ask)
    app.command()(tell)


def ask(
    source: Source,
    out: Out = None,
    to: To = None,
    overrides: Set = None,
    reuse: Reuse = None,
    accept_changes: AcceptChanges = False,
    as_json: Json = False,
) -> None:
    """Write the runs that are due as a table, for a simulator or an experiment that you run yourself."""
    from grsm_dist.driver.external import ExternalStudy, request_in_file, request_in_folder, told_runs
    from grsm_dist.driver.request import default_folder
    from grsm_dist.driver.reuse.sources import sources_of
    from grsm_dist.driver.told_table import check_replaceable, headings, table_of
    from grsm_dist.reporting.destination import save
    from grsm_dist.store.files import files_at

    if is_folder := os.path.isdir(source) or "://" in source:
        if out is not None or reuse:
            raise InputError(f"{source}: is a folder, and --out and --reuse go with a study file. Name that instead")
        files = files_at(source)
        request = request_in_folder(files, parse_overrides(overrides))
    else:
        files = files_at(out or default_folder(Path(source)))
        request = request_in_file(Path(source), parse_overrides(overrides), sources_of(reuse))
    if to:
        to = _checked_target(to)
        check_replaceable(to, request.plan.spec, told_runs(files))
    study = ExternalStudy(files, request, print_error, accept_changes)
    with contextlib.nullcontext() if is_folder else offering_reuse(), study.opened() as search:
        trials = search.ask()
    spec, state = search.plan.spec, search.manifest.state
    table, outputs = table_of(spec, trials), list(headings(spec)[1].values())
    if to:
        try:
            save(str(to), _encoded(table, to.suffix.lower() == ".xlsx"))
        except InputError as error:
            raise InputError(str(error).replace("--out", "--to")) from None
    if as_json:
        runs = [{"run": t.run, "seed": t.seed, "x": search.plan.space.named(t.x), "purpose": t.purpose} for t in trials]
        print_json({"folder": files.location, "state": state, "file": to and str(to), "outputs": outputs, "runs": runs})
    elif to is None:
        sys.stdout.write(_encoded(table, False).decode("utf-8-sig"))
    elif trials:
        kind = "" if any(trial.in_budget for trial in trials) else " The search has ended, and these judge its answer."
        print_line(f"Wrote {counted(len(trials), 'run')} to {to}.{kind}")
        print_line(f"Add {'the columns' if len(outputs) > 1 else 'a column'} {', '.join(outputs) or 'status'}, then:")
        print_line(f"  {shlex.join(['grsm', 'tell', files.location, str(to)])}")
    else:
        print_line("No run is due: the study has ended.\n")
        _print_summary(files)
    raise typer.Exit(int(state == "failed"))


def _checked_target(to: Path) -> Path:
    if to.expanduser().is_dir() or to.suffix.lower() not in (".csv", ".xlsx", ".txt", ""):
        raise InputError(f"--to: cannot write the table as {to}. Name a file that ends in .csv or .xlsx")
    return to.expanduser()


def _encoded(table: "pa.Table", as_excel: bool) -> bytes:
    from grsm_dist.reporting.export import as_csv, as_workbook

    if as_excel:
        return as_workbook({"runs": table}, [])
    content = as_csv("runs", table, [])
    return content if content.isascii() else b"\xef\xbb\xbf" + content  # Without this mark Excel does not read UTF-8.


def tell(folder: Folder, table: Done, sheet: Sheet = None, as_json: Json = False) -> None:
    """Store the results in a table that `ask` wrote and you have filled in."""
    from grsm_dist.driver.external import ExternalStudy, request_in_folder
    from grsm_dist.driver.told_table import Results
    from grsm_dist.store.files import files_at

    files = files_at(folder)
    results = Results(table, request_in_folder(files).plan.spec, sheet)
    with ExternalStudy(files, None, print_error).opened() as search:
        told = results.tell(search)
    state, due = search.manifest.state, len(search.pending)
    if as_json:
        print_json({"folder": folder, "state": state, "due": due, **dataclasses.asdict(told)})
    else:
        _print_told(told)
        if due:
            command = shlex.join(["grsm", "ask", folder, "--to", "todo.csv"])
            print_line(f"{counted(due, 'run is', 'runs are')} due:\n  {command}")
        else:
            print_line("The study has ended.\n")
            _print_summary(files)
    if told.refused:
        print_error(f"Error: {table}: {counted(len(told.refused), 'row was', 'rows were')} refused.")
        for line in _lines(told.refused):
            print_error(line)
    raise typer.Exit(InputError.exit_code if told.refused else int(state == "failed"))


def _print_told(told: "Told") -> None:
    failed = f", {told.failed:,} as failed" * bool(told.failed)
    repeated = f" {counted(told.repeated, 'row was', 'rows were')} stored already." * bool(told.repeated)
    print_line(f"Stored {counted(told.stored, 'run')}{failed}.{repeated}")
    if told.unfilled:
        print_line(
            f"Left {counted(len(told.unfilled), 'row')} for later. If a run failed, write `failed` as its output."
        )
        for line in _lines(told.unfilled):
            print_line(line)
    for note in told.notes:
        print_line(f"Note: {note}")


def _lines(rows: Sequence["Unused"]) -> list[str]:
    """One for each reason."""
    by_reason = defaultdict(list)
    for row in rows:
        by_reason[row.reason].append(row.place if row.run is None else f"{row.place} (run {row.run})")
    lines = []
    for reason, places in by_reason.items():
        more = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
        lines.append(f"  {', '.join(places[:3])}{more}: {reason}")
    more = f"  and {len(lines) - _MOST_SHOWN:,} more, which --json lists"
    return lines[:_MOST_SHOWN] + [more] * (len(lines) > _MOST_SHOWN)


def _print_summary(files: "Files") -> None:
    from grsm_dist.cli.summary_view import print_summary
    from grsm_dist.results.summary import summarise
    from grsm_dist.store.reader import read_study

    print_summary(summarise(read_study(files, brief=True)))
