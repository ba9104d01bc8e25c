"""Temporary changes to this process's environment variables."""

import contextlib
import os
from collections.abc import Iterator, Mapping, MutableMapping

Changes = Mapping[str, str | None]
"""A value of None removes the variable."""


def apply(changes: Changes, variables: MutableMapping[str, str]) -> None:
    for name, value in changes.items():
        if value is None:
            variables.pop(name, None)
        else:
            variables[name] = value


@contextlib.contextmanager
def environment(changes: Changes) -> Iterator[Changes]:
    """Makes the changes for the length of the context, and gives those that would undo them."""
    undo = {name: os.environ.get(name) for name in changes}
    apply(changes, os.environ)
    try:
        yield undo
    finally:
        apply(undo, os.environ)
