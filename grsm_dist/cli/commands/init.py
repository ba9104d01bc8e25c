"""`grsm init`."""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from grsm_dist.cli.options import Json
from grsm_dist.cli.output import print_json, print_line
from grsm_dist.errors import InputError

_NAMES = ("study.toml", "simulator.py")


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path(), as_json: Json = False
) -> None:
    """Write a study file and a small simulator, which run as they are."""
    paths = [folder / name for name in _NAMES]
    for path in paths:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: exists already, and was left as it is. Name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            path.write_bytes((resources.files("grsm_dist.cli") / "starter" / path.name).read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"files": [str(path) for path in paths]})
    else:
        command = shlex.join(["grsm", "run", str(paths[0]), "--out", str(folder / "runs" / "first")])
        print_line(f"Wrote {paths[0]} and {paths[1]}. To run the study:\n  {command}")
