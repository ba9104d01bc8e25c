"""How far the answer can be trusted, in sentences: what the user must know first, and what verification came to."""

from grsm_dist.formatting import counted, number, output_text, value_text
from grsm_dist.results.answer import Answer
from grsm_dist.results.contradictions import Contradiction
from grsm_dist.results.verification import Verification

_MOST_CONTRADICTIONS = 5
_SOLVERS_PRECISION = 1e-3
"""A method that aims at its confidence may end this far under it."""


def cautions(best: Answer | None, confidence: float) -> list[str]:
    """These come before the answer."""
    if best is None:
        return []
    found = [_contradiction(best, each) for each in best.contradictions[:_MOST_CONTRADICTIONS]]
    if best.failed:
        runs = f"{best.failed:,} of {counted(best.failed + best.replicates, 'fresh run')} at this point failed."
        found.append(runs + " The means are of the others alone, and may be far off." * bool(best.replicates))
    chance = best.chance_feasible
    if chance is not None and chance < confidence - _SOLVERS_PRECISION and not best.verified:
        found.append(
            f"The search did not reach the {percent(confidence)} confidence that was asked for: by its own model, the "
            f"constraints hold here with a probability of only {percent(int(1000 * chance) / 1000)}. "
            "If they can be met at all, a higher study.budget would raise it."
        )
    if best.verification and not best.verified:
        found.append(_not_verified(best.verification))
    return found


def verified_sentences(best: Answer, said: bool = False) -> list[str]:
    """These come after the constraints. With `said`, the reader knows already that they were verified."""
    done = best.verification
    if done is None:
        unsure = set(best.constraints.values()) - {"holds"} == {"likely"} and not best.failed
        return ["To settle it with more fresh runs, set study.verify."] * unsure
    sentences = []
    if done.outcome == "unconstrained":
        sentences.append("There is no constraint, so verification had nothing to show.")
    elif best.verified:
        verdict = f"Verified: every constraint holds, at {percent(done.confidence)} confidence. "
        sentences.append(_cost(done, "Verification") if said else verdict + _cost(done))
    if done.moved_from:
        point = ", ".join(f"{name} = {value_text(value)}" for name, value in done.moved_from.items())
        sentences.append(
            f"This point is a step back from the search's own answer, which was not shown to hold: {point}."
        )
    return sentences


def _contradiction(best: Answer, found: Contradiction) -> str:
    where = " at its own final point" if best.verification and best.verification.moved_from else ""
    estimate, mean = output_text(found.estimate), output_text(found.mean)
    if estimate == mean:
        estimate, mean = repr(found.estimate), repr(found.mean)
    broken = f", which breaks {found.broken}" if found.broken else ""
    return (
        f"Fresh runs contradict the search{where}: it estimated {found.output} at {estimate}, and they average "
        f"{mean}{broken}. Trust the fresh runs."
    )


def _not_verified(done: Verification) -> str:
    if done.outcome == "unfinished":
        return "Not verified yet: verification comes last, and the study has not ended."
    if done.outcome == "infeasible":
        return "Not verified: the search found no feasible point, so no run was spent on it."
    why = {
        "failed_runs": "runs failed at every point that was tried, and the others alone prove nothing",
        "violated": "fresh runs show a constraint to be broken",
    }.get(done.outcome, f"no point was shown to meet every constraint at {percent(done.confidence)} confidence")
    if done.runs_needed:
        advice = f"About {done.runs_needed:,} runs should do: resume with --set study.verify={done.runs_needed}."
    else:
        advice = "More runs are unlikely to change that."
    return f"Not verified: {why}. {_cost(done)} The point given is the one most likely to be feasible. {advice}"


def _cost(done: Verification, subject: str = "It") -> str:
    allowed, points = counted(done.allowed, "run"), counted(done.points, "point")
    return f"{subject} took {done.runs:,} of the {allowed} allowed, at {points}."


def percent(share: float) -> str:
    return f"{number(100 * share)}%"
