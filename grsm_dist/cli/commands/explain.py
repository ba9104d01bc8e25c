"""`grsm explain`."""

import dataclasses
from typing import Annotated

import typer

from grsm_dist.cli.options import Folder, Json
from grsm_dist.cli.output import print_error, print_json, print_line, print_table


def register(app: typer.Typer) -> None:
    app.command()(explain)


def explain(
    folder: Folder,
    tolerance: Annotated[
        float | None,
        typer.Option("--tolerance", metavar="X", help="The change of the objective that matters; about 1% by default."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say which inputs matter, how far each may move, and what each constraint costs. It makes no new run."""
    from grsm_dist.reporting import assurance, phrases
    from grsm_dist.reporting import explanation as wording
    from grsm_dist.results import explain as explaining
    from grsm_dist.results.summary import WITHOUT_SEARCH, summarise
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    study = read_study(files_at(folder), brief=True)
    summary = summarise(study)
    found = explaining.explain(study, summary.best, tolerance)
    for fault in study.faults:
        print_error(f"Warning: {fault}, so rows are missing. Resuming mends it.")
    if as_json:
        print_json({"folder": folder, "state": study.state, **dataclasses.asdict(found)})
        return
    print_line(f"{folder}. {phrases.progress_sentence(summary)}")
    if summary.best is None:
        print_line("\nThere is no answer to explain: no search has a point with a value.")
        return
    gain = wording.gain_sentences(found) if summary.method not in WITHOUT_SEARCH else []
    for sentences in (assurance.cautions(summary.best, summary.confidence), gain):
        if sentences:
            print_line("\n" + "\n".join(sentences))
    for part in wording.parts_of(found, study.spec):
        print_line(f"\n{part.title}. {part.introduction}".rstrip() if part.title else "")
        if part.rows:
            cells = ([f"{value} ({more})" if more else value for value, more in row] for row in part.rows)
            print_table([part.heading, *cells])
        for sentence in part.sentences:
            print_line(sentence)
    if caveats := wording.caveats(found):
        print_line("\n" + "\n".join(caveats))
