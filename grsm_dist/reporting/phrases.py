"""A summary in sentences and table cells, which the terminal, the notebook and the report share."""

from grsm_dist.formatting import counted, digits_for, number, value_text
from grsm_dist.results.answer import Answer
from grsm_dist.results.summary import Spread, Summary
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.store.rows import CONFIRMATION, POSTREPLICATE, VERIFICATION

_STANDINGS = {
    "holds": "holds: the whole interval meets it",
    "likely": "likely: the mean meets it, but the interval crosses the bound",
    "doubtful": "doubtful: the mean misses it, though the interval crosses the bound",
    "violated": "violated: the whole interval misses it",
}
_WITHOUT_INTERVAL = {"likely": "likely: the estimate meets it", "doubtful": "doubtful: the estimate misses it"}


def progress_sentence(summary: Summary) -> str:
    searches = f"{summary.ended:,} of {counted(summary.macroreplicates, 'macro-replicate')} ended"
    return f"{summary.state.capitalize()}: {searches}, {counted(summary.runs, 'run')} made."


def goal(summary: Summary) -> str:
    if summary.method == "none":
        return "The start point"
    if summary.best and summary.best.verification and summary.best.verification.moved_from:
        return f"A safer point near the best found by {summary.method} to {summary.sense} {summary.objective}"
    best = "The best point found" if summary.state in ("finished", "failed") else "The best point so far"
    return f"{best} by {summary.method} to {summary.sense} {summary.objective}"


def source_sentence(summary: Summary, best: Answer) -> str:
    if best.source == VERIFICATION:
        runs = counted(best.replicates, "fresh run")
        return (
            f"Means of {runs} at this point, made to verify it. The intervals allow for stopping once they looked good."
        )
    if best.source == CONFIRMATION:
        return f"Means of {counted(best.replicates, 'fresh run')}, made after this point was chosen."
    if best.source == POSTREPLICATE:
        flattered = " It was chosen on these runs, which flatters it." if summary.ended > 1 else ""
        return f"Means of {counted(best.replicates, 'fresh run')} that the search never saw.{flattered}"
    return "These are the search's own estimates, which tend to flatter the point. No fresh run has checked them."


def input_text(value: Value, given: Input) -> str:
    """Fine enough to show a hundredth of the input's step, however far from zero it is."""
    if not isinstance(value, float) or given.choices or given.fixed:
        return value_text(value, 15)
    return number(value, max(6, digits_for(value, given.half_width * (value if given.logged else 1) / 10)))


def output_cells(best: Answer) -> list[tuple[str, str, str]]:
    """Each output's name, mean and interval."""
    cells = []
    for name, mean in best.y.items():
        interval = best.intervals.get(name)
        digits = digits_for(mean, interval and max(interval[1] - mean, mean - interval[0]))
        cells.append((name, number(mean, digits), " to ".join(number(end, digits) for end in interval or ())))
    return cells


def constraint_cells(best: Answer) -> list[tuple[str, str]]:
    words = _STANDINGS if best.intervals else _WITHOUT_INTERVAL
    if best.failed:
        failed = f"{counted(best.failed, 'fresh run')} failed"
        words = {
            "holds": "holds: the whole interval meets it, with each failed run counted against it",
            "likely": f"likely: the mean meets it, but {failed}",
            "doubtful": f"doubtful: {failed}, and nothing shows that it is met",
            "violated": _STANDINGS["violated"],
        }
    return [(constraint, words[standing]) for constraint, standing in best.constraints.items()]


def spread_sentence(spread: Spread, constrained: bool) -> str:
    source = "post-replicates" if spread.fresh else "the searches' own estimates"
    feasible = f"; {spread.feasible:,} of them meet every constraint on those" if constrained else ""
    failed = f" That leaves out {counted(spread.failed, 'failed run')}." * bool(spread.failed)
    return f"Over {spread.count:,} final points, by {source}{feasible}.{failed}"


def choice_sentences(spread: Spread) -> list[str]:
    return [f"Searches that ended at each {name}: {_listed(counts)}." for name, counts in spread.choices.items()]


def verdict_sentences(best: Answer) -> list[str]:
    if best.kkt is None:
        return []
    sentences = [f"Optimality test: {best.verdict}. {best.kkt['reason']}"]
    for entry in best.kkt.get("multipliers") or ():
        value, low, high = (
            "unknown" if entry[key] is None else number(entry[key], 4) for key in ("value", "low", "high")
        )
        sentences.append(f"Multiplier of {entry['constraint']}: {value} ({low} to {high}).")
    return sentences


def remarks(summary: Summary) -> list[str]:
    """Why the searches stopped, and all that went wrong."""
    lines = []
    if summary.stops and summary.method != "none":
        lines.append(f"Why the searches stopped: {_listed(summary.stops)}.")
    if summary.ended > 1 and summary.verdicts:
        lines.append(f"Verdicts of the optimality test: {_listed(summary.verdicts)}.")
    lines += [f"{counted(count, 'search', 'searches')}: {reason}" for reason, count in summary.troubles.items()]
    if summary.failed_attempts:
        still = f"{counted(summary.failed_runs, 'run')} had no good attempt"
        lines.append(f"Failed attempts: {_listed(summary.failed_attempts)}; {still}. See the `error` column of runs.")
    lines += [f"{fault}. Resuming mends it." for fault in summary.faults]
    return [*lines, summary.error] if summary.error else lines


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{word} {count:,}" for word, count in counts.items())
