"""The `grsm` command. Each module in `commands` registers its own, and imports what is heavy only when it runs."""

import signal
import sys
from typing import Annotated

import typer

from grsm_dist.cli.commands import analyze, ask, audit, check, explain, init, reports, run, status, submit, sweep
from grsm_dist.cli.options import Verbose
from grsm_dist.cli.output import print_error, print_json
from grsm_dist.errors import GrsmError


def build() -> typer.Typer:
    app = typer.Typer(
        help="Find the inputs that minimise one output of a stochastic simulator while its others meet constraints.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in (init, check, run, sweep, ask, status, explain, reports, audit, submit, analyze):
        module.register(app)
    return app


def main() -> None:
    try:
        build()(prog_name="grsm")
    except GrsmError as error:
        print_error(f"Error: {error}")
        if "--json" in sys.argv:
            print_json({"error": str(error)})
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"grsm-dist {metadata.version('grsm-dist')}")
        raise typer.Exit


def _options(
    verbose: Verbose = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass
