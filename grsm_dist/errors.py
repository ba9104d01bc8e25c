"""Every error that is meant for a user. Each is shown as a message, without a traceback of ours."""

import contextlib
from collections.abc import Iterator


class GrsmError(Exception):
    """The root of all errors that grsm-dist raises."""

    exit_code = 1


class InputError(GrsmError):
    """A mistake in a study file, a flag, an argument or the choice of folder."""

    exit_code = 2


class SimulatorError(GrsmError):
    """The simulator failed in a way that leaves nothing to go on with."""


class StoreError(GrsmError):
    """The study folder could not be read or written."""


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
