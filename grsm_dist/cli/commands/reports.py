"""`grsm report`, `compare` and `export`: the commands that write a file about finished or running studies."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_error, print_json, print_line, print_table
from grsm_dist.cli.watching import Watch, looks_at

if TYPE_CHECKING:
    from grsm_dist.results.comparison import Comparison
    from grsm_dist.store.files import Files
    from grsm_dist.store.reader import Snapshot

_REPORT, _COMPARISON = "report.html", "comparison.html"
_SLOW_ROWS = 50_000
_RELOAD_SECONDS = 5


def register(app: typer.Typer) -> None:
    for command in (report, compare, export):
        app.command()(command)


def report(
    folder: Folder,
    out: Annotated[
        str | None, typer.Option("--out", metavar="PATH", help=f"The page; by default {_REPORT} in the study folder.")
    ] = None,
    watch: Watch = False,
    as_json: Json = False,
) -> None:
    """Write a study's answer, and how it got there, as one HTML page."""
    from grsm_dist.reporting.destination import inside, page_location, save
    from grsm_dist.reporting.pages import report_page
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    files, asked = files_at(folder), inside(folder or ".", _REPORT) if out is None else out
    if watch:
        study = _follow(files, page := page_location(asked, _REPORT))
    else:
        study = read_study(files)
        save(page := page_location(asked, _REPORT), report_page(study).encode())
    if as_json:
        print_json({"folder": folder, "state": study.state, "page": page})
    else:
        print_line(f"Wrote {page}")


def _follow(files: "Files", page: str) -> "Snapshot":
    """Writes the page whenever the study has changed. The last one, however this ends, does not reload itself."""
    from grsm_dist.reporting.destination import save
    from grsm_dist.reporting.pages import report_page

    study, reloading = None, False
    try:
        for look in looks_at(files):
            first, study = study is None, look.study
            # An interrupted study may be taken up again, and a page that has stopped reloading would not show it.
            running = study.state not in ("finished", "failed")
            save(page, report_page(study, _RELOAD_SECONDS if running else None).encode())
            reloading = running
            if first and running:
                where = f"Open {page} in a browser." if "://" not in page else "For a page on this machine, give --out."
                print_error(f"Following the study until it ends, or you press Ctrl-C. {where}")
    finally:
        if study and reloading:
            save(page, report_page(study).encode())
    assert study is not None
    return study


def compare(
    folders: Annotated[
        list[str], typer.Argument(metavar="DIR...", help="The study folders. The others are set against the first.")
    ],
    out: Annotated[str, typer.Option("--out", metavar="PATH", help="The page.")] = _COMPARISON,
    as_json: Json = False,
) -> None:
    """Set studies of one problem side by side, on one HTML page."""
    from grsm_dist.reporting.comparison import cautions
    from grsm_dist.reporting.destination import page_location, save
    from grsm_dist.reporting.pages import comparison_page
    from grsm_dist.results import comparison as comparing
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    page = page_location(out, _COMPARISON)
    studies = [read_study(files_at(folder)) for folder in folders]
    comparison = comparing.compare(studies)
    save(page, comparison_page(studies, comparison).encode())
    if as_json:
        print_json({"page": page, **dataclasses.asdict(comparison), "cautions": cautions(studies, comparison)})
    else:
        _print(comparison, cautions(studies, comparison))
        print_line(f"\nWrote {page}")


def _print(comparison: "Comparison", cautions: list[str]) -> None:
    from grsm_dist.reporting.comparison import final_cells, findings

    studies = comparison.studies
    print_line("Over each study's final points, with 95% intervals:")
    rows = [
        ["", *(study.name for study in studies)],
        ["method", *(study.method for study in studies)],
        ["searches ended", *(f"{study.ended:,}" for study in studies)],
        ["values from", *("fresh runs" if study.fresh else "own estimates" for study in studies)],
    ]
    for quantity, cells in final_cells(comparison).items():
        rows.append([quantity, *(f"{value} ({interval})" if interval else value for value, interval in cells)])
    print_table(rows)
    print_line("\n" + "\n".join([*findings(comparison), *cautions]))


def export(
    folder: Folder,
    out: Annotated[str, typer.Option("--out", metavar="PATH", help="A folder for CSV files, or a file ending .xlsx.")],
    as_json: Json = False,
) -> None:
    """Write a study's tables as CSV files, or as one Excel workbook."""
    from grsm_dist.formatting import counted
    from grsm_dist.reporting import export as exporting
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    study = read_study(files_at(folder))
    if exporting.is_workbook(out) and len(study.runs) > _SLOW_ROWS:
        print_error(f"Writing {len(study.runs):,} rows for Excel takes a while. CSV is far quicker.")
    exported = exporting.export(study, out)
    if as_json:
        print_json(dataclasses.asdict(exported))
        return
    rows = ", ".join(f"{counted(count, 'row')} of {name}" for name, count in exported.rows.items())
    print_line("\n".join([f"Wrote {', '.join(exported.files)}: {rows}.", *exported.notes]))
