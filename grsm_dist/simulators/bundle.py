"""A simulator's source and data as bytes, ready to be hashed, stored or shipped."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

CLOSURE = "<python>"
"""The module part of the entry of a function that was handed over as an object."""
SOURCE = "function.txt"
"""Stands among such a function's files, and holds its source for people to read."""


def place_of(name: str) -> str:
    """Where a file stands in the copy: at its relative path, or at the top if it is outside the study file's folder."""
    path = Path(os.path.normpath(name))
    return path.name.removeprefix("..") if path.is_absolute() or ".." in path.parts else path.as_posix()


@dataclass(frozen=True)
class Code:
    entry: str
    """`file.py:name`, with the file among `contents`, or `package.module:name`, or a command, quoted."""
    contents: dict[str, bytes] = field(default_factory=dict)
    """By path, relative to the folder that the code is unpacked in."""
    data: tuple[str, ...] = ()
    """The paths that each run finds in its working folder."""
    executable: tuple[str, ...] = ()

    @cached_property
    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in sorted(self.contents.items())}

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps([self.entry, self.hashes, sorted(self.data)]).encode()).hexdigest()[:16]

    def unpack(self, root: Path) -> None:
        for name, content in self.contents.items():
            path = root / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            # Runs share these files, and none may change what the next one sees.
            path.chmod(0o555 if name in self.executable else 0o444)
