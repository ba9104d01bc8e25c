"""Says when a study will leave most slots idle, and what would fill them."""

from grsm_dist.driver.plan import Plan

_FEWEST_SLOTS = 8
"""On fewer there is little to gain."""
_ROUND_USE = 0.6
"""About the share of a round for which its runs are going, since it waits for the slowest."""


def idle_slots(plan: Plan, searches: int, slots: int) -> str | None:
    """Advice, if these searches will keep under half of the slots busy."""
    method, budget = plan.spec.method, plan.spec.study.budget
    if slots < _FEWEST_SLOTS or not searches or not hasattr(plan.method, "runs_at_a_time"):
        return None
    if plan.asynchronous:
        each = min(plan.in_flight(slots), budget)
        busy = float(each)
    else:
        each = plan.method.runs_at_a_time(plan.problem, budget)
        busy = each * _ROUND_USE
    if 2 * searches * busy >= slots:
        return None
    if plan.asynchronous:
        mend = "To fill them, leave out method.batch" if method["batch"] and each < budget else "Raise study.budget"
    elif method["name"] == "auto":
        mend = "To fill them, set method.asynchronous = true in a new study"
    else:
        mend = 'To fill them, set method.name = "auto" and method.asynchronous = true in a new study'
    return (
        f"Most of the {slots:,} slots will stand idle, since a search makes about {each:,} runs at a time. "
        f"{mend}, or raise study.macroreplicates to {int(slots / busy) + 1:,}."
    )
