"""Single runs on this machine, outside any study: for checking a simulator and auditing its results."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from grsm_dist.execution.code import Code
from grsm_dist.execution.commands import check_installed, check_placeholders
from grsm_dist.execution.inline import local_site
from grsm_dist.execution.outcome import Outcome
from grsm_dist.execution.recipe import Recipe
from grsm_dist.spec.model import Spec


@contextlib.contextmanager
def trials(spec: Spec, code: Code) -> Iterator[Callable[[Sequence[float], int], Outcome]]:
    """Gives a function that makes one attempt at a point with a seed, in a guarded process as a study would."""
    recipe = Recipe.of(spec, code)
    check_placeholders(spec, code)
    check_installed(recipe)
    with local_site(recipe, code, None, guarded=True) as site:

        def simulate(point: Sequence[float], seed: int) -> Outcome:
            site.start(point, seed)
            while (outcome := site.wait(60)) is None:
                pass
            return outcome

        yield simulate
