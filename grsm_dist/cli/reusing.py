"""Gives the refusal of a changed study the command that asks the new question with its runs."""

import contextlib
import itertools
import shlex
import sys
from collections.abc import Iterator

from grsm_dist.errors import DifferentStudyError


@contextlib.contextmanager
def offering_reuse(instead: list[str] | None = None) -> Iterator[None]:
    """The command is the one that was typed, unless that cannot begin a study and these words stand `instead`."""
    try:
        yield
    except DifferentStudyError as error:
        words, kept = iter(instead or sys.argv[1:]), []
        for word in words:
            if word == "--out":
                next(words, None)
            elif not word.startswith("--out="):
                kept.append(word)
        if ("--reuse", error.folder) not in itertools.pairwise(kept):
            kept += ["--reuse", error.folder]
        raise error.offering(shlex.join(["grsm", *kept, "--out", error.new_folder])) from None
