"""`grsm sweep`: the trade-off between the objective and one constraint's bound."""

import contextlib
import dataclasses
import shlex
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from grsm_dist.cli.options import AcceptChanges, Address, Inline, Json, Reuse, Set, StudyFile, Verbose, Workers
from grsm_dist.cli.output import print_error, print_json, print_line, print_table
from grsm_dist.cli.reusing import offering_reuse
from grsm_dist.errors import InputError
from grsm_dist.formatting import counted, number, value_text
from grsm_dist.spec.reading import parse_overrides

if TYPE_CHECKING:
    from grsm_dist.driver.progress import Observer
    from grsm_dist.results.sweep import Sweep, SweepPoint
    from grsm_dist.store.sweep import Stage

Bound = Annotated[
    list[str],
    typer.Option("--bound", metavar="OUTPUT=V,V,…", help="The values of that output's bound.", show_default=False),
]
Out = Annotated[
    str | None,
    typer.Option("--out", metavar="DIR", help="The sweep's folder; by default runs/, the file's name and -sweep."),
]
_PLOT = "sweep.svg"
_WORST_FIRST = "violated", "doubtful", "likely", "holds"


def register(app: typer.Typer) -> None:
    app.command()(sweep)


def sweep(
    file: StudyFile,
    bound: Bound,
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
    """Find the best point for each of several values of one constraint's bound, on shared runs."""
    from grsm_dist.driver.request import default_folder, from_file
    from grsm_dist.driver.reuse.sources import sources_of
    from grsm_dist.driver.signals import Stopped
    from grsm_dist.driver.sweep import run_sweep
    from grsm_dist.execution.backends import Backend
    from grsm_dist.reporting.destination import inside, save
    from grsm_dist.reporting.plots.sweep import sweep_svg
    from grsm_dist.reporting.progress_bar import showing_progress
    from grsm_dist.results.sweep import sweep_of
    from grsm_dist.spec.sweeps import parse_sweep
    from grsm_dist.store.files import files_at

    if len(bound) > 1:
        raise InputError("--bound: a sweep moves one bound. Give its values together, as in fill_rate=0.85,0.9,0.95")
    request = from_file(file, parse_overrides(overrides), reuse=sources_of(reuse))
    bounds, backend = parse_sweep(bound[0], request.plan.spec.objective), Backend(workers, address, inline)
    files = files_at(folder := out or f"{default_folder(file)}-sweep")

    @contextlib.contextmanager
    def watching(stage: "Stage", place: int, count: int) -> Iterator["Observer"]:
        print_error(f"Stage {place} of {count}: {dataclasses.replace(bounds[0], bound=stage.bound)}")
        with showing_progress(bar=not inline) as observer:
            yield observer

    try:
        with offering_reuse(), contextlib.redirect_stdout(sys.stderr):
            record = run_sweep(request, bounds, files, backend, watching, _warn, accept_changes)
    except Stopped as stop:
        stored = " Every run that had ended is stored." * stop.stored
        print_error(f"Stopped.{stored} To continue:\n  {shlex.join(['grsm', *sys.argv[1:]])}")
        if as_json:
            print_json({"folder": folder, "state": "interrupted"})
        raise typer.Exit(128 + stop.number) from None
    found = sweep_of(files, record)
    save(plot := inside(folder, _PLOT), sweep_svg(found))
    if as_json:
        print_json(vars(found) | {"state": found.state, "plot": plot, "points": list(map(_fields, found.points))})
    else:
        _print_sweep(found, plot)
    raise typer.Exit(int(found.state == "failed"))


def _warn(text: str) -> None:
    print_error(f"Warning: {text}")


def _fields(point: "SweepPoint") -> dict[str, Any]:
    answer = dataclasses.asdict(point.best) if point.best else {"x": None, "y": None}
    folder = point.summary and point.summary.folder
    return {"bound": point.constraint.bound, "state": point.state, "folder": folder, **answer}


def _print_sweep(found: "Sweep", plot: str) -> None:
    from grsm_dist.reporting import assurance, phrases

    reused = f", and {found.reused:,} reused" * bool(found.reused)
    spent = f"{found.spent:,} of them from the budget of {found.budget:,}"
    print_line(f"{found.folder}. {found.state.capitalize()}: {counted(found.runs, 'run')} made, {spent}{reused}.")
    answers = [point.best for point in found.points if point.best]
    moved, inputs = found.points[0].constraint.output, list(answers[0].x) if answers else []
    rows, sources, cautions = [["bound", found.objective, "95% interval", moved, "constraints", *inputs]], set(), []
    for point in found.points:
        cells = [""] * 3 + ["not reached" if point.state == "unfinished" else point.state] + [""] * len(inputs)
        if point.best and point.summary:
            shown = {name: own for name, *own in phrases.output_cells(point.best)}
            mean, interval = shown.get(found.objective, ("", ""))
            values = [value_text(value, 6) for value in point.best.x.values()]
            cells = [
                mean + "*" * (not point.best.replicates),
                interval,
                shown.get(moved, [""])[0],
                _standing(point),
                *values,
            ]
            sources.add(bool(point.best.replicates))
            told = [*assurance.cautions(point.best, point.summary.confidence), *point.summary.troubles]
            cautions += [f"At {number(point.constraint.bound, 12)}: {text}" for text in told]
        rows.append([str(point.constraint), *cells])
    print_line(f"\nThe best points found to {found.sense} {found.objective}:")
    print_table(rows, right=[1, 3])
    notes = ["Outputs are means of fresh runs at each point, which its search never saw."] * (True in sources)
    notes += ["* The search's own estimate, which tends to flatter the point."] * (False in sources)
    notes += ["The time limit ended the sweep early. Give the same command to go on."] * (found.state == "unfinished")
    folders = [point.summary.folder for point in found.points if point.summary]
    print_line("\n" + "\n".join([*notes, *cautions, f"Wrote {plot}"]))
    print_line(f"Each value is a study of its own, as in: {shlex.join(['grsm', 'report', folders[0]])}")


def _standing(point: "SweepPoint") -> str:
    """That of the constraint which stands worst."""
    if point.state in ("infeasible", "failed") or not point.best:
        return point.state
    worst = min(point.best.constraints.values(), key=_WORST_FIRST.index, default="doubtful")
    return ("verified" if point.best.verified else worst) + ", so far" * (point.state == "unfinished")
