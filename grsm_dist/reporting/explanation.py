"""An explanation in sentences and tables, which the terminal and the report share."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from grsm_dist.formatting import counted, number, value_text
from grsm_dist.reporting.phrases import input_text, listed
from grsm_dist.results.explain.records import Effect, Estimate, Explanation, Limit, Price
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.model import Spec

Cell = tuple[str, str]
"""A value, and its interval or another aside."""

_MOST_OUTPUTS = 4
_NEGLIGIBLE = 1e-5
"""Of an output's largest change. Less than this is rounding error."""
_ANSWERS = {True: "yes", False: "no", None: "not sure"}
_REASONS = {
    "no_answer": "there is no answer",
    "too_few_runs": "they are at too few points, or never changed one input without another",
    "too_many_outputs": "too many outputs are constrained",
    "start_not_run": "none is at the start, and too few are around it",
    "start_failed": "those at the start failed",
    "equality": "no run ever departs from an equality",
    "not_varied": "an input took too few values",
    "no_bound": "there is no number to move",
    "infeasible": "no point near the answer seems to meet the constraints",
    "unsettled": "the optimum lies beyond them",
    "failures": "the optimum seems to lie where runs fail, or beyond a cliff",
    "not_smooth": "the outputs have no slope at the answer, as when every input is a word",
}
_CAVEATS = {
    "unfinished": "The study has not ended, so this is about its best point so far.",
    "unsettled": (
        "The runs point to better inputs beyond their reach, so the search had not settled. These figures are of a "
        "point on its way, and may differ at the optimum. A higher study.budget would show."
    ),
    "steps": (
        "Some inputs go in steps. A price takes them to have the values between too, so it is an average: the best "
        "objective stays as it is until there is room for a step, and then jumps."
    ),
    "equality": "When an input moves, one that an equality decides moves with it.",
    "failures": "Runs failed near the answer. These figures are of the others alone, and a move may lead to failures.",
    "cliff": "Beyond a cliff, an output jumps. The runs there count as failed, and these figures are of the near side.",
    "jumps": (
        "In some runs the objective jumps far from its other values. The surfaces take that for noise, so these "
        "figures miss what an input does to the chance of such a jump."
    ),
    "misfit": (
        "The surfaces miss the runs near the answer in a pattern, as they do where an output has a corner or a step. "
        "The figures are rough, and their intervals too narrow."
    ),
    "changed_code": "These figures mix runs from before and after a change of the simulator.",
}
_ENDS = {
    "bound": "its bound",
    "input_constraint": "an input constraint",
    "failures": "runs that fail or jump",
    "runs": "the end of the runs",
}


@dataclass(frozen=True)
class Part:
    title: str
    introduction: str = ""
    heading: list[str] = field(default_factory=list)
    rows: list[list[Cell]] = field(default_factory=list)
    """A row whose first cell is empty goes on from the one above."""
    sentences: list[str] = field(default_factory=list)


def gain_sentences(found: Explanation) -> list[str]:
    gain = found.gain
    if gain.estimate is None or gain.low is None or gain.high is None or gain.start is None:
        return [f"The runs cannot tell the gain over the start: {_REASONS[gain.unknown or 'too_few_runs']}."]
    if not (gain.estimate or gain.low or gain.high):
        return ["The answer is no different from the start."]
    value, interval = _cell(gain.estimate, gain.low, gain.high)
    interval = f" (95% interval {interval})" * bool(interval)
    start, _ = _cell(gain.start, gain.start + gain.low - gain.estimate, gain.start + gain.high - gain.estimate)
    if gain.low > 0:
        fell = "lower" if found.sense == "minimize" else "higher"
        sentence = f"The gain over the start is {value}{interval}: {found.objective} is that much {fell} than the"
        sentence += f" start's {start}."
    else:
        verdict = "The answer is worse than the start" if gain.high < 0 else "No gain over the start is shown"
        sentence = f"{verdict}, where {found.objective} is {start}: the gain is {value}{interval}."
    breaks = [f"The start breaks {listed(gain.start_breaks, 'constraints')}."] if gain.start_breaks else []
    return [sentence, *breaks]


