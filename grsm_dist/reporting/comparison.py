"""A comparison as table cells and sentences, which the terminal and the page share."""

from collections.abc import Sequence

from grsm_dist.driver.verification.visits import confidence_of
from grsm_dist.formatting import counted, digits_for, number
from grsm_dist.reporting import assurance
from grsm_dist.results.bootstrap import Estimate
from grsm_dist.results.comparison import Comparison
from grsm_dist.results.finals import Finals, finals_of
from grsm_dist.store.reader import Snapshot

Cell = tuple[str, str]
"""A value and its interval."""


def final_cells(comparison: Comparison) -> dict[str, list[Cell]]:
    """For each quantity, a cell for each study."""
    studies = comparison.studies
    cells = {f"mean {name}": [_cell(study.y[name]) for study in studies] for name in studies[0].y}
    if comparison.constraints:
        cells["share feasible"] = [_share(study.feasible) for study in studies]
    return cells


def findings(comparison: Comparison) -> list[str]:
    """A sentence on the objective of each study after the first."""
    first, *others = comparison.studies
    sentences = []
    for study in others:
        if study.difference is None:
            why = "only one has fresh runs" if study.fresh != first.fresh else "one has no final value"
            sentences.append(f"{study.name} cannot be set against {first.name}: {why}.")
            continue
        value, interval = study.difference.value, study.difference.interval
        if value == 0 and interval in (None, (0, 0)):
            sentences.append(f"{study.name} and {first.name} have the same mean {comparison.objective}.")
            continue
        ends = interval and sorted(end if value >= 0 else -end for end in interval)
        size, span = _cell(Estimate(abs(value), (ends[0], ends[1]) if ends else None))
        if interval is None:
            reading = ". That may be luck: it takes several searches to tell"
        elif interval[0] <= 0 <= interval[1]:
            reading = f" (95% interval {span}). Chance alone could explain that"
        else:
            reading = f" (95% interval {span}). That is more than chance explains"
        sentences.append(
            f"The mean {comparison.objective} of {study.name} is {size} {'above' if value >= 0 else 'below'} "
            f"that of {first.name}{reading}."
        )
    if comparison.constraints and any(study.feasible and study.feasible.value < 1 for study in comparison.studies):
        sentences.append(
            f"Weigh this with the shares feasible: breaking a constraint can buy a better {comparison.objective}."
        )
    return sentences


def _cell(estimate: Estimate | None) -> Cell:
    if estimate is None:
        return "none", ""
    ends = estimate.interval or ()
    margin = (ends[1] - ends[0]) / 2 if ends else None
    value, *span = (number(value, digits_for(value, margin)) for value in (estimate.value, *ends))
    return value, " to ".join(span)


def _share(estimate: Estimate | None) -> Cell:
    if estimate is None:
        return "none", ""
    # A share just short of all must not read as all.
    value, *span = (
        f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.2%}"
        for share in (estimate.value, *(estimate.interval or ()))
    )
    return value, " to ".join(span)


def cautions(studies: Sequence[Snapshot], comparison: Comparison) -> list[str]:
    """All that makes the comparison less sure than its intervals say."""
    pairs = list(zip(studies, comparison.studies, strict=True))
    found = [f"{result.name}: {caution}" for study, result in pairs for caution in _cautions(study, finals_of(study))]
    for study, result in pairs:
        own = assurance.cautions(result.best, confidence_of(study.spec))
        found += [f"{result.name}, at its recommended point: {caution}" for caution in own]
    if len({result.budget for result in comparison.studies}) > 1:
        found.append("The budgets differ. The progress curves compare the studies at equal cost.")
    return found


def _cautions(study: Snapshot, finals: Finals) -> list[str]:
    ended, planned = len(finals.spent), study.spec.study.macroreplicates
    cautions = [f"{fault}." for fault in study.faults]
    if ended < planned:
        cautions.append(f"only {ended:,} of {counted(planned, 'search', 'searches')} ended, and quick ones end first.")
    if lacking := int((~finals.valued).sum()):
        searches = counted(lacking, "search", "searches")
        cautions.append(f"{searches} ended with no value: left out of the means, and counted as not feasible.")
    if finals.failed:
        failed = counted(finals.failed, "post-replicate")
        cautions.append(
            f"{failed} failed. The means and the share feasible rest on the others alone, and may be far off."
        )
    if not finals.fresh:
        cautions.append("it has no post-replicates. Its values are the searches' own estimates, which flatter it.")
    if study.manifest.reused:
        reused = counted(sum(source.runs for source in study.manifest.reused.sources), "reused run")
        cautions.append(f"it began with {reused}, which its cost leaves out and all its searches share.")
    if planned == 1:
        cautions.append("one search cannot show how much its result owes to luck. Raise study.macroreplicates.")
    return cautions
