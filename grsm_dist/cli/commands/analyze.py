"""`grsm analyze`: the classic analysis of an experiment that is already done."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from grsm_dist.cli.options import Json
from grsm_dist.cli.output import print_json


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="One row for each run: CSV, TSV, Excel or Parquet.")],
    response: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column to explain; by default the last column of numbers.")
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
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, if more than one holds a table.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit and analyse a finished experiment: tests, the stationary point and the path to follow."""
    from grsm_dist.cli.experiment_view import print_analysis
    from grsm_dist.doe.columns import read_experiment
    from grsm_dist.doe.model import fit_model
    from grsm_dist.doe.summary import summarise

    # As in a CSV header, double quotes protect a name that holds a comma.
    names = None if inputs is None else next(csv.reader([" ".join(inputs.split())], skipinitialspace=True))
    summary = summarise(fit_model(read_experiment(data, response, names, block, sheet), order))
    if as_json:
        print_json(summary)
    else:
        print_analysis(summary)
