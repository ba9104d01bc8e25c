"""The comparison of a design's points in words and cells, which the terminal and the report share."""

from grsm_dist.formatting import counted, output_text, value_text
from grsm_dist.results.scenarios import Difference, Scenarios

_MOST_INPUTS = 8


def rows(scenarios: Scenarios, most: int) -> list[list[str]]:
    """A heading, and the first `most` points."""
    points = scenarios.points[:most]
    inputs = [name for name in points[0].x if len({point.x[name] for point in scenarios.points}) > 1]
    inputs = inputs if len(inputs) <= _MOST_INPUTS else []
    outputs = list(dict.fromkeys(name for point in points for name in point.y))
    table = [["", *inputs, *outputs, "runs", "difference", "95% interval", ""]]
    for point in points:
        x = (value_text(point.x[name], 5) for name in inputs)
        y = (output_text(point.y[name]) if name in point.y else "" for name in outputs)
        remarks = ["misses a constraint"] * bool(point.y and not point.feasible)
        remarks += [f"{point.failed:,} failed"] * bool(point.failed)
        table.append([point.name, *x, *y, f"{point.runs:,}", *_cells(point.difference), "; ".join(remarks)])
    return table


def _cells(difference: Difference | None) -> list[str]:
    if difference is None or difference.estimate is None:
        return ["", ""]
    low, high = difference.low, difference.high
    interval = "" if low is None or high is None else f"{output_text(low)} to {output_text(high)}"
    return [output_text(difference.estimate), interval]


def sentences(scenarios: Scenarios, most: int) -> list[str]:
    first, *others = scenarios.points
    found = [scenarios.remark] * bool(scenarios.remark)
    found += [f"The first {most:,} are shown, and --json has all."] * (len(scenarios.points) > most)
    if not others:
        return found
    how = "seed by seed" if scenarios.paired else "on independent seeds"
    found.append(f"Each difference is of {scenarios.output}, from {first.name}, {how}.")
    ends = [(gap.low, gap.high) for point in others if (gap := point.difference) and gap.low is not None]
    if not ends:
        return [*found, "One run of a point cannot tell a difference from noise. That takes two replicates or more."]
    found.append("The intervals hold all together, and allow for the choice of the best.")
    if unclear := len(others) - sum(high is not None and (low > 0 or high < 0) for low, high in ends):
        found.append(f"{counted(unclear, 'point')} cannot be told from {first.name}.")
    if any(point.failed for point in scenarios.points):
        found.append("Failed runs are left out, which may flatter their points.")
    return found
