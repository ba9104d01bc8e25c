"""Results go to standard output, and all else to standard error. Users' text is never read as markup."""

import contextlib
import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from grsm_dist.formatting import printable


def print_line(text: str = "") -> None:
    print(_encodable(printable(text), sys.stdout))


def begin_screen(first: bool) -> None:
    """Makes room for a new version of what was printed: a terminal is cleared, and a file gets a rule."""
    from rich.console import Console

    console = Console()
    if console.is_interactive:
        console.clear()
    elif not first:
        print_line(f"\n{'-' * 40}\n")


def print_table(rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> None:
    """Aligned and indented. The columns in `right` are aligned to the right. No cell is ever cut short."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (gap + row[index] if index in right else row[index] + gap for index, gap in enumerate(gaps))
        print_line(f"  {'   '.join(padded)}".rstrip())


def print_error(text: str) -> None:
    with contextlib.suppress(OSError):  # The terminal may be what has gone.
        print(printable(text), file=sys.stderr)


def print_json(value: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_finite(value), indent=2))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
