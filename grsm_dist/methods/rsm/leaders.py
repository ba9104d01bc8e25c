"""The best centres of a search, and the final choice among them (section 6)."""

import numpy as np

from grsm_dist.methods.base import Asking, History, Search
from grsm_dist.methods.rsm.state import Leader, Span, objectives, simulate


def ranked(leaders: tuple[Leader, ...], centre: Span, most: int, history: History) -> tuple[Leader, ...]:
    """The `most` best once `centre` is counted. Runs at a point that is already among them join its mean."""
    values = objectives(centre, history)
    same = (history.points[[leader.run for leader in leaders]] == history.points[centre[0]]).all(axis=1)
    entries = [leader.joined(values) if again else leader for leader, again in zip(leaders, same, strict=True)]
    if not same.any():
        entries.append(Leader(run=centre[0], runs=len(values), mean=float(values.mean())))
    return _best_first(entries)[:most]


def retried(leaders: tuple[Leader, ...], final_runs: int, search: Search) -> Asking[tuple[Leader, ...]]:
    """Simulates again as many leaders as can have two runs each, and ranks those by all their runs.

    The others drop out: luck still flatters their means, and would put them first.
    """
    finalists = leaders[: search.remaining // 2]
    each = min(final_runs, search.remaining // len(finalists))
    points = search.history.points[[leader.run for leader in finalists]]
    first, _ = yield from simulate(np.repeat(points, each, axis=0), "finalist", search)
    spans = [(first + place * each, first + (place + 1) * each) for place in range(len(finalists))]
    return _best_first(
        [leader.joined(objectives(span, search.history)) for leader, span in zip(finalists, spans, strict=True)]
    )


def _best_first(leaders: list[Leader]) -> tuple[Leader, ...]:
    return tuple(sorted(leaders, key=lambda leader: leader.mean))