def parts_of(found: Explanation, spec: Spec) -> list[Part]:
    if not found.runs:
        why = _REASONS[next(iter(found.effects.values())).unknown or "too_few_runs"]
        return [Part("", sentences=[f"The runs cannot tell what each input does or each constraint costs: {why}."])]
    parts = [_prices(found), _effects(found, spec), _limits(found, spec)]
    return [part for part in parts if part.rows or part.sentences]


def caveats(found: Explanation, without: Collection[str] = ()) -> list[str]:
    if not found.runs:
        return []
    source = (
        f"These figures come from surfaces fitted to {counted(found.runs, 'stored run')}, of which those near the "
        "answer count most. No fresh run has checked them. Each has a 95% interval, unless it is known exactly."
    )
    return [*(_CAVEATS[word] for word in found.cautions if word not in without), source]


def _prices(found: Explanation) -> Part:
    rows, sentences = [], []
    for name, price in [*found.prices.items(), *found.bounds.items()]:
        if price.estimate is None or price.low is None or price.high is None:
            continue
        cell = ("0", "") if price.binds is False else _cell(price.estimate, price.low, price.high, signed=True)
        rows.append([(name, ""), (_ANSWERS[price.binds], ""), cell])
        if price.relax and price.relaxed and math.isfinite(price.relaxed.estimate):
            change, interval = _cell(*_sizes(price.relaxed))
            relaxing = f"{'Raising' if price.relax > 0 else 'Lowering'} the bound of {name}"
            gives = f"{'lower' if found.sense == 'minimize' else 'raise'} the best {found.objective} by about {change}"
            interval = f" ({interval})" * bool(interval) + ", on average" * ("steps" in found.cautions)
            sentences.append(f"{relaxing} by {number(abs(price.relax))} would {gives}{interval}.")
    introduction = (
        f"A price is the change of the best {found.objective} for one unit more of the bound. It holds at the optimum, "
        "and the answer may lie short of that."
    )
    return Part(
        "What each constraint costs",
        introduction * bool(rows),
        ["constraint", "binds", "price"],
        rows,
        sentences + _unknowns(found.prices, "the price of", "constraints"),
    )


def _sizes(change: Estimate) -> tuple[float, float, float]:
    """Of a change and the ends of its interval, which all have one sign."""
    low, high = sorted([abs(change.low), abs(change.high)])
    return abs(change.estimate), low, high


def _effects(found: Explanation, spec: Spec) -> Part:
    binding = [bound.output for bound in spec.objective.bounds if found.prices[str(bound)].binds is not False]
    outputs = list(dict.fromkeys([found.objective, *binding, *spec.objective.outputs]))[:_MOST_OUTPUTS]
    moves = [move for effect in found.effects.values() for move in effect.moves]
    least = {name: _NEGLIGIBLE * max((abs(m.changes[name].estimate) for m in moves), default=0) for name in outputs}
    rows = []
    for name, effect in found.effects.items():
        given = spec.inputs[name]
        for place, move in enumerate(effect.moves):
            first = ("", "") if place else (name, f"at {input_text(effect.value, given)}")
            cells = (_change_cell(move.changes[output], least[output]) for output in outputs)
            rows.append([first, (input_text(move.to, given), ""), *cells])
    sentences = []
    if idle := [name for name, effect in found.effects.items() if effect.matters is False]:
        sentences.append(f"No effect that matters, as far as the runs reach: {', '.join(idle)}.")
    if unsure := [name for name, effect in found.effects.items() if effect.moves and effect.matters is None]:
        sentences.append(f"The runs neither show nor rule out an effect that matters: {', '.join(unsure)}.")
    if stuck := [name for name, effect in found.effects.items() if not effect.unknown and not effect.moves]:
        sentences.append(f"The input constraints and the runs leave no move for these alone: {', '.join(stuck)}.")
    if len(outputs) < len(spec.objective.outputs):
        sentences.append(f"Only {len(outputs)} outputs are shown. grsm explain --json has them all.")
    return Part(
        "What each input does",
        "The change of each output when one input moves from the answer, the largest effect first." * bool(rows),
        ["input", "moved to", *outputs],
        rows,
        sentences
        + _unknowns({k: v for k, v in found.effects.items() if v.unknown != "fixed"}, "the effect of", "inputs"),
    )


