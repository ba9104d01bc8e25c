"""Every error that is meant for a user. Each is shown as a message, without a traceback of ours."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator


class GrsmError(Exception):
    """The base class of every error that grsm-dist raises for its user. The message says what is wrong.

    It covers a mistake in an argument or a study file, a simulator whose first runs all fail, a folder that cannot be
    read or written, and a cluster that cannot be used. Catch this class: its subclasses are private. A run that fails
    once others have succeeded raises nothing, and is recorded in `Study.runs`.

    Attributes
    ----------
    exit_code : int
        What the `grsm` command exits with: 2 for a mistake in the input or a cluster that cannot be used, else 1.

    Examples
    --------
    >>> from grsm_dist import GrsmError, Study
    >>> try:
    ...     Study.open("runs/absent")
    ... except GrsmError as error:
    ...     print("runs/absent" in str(error))
    True
    """

    exit_code = 1

    def _render_traceback_(self) -> list[str]:
        """IPython and Jupyter show this in place of a traceback."""
        return [f"GrsmError: {self}"]


class InputError(GrsmError):
    """A mistake in a study file, a flag, an argument or the choice of folder."""

    exit_code = 2


class DifferentStudyError(InputError):
    """The folder holds another question, whose runs a new folder could reuse. The caller knows how to ask for that."""

    def __init__(self, message: str, folder: str = "", advice: str = "") -> None:
        super().__init__(message)
        self.folder, self.advice = folder, advice

    @property
    def new_folder(self) -> str:
        """A name beside it that is free."""
        stem = re.sub(r"-\d+$", "", self.folder.rstrip("/") if "://" in self.folder else os.path.normpath(self.folder))
        names = (f"{stem}-{number}" for number in itertools.count(2))
        return next(n for n in names if n != self.folder.rstrip("/") and not os.path.lexists(os.path.expanduser(n)))

    def offering(self, how: str) -> InputError:
        advice = f" {self.advice}" * bool(self.advice)
        return InputError(f"{self}.{advice} To ask the new question with the runs that it has:\n  {how}")


class SimulatorError(GrsmError):
    """The simulator failed in a way that leaves nothing to go on with."""


class StoreError(GrsmError):
    """The study folder could not be read or written."""


class StoreAwayError(StoreError):
    """Storage had a fault that may pass, for longer than we wait. The study can be resumed, and its job requeued."""


class ClusterError(GrsmError):
    """Ray could not be reached, or cannot run this study."""

    exit_code = 2


@contextlib.contextmanager
def blaming(source: object) -> Iterator[None]:
    """Puts the file or key at fault before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
