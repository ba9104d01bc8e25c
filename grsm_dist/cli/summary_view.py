"""A study's summary in the terminal."""

from grsm_dist.cli.output import print_line, print_table
from grsm_dist.formatting import value_text
from grsm_dist.reporting import assurance, phrases
from grsm_dist.results.answer import Answer
from grsm_dist.results.summary import Spread, Summary


def print_summary(summary: Summary) -> None:
    print_line(f"{summary.folder}. {phrases.progress_sentence(summary)}")
    if cautions := assurance.cautions(summary.best, summary.confidence):
        print_line("\n" + "\n".join(cautions))
    if summary.best:
        _print_answer(summary, summary.best)
    if summary.spread and summary.method != "none":
        _print_spread(summary.spread, constrained=bool(summary.best and summary.best.constraints))
    if remarks := phrases.remarks(summary):
        print_line("\n" + "\n".join(remarks))


def _print_answer(summary: Summary, best: Answer) -> None:
    print_line(f"\n{phrases.goal(summary)}:")
    print_table([name, "=", value_text(value)] for name, value in best.x.items())
    print_line(f"\n{phrases.source_sentence(summary, best)}")
    heading = "output", "mean" if best.replicates else "estimate", "95% interval" if best.intervals else ""
    print_table([heading, *phrases.output_cells(best)], right=[1])
    if best.constraints:
        print_line("\nConstraints:")
        rows = []
        for constraint, standing in phrases.constraint_cells(best):
            rows.append([constraint, standing])
            if share := best.single_runs.get(constraint):
                rows.append(["", phrases.share_text(share)])
        print_table(rows)
    if sentences := [*assurance.verified_sentences(best), *phrases.verdict_sentences(best)]:
        print_line("\n" + "\n".join(sentences))
    if best.alternatives:
        print_line(f"\n{phrases.alternatives_sentence(best)}")
        print_table(phrases.alternative_rows(best))


def _print_spread(spread: Spread, constrained: bool) -> None:
    print_line(f"\n{phrases.spread_sentence(spread, constrained)}")
    named = [*spread.x.items(), *spread.y.items()]
    rows = [[name, *(value_text(value, 5) for value in quantiles)] for name, quantiles in named]
    print_table([["", "10%", "median", "90%"], *rows], right=[1, 2, 3])
    for sentence in phrases.choice_sentences(spread):
        print_line(sentence)
