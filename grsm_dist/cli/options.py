"""The arguments and flags that several commands share."""

import logging
from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="FILE", help="The study file.", show_default=False)]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="The study folder.", show_default=False)]
Out = Annotated[
    str | None, typer.Option("--out", metavar="DIR", help="The study folder; by default runs/ and the file's name.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in study.budget=400.")
]
Reuse = Annotated[
    list[str] | None,
    typer.Option("--reuse", metavar="PATH", help="Begin with the runs of this study folder or table, at no cost."),
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="The most runs in flight; by default every slot.")
]
Address = Annotated[str | None, typer.Option("--address", metavar="HOST:PORT", help="Join this Ray cluster.")]
Inline = Annotated[bool, typer.Option("--inline", help="Use no Ray: one run at a time, in this process.")]
AcceptChanges = Annotated[bool, typer.Option("--accept-changes", help="Go on with a changed simulator, and record it.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _show_log(wanted: bool) -> None:
    logger = logging.getLogger("grsm_dist")
    if wanted and not any(isinstance(handler, logging.StreamHandler) for handler in logger.handlers):
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(name)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)


Verbose = Annotated[
    bool, typer.Option("--verbose", callback=_show_log, help="Show the log, with the traceback of any error of ours.")
]
