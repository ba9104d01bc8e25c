"""A table as CSV."""

import io

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from grsm_dist.analysis.formatting import counted

_NEEDS_GUARD = r"^(?:\s*[=+\-@]|['\t\r])"
"""Text that a spreadsheet would run as a formula, quoted or not. Text that begins with the guard gets one too, so
that taking one off always gives back the original."""


def as_csv(name: str, table: pa.Table, notes: list[str]) -> bytes:
    """Adds to `notes`. The headings need no guard, since `x_`, `y_` or `se_` comes before each of a user's names."""
    guarded = 0
    for place, column in enumerate(table.columns):
        if column.type == pa.string():
            risky = pc.match_substring_regex(column, _NEEDS_GUARD)
            if count := pc.sum(risky).as_py():
                guarded += count
                safe = pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
                table = table.set_column(place, table.field(place), safe)
    if guarded:
        notes.append(f"{name}: put ' before {counted(guarded, 'text')} that a spreadsheet could take for a formula.")
    content = io.BytesIO()
    pyarrow.csv.write_csv(table, content)
    return content.getvalue()
