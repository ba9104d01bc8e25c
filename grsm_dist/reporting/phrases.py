"""A summary in sentences and table cells, which the terminal, the notebook and the report share."""

import math
from collections.abc import Sequence

from grsm_dist.formatting import counted, digits_for, number, value_text
from grsm_dist.results.answer import Answer, Share
from grsm_dist.results.summary import WITHOUT_SEARCH, Spread, Summary
from grsm_dist.spec.inputs import Input, Value
from grsm_dist.spec.model import Spec
from grsm_dist.store.rows import CONFIRMATION, POSTREPLICATE, VERIFICATION

_MOST_LISTED, _MOST_ALTERNATIVES = 6, 4
_STANDINGS = {
    "holds": "holds: the whole interval meets it",
    "likely": "likely: the mean meets it, but the interval crosses the bound",
    "doubtful": "doubtful: the mean misses it, though the interval crosses the bound",
    "violated": "violated: the whole interval misses it",
}
_WITHOUT_INTERVAL = {"likely": "likely: the estimate meets it", "doubtful": "doubtful: the estimate misses it"}


def progress_sentence(summary: Summary) -> str:
    searches = f"{summary.ended:,} of {counted(summary.macroreplicates, 'macro-replicate')} ended"
    reused = f" and {summary.reused:,} reused" * bool(summary.reused)
    return f"{summary.state.capitalize()}: {searches}, {counted(summary.runs, 'run')} made{reused}."


def question(spec: Spec) -> str:
    objective, rules = spec.objective, [*map(str, spec.objective.bounds), *spec.objective.input_constraints]
    subject = f", subject to {listed(rules, 'constraints')}" if rules else ""
    if spec.method["name"] == "none":
        return f"How good is the start point, if the aim is to {objective.sense} {objective.output}{subject}?"
    free = [name for name, given in spec.inputs.items() if not given.fixed]
    values, verb = ("value", f"{objective.sense}s") if len(free) == 1 else ("values", objective.sense)
    return f"Which {values} of {listed(free, 'inputs')} {verb} {objective.output}{subject}?"


def listed(names: Sequence[str], plural: str) -> str:
    """As in a sentence, or just their number if they are many."""
    if len(names) > _MOST_LISTED:
        return f"{len(names):,} {plural}"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def goal(summary: Summary, aim: bool = True) -> str:
    """Without the `aim` where the question has just been put."""
    to = f" to {summary.sense} {summary.objective}" * aim
    if summary.method == "none":
        return "The start point"
    if summary.method == "design":
        return f"The best of the design's points{to}"
    if summary.best and summary.best.verification and summary.best.verification.moved_from:
        return f"A safer point near the best found by {summary.method}{to}"
    best = "The best point found" if summary.state in ("finished", "failed") else "The best point so far"
    return f"{best} by {summary.method}{to}"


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


def range_text(given: Input) -> str:
    """The values that an input may take."""
    if given.fixed:
        return "fixed"
    if given.choices and not (given.ordered and len(given.choices) > _MOST_LISTED):
        choices = [value_text(choice) for choice in given.choices]
        return ", ".join(choices[:_MOST_LISTED]) + ", …" * (len(choices) > _MOST_LISTED)
    low, high = (number(end, 12) if math.isfinite(end) else None for end in given.bounds)
    if low and high:
        return f"{low} to {high}" + ", log scale" * given.logged
    return f"{low} or more" if low else f"{high} or less" if high else "any"


def place_in_range(value: Value, given: Input) -> float | None:
    """From 0 at the lower bound to 1 at the upper one, if there are both."""
    if not given.ordered or given.fixed or not all(map(math.isfinite, given.bounds)):
        return None
    low, at, high = (math.log(v) if given.logged else v / 2 for v in (given.bounds[0], float(value), given.bounds[1]))
    return (at - low) / (high - low)


def bound_reached(value: Value, given: Input) -> str:
    if not given.ordered or given.fixed or value not in given.bounds:
        return ""
    return f"at its {'lower' if value == given.bounds[0] else 'upper'} bound"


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


def share_text(share: Share) -> str:
    low, high = math.floor(100 * share.low), math.ceil(100 * share.high)
    return f"{share.met:,} of {share.runs:,} single runs meet it (95% interval {low}% to {high}%)"


def alternative_rows(best: Answer) -> list[list[str]]:
    """A row for each input and output, with the answer's own value and then each alternative's."""
    shown = best.alternatives[:_MOST_ALTERNATIVES]
    rows = [[name, *(value_text(x[name], 6) for x in (best.x, *(each.x for each in shown)))] for name in best.x]
    for name, mean, _ in output_cells(best):
        if any(name in each.y for each in shown):
            rows.append([name, mean, *(_estimate_text(each.y.get(name), each.se.get(name)) for each in shown)])
    return [["", "answer", *(f"other {place}" for place in range(1, len(shown) + 1))], *rows]


def alternatives_sentence(best: Answer) -> str:
    count = len(best.alternatives)
    cut = f" The best {_MOST_ALTERNATIVES} are shown." * (count > _MOST_ALTERNATIVES)
    return (
        f"The search also met {counted(count, 'other optimum', 'other optima')}.{cut} The outputs there are its own "
        "estimates, ± one standard error, and not from fresh runs."
    )


def _estimate_text(value: float | None, error: float | None) -> str:
    if value is None:
        return ""
    return number(value, digits_for(value, error)) + (f" ± {number(float(number(error, 2)))}" if error else "")


def spread_sentence(spread: Spread, constrained: bool) -> str:
    source = "post-replicates" if spread.fresh else "the searches' own estimates"
    feasible = f"; {spread.feasible:,} of them meet every constraint on those" if constrained else ""
    failed = f" That leaves out {counted(spread.failed, 'failed run')}." * bool(spread.failed)
    return f"Over {spread.count:,} final points, by {source}{feasible}.{failed}"


def choice_sentences(spread: Spread) -> list[str]:
    return [f"Searches that ended at each {name}: {_tallied(counts)}." for name, counts in spread.choices.items()]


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


def stops_sentence(summary: Summary) -> str:
    return f"Why the searches stopped: {_tallied(summary.stops)}."


def remarks(summary: Summary, stops: bool = True) -> list[str]:
    """Why the searches stopped, and all that went wrong."""
    lines = []
    if stops and summary.stops and summary.method not in WITHOUT_SEARCH:
        lines.append(stops_sentence(summary))
    if summary.state == "waiting":
        lines.append("`grsm ask` writes the runs that are due, and `grsm tell` stores their results.")
    if summary.design:
        lines.append(f"{summary.design} `grsm analyze` on this folder compares its points, and fits a model to them.")
    if "time" in summary.stops:
        lines.append("The time limit came before the budget was spent. Resuming the study goes on with the search.")
    if summary.ended > 1 and summary.verdicts:
        lines.append(f"Verdicts of the optimality test: {_tallied(summary.verdicts)}.")
    lines += [f"{counted(count, 'search', 'searches')}: {reason}" for reason, count in summary.troubles.items()]
    if summary.failed_attempts:
        still = f"{counted(summary.failed_runs, 'run')} had no good attempt"
        lines.append(f"Failed attempts: {_tallied(summary.failed_attempts)}; {still}. See the `error` column of runs.")
    lines += [f"{fault}. Resuming mends it." for fault in summary.faults]
    return [*lines, summary.error] if summary.error else lines


def _tallied(counts: dict[str, int]) -> str:
    return ", ".join(f"{word} {count:,}" for word, count in counts.items())