def _change_cell(change: Estimate, least: float) -> Cell:
    if max(-change.low, change.high) <= least:
        return "0", ""
    return _cell(change.estimate, change.low, change.high, signed=True)


def _limits(found: Explanation, spec: Spec) -> Part:
    rows = []
    for name, effect in found.effects.items():
        given = spec.inputs[name]
        for way, limit in (("down", effect.down), ("up", effect.up)):
            if limit:
                first = (name, f"at {input_text(effect.value, given)}") if way == "down" else ("", "")
                felt = f"breaking {limit.constraint}" if limit.constraint else f"a worse {found.objective}"
                cell = _limit_cell(limit, effect, given)
                cause = _ENDS.get(limit.cause, felt if cell else "")
                rows.append([first, (way, ""), cell or ("not known", ""), (cause, "")])
    broken = ", or a constraint is broken" * bool(spec.objective.bounds)
    return Part(
        "How far each may move",
        f"With the others held, before {found.objective} is worse by {number(found.tolerance or 0)}{broken}.",
        ["input", "way", "as far as", "stopped by"],
        rows,
    )


def _limit_cell(limit: Limit, effect: Effect, given: Input) -> Cell | None:
    """None if it may lie anywhere."""
    if limit.low == limit.high == effect.value:
        return "no room", ""
    if effect.value in (limit.low, limit.high) and math.isinf(limit.high - limit.low):
        return None
    if given.continuous:
        margin = max(abs(end - effect.value) for end in (limit.low, limit.estimate, limit.high) if math.isfinite(end))
        value, low, high = (_rounded(v, margin / 10, 15) for v in (limit.estimate, limit.low, limit.high))
    else:
        value, low, high = (value_text(v, 15) for v in (limit.estimate, limit.low, limit.high))
    interval = _interval(low, high, limit.low, limit.high)
    return (interval, "") if math.isinf(limit.high - limit.low) and value in (low, high) else (value, interval)


def _unknowns(entries: Mapping[str, Price | Effect], what: str, plural: str) -> list[str]:
    """One sentence for each reason."""
    names: dict[str, list[str]] = {}
    for name, entry in entries.items():
        if entry.unknown:
            names.setdefault(entry.unknown, []).append(name)
    return [f"The runs cannot tell {what} {listed(own, plural)}: {_REASONS[why]}." for why, own in names.items()]


def _cell(estimate: float, low: float, high: float, signed: bool = False) -> Cell:
    margin = min((gap for gap in (estimate - low, high - estimate) if 0 < gap < math.inf), default=0.0)
    value, first, last = (_rounded(each, max(margin, abs(each - estimate) / 5), 6) for each in (estimate, low, high))
    value, first, last = ("+" * (signed and float(text) > 0) + text for text in (value, first, last))
    return value, _interval(first, last, low, high)


def _interval(first: str, last: str, low: float, high: float) -> str:
    if first == last:
        return ""
    return f"{last} or less" if low == -math.inf else f"{first} or more" if high == math.inf else f"{first} to {last}"


def _rounded(value: float, margin: float, digits: int) -> str:
    """To two digits of the margin."""
    if 0 < margin < math.inf and math.isfinite(value):
        value = round(value, 1 - math.floor(math.log10(margin))) + 0.0
    return number(value, digits if abs(value) < 1e6 else max(digits, 10))
