"""`grsm analyze`: the classic analysis of an experiment that is already done."""

import csv
import dataclasses
import os
from pathlib import Path
from typing import Annotated

import typer

from grsm_dist.cli.options import Json
from grsm_dist.cli.output import print_json, print_line
from grsm_dist.errors import InputError, blaming

Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, if more than one holds a table.")
]


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA", help="A study folder, or a table with one row for each run: CSV, TSV, Excel or Parquet."
        ),
    ],
    response: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The column to explain; by default the objective, or the last column of numbers."
        ),
    ] = None,
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="The columns that were varied; by default the other numbers.")
    ] = None,
    order: Annotated[
        int | None, typer.Option(metavar="1|2", help="The polynomial's order; by default 2 if the design allows it.")
    ] = None,
    block: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that labels blocks, such as days or batches.")
    ] = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Fit and analyse a finished experiment: tests, the stationary point and the path to follow."""
    from grsm_dist.cli.experiment_view import print_analysis
    from grsm_dist.doe.columns import read_experiment
    from grsm_dist.doe.model import fit_model
    from grsm_dist.doe.summary import summarise

    # As in a CSV header, double quotes protect a name that holds a comma.
    names = None if inputs is None else next(csv.reader([" ".join(inputs.split())], skipinitialspace=True))
    if "://" in data or os.path.isfile(os.path.join(data, "study.json")):
        if sheet is not None:
            raise InputError(f"{data}: is a study folder, and has no sheets. Leave out --sheet")
        _analyze_study(data, response, names, order, block, as_json)
        return
    summary = summarise(fit_model(read_experiment(Path(data), response, names, block, sheet), order))
    if as_json:
        print_json(summary)
    else:
        print_analysis(summary)


def _analyze_study(
    folder: str, response: str | None, inputs: list[str] | None, order: int | None, block: str | None, as_json: bool
) -> None:
    from grsm_dist.cli.experiment_view import print_analysis, print_scenarios
    from grsm_dist.doe.model import fit_model
    from grsm_dist.doe.summary import summarise
    from grsm_dist.results.answer import answer_of
    from grsm_dist.results.experiment import experiment_of, response_of
    from grsm_dist.results.scenarios import scenarios_of
    from grsm_dist.store.files import files_at
    from grsm_dist.store.reader import read_study

    study, scenarios = read_study(files_at(folder), brief=True), None
    with blaming(folder):
        response = response_of(study, response)
        if study.spec.method["name"] == "design":
            scenarios = scenarios_of(study, answer_of(study), response)
        try:
            summary = summarise(fit_model(experiment_of(study, response, inputs, block), order))
        except InputError as error:
            # A few scenarios are worth comparing although they determine no polynomial.
            if scenarios is None or (inputs, order, block) != (None, None, None):
                raise
            summary = {"response": response, "coefficients": None, "notes": [f"No model was fitted. {error}."]}
    if as_json:
        print_json(summary | {"scenarios": scenarios and dataclasses.asdict(scenarios)})
        return
    if scenarios:
        print_scenarios(scenarios)
        print_line()
    if summary["coefficients"]:
        print_analysis(summary)
    else:
        print_line(summary["notes"][0])
