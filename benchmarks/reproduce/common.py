"""What the parts share: stored studies in, Markdown out."""

from collections.abc import Iterable, Sequence
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def points(rows) -> list[dict[str, float]]:
    """The `x_` columns of a study's table, as a simulator takes them."""
    return rows.filter(regex="^x_").rename(columns=lambda name: name[2:]).to_dict("records")


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"### {title}", "", *lines, ""])
