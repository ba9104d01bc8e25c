"""No search: runs a standard design or a list of scenarios, and recommends the best of its points.

All replicates that the budget has room for go out as one batch. What is still to be run is worked out from the
history, so a higher budget adds replicates, and a study that is cut short is judged on the runs that it has.
"""

from collections import defaultdict
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from grsm_dist.errors import InputError
from grsm_dist.formatting import counted
from grsm_dist.methods import design_points
from grsm_dist.methods.base import BUDGET, FAILED, Batch, History, Iteration, Problem, Search, State, Step
from grsm_dist.methods.design_points import MOST_POINTS, NAME, Points, key_of
from grsm_dist.methods.version import MethodVersion
from grsm_dist.spec.space import Space
from grsm_dist.spec.values import Real, Table, Whole, as_plain
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.common_seeds import adjusted_means

STANDARD = "factorial", "fractional", "ccd", "box_behnken", "latin_hypercube"
_OWN_KEYS = {"levels": "factorial", "resolution": "fractional", "alpha": "ccd", "points": "latin_hypercube"}
_USUAL = {"levels": 2, "resolution": 4, "alpha": 1.0}


class Drawn(State):
    seed: int | None = None
    """Of a Latin hypercube, so that later replicates are at the same points."""


class Design(Table):
    state_type: ClassVar[type[State]] = Drawn
    version: ClassVar[MethodVersion] = MethodVersion()

    design: Literal["factorial", "fractional", "ccd", "box_behnken", "latin_hypercube"] | None = None
    scenarios: (
        Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MOST_POINTS), BeforeValidator(as_plain)] | None
    ) = None
    """The rows of a table that `design` named are put here before the method is made."""
    replicates: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    common_seeds: StrictBool = True
    levels: Annotated[Whole, Field(ge=2, le=MOST_POINTS)] | None = None
    resolution: Annotated[Whole, Field(ge=3, le=5)] | None = None
    alpha: Annotated[Real, Field(ge=1, le=100)] | None = None
    points: Annotated[Whole, Field(ge=1, le=MOST_POINTS)] | None = None

    @model_validator(mode="after")
    def _is_one_design(self) -> Self:
        if (self.design is None) == (self.scenarios is None):
            raise ValueError(
                f"needs either scenarios or design, which is a table's path or one of {', '.join(STANDARD)}"
            )
        for key, design in _OWN_KEYS.items():
            if getattr(self, key) is not None and self.design != design:
                raise ValueError(f'{key} goes with design = "{design}". Remove it')
        return self

    def defaults(self, problem: Problem, budget: int) -> dict[str, Any]:
        usual = _USUAL | {"points": min(max(budget // self.replicates, 1), MOST_POINTS)}
        return {key: usual[key] for key, own in _OWN_KEYS.items() if own == self.design and getattr(self, key) is None}

    def check(self, problem: Problem, budget: int) -> None:
        if self.design == "latin_hypercube":
            for name, own in problem.space.coordinates.items():
                if not own.given.choices:
                    design_points.region(problem.space, name)
        if (count := self._size(problem.space)) > budget:
            raise InputError(
                f"study.budget: is {budget:,}, and the design has {count:,} points. Raise it to "
                f"{count * self.replicates:,}, for {counted(self.replicates, 'replicate')} of each"
            )

    def most_runs(self, problem: Problem) -> int:
        return self._size(problem.space) * self.replicates

    def begin(self, problem: Problem) -> Drawn:
        return Drawn()

    def iterate(self, state: Drawn, search: Search) -> Iteration[Drawn]:
        space = search.problem.space
        if state.seed is None and self.design == "latin_hypercube":
            state = Drawn(seed=int(search.rng.integers(2**53)))
        vectors, remark = self._points(space, state.seed)
        count, made = len(vectors), self._made(vectors, search.history)
        # Replicates are kept whole, so that every point is judged on the same seeds.
        whole = min(self.replicates, (len(made) + search.remaining) // count)
        wanted = [cell for cell in np.ndindex(whole, count) if cell not in made][: search.remaining]
        if wanted:
            streams = [replicate if self.common_seeds else replicate * count + point for replicate, point in wanted]
            outputs = yield Batch(vectors[[point for _, point in wanted]], streams, "design")
            made |= dict(zip(wanted, outputs, strict=True))
        replicates = max((replicate + 1 for replicate, _ in made), default=0)
        table = np.full((replicates, count, 1 + len(search.problem.constraints)), np.nan)
        for cell, row in made.items():
            table[cell] = row
        means = np.column_stack([self._means(output) for output in np.moveaxis(table, 2, 0)])
        is_done = len(made) == count * self.replicates
        reason = f"The design has {counted(count, 'point')}. {remark}".strip()
        if not is_done:
            reason += f" The budget had room for {replicates:,} of its {counted(self.replicates, 'replicate')}."
        if np.isnan(means).all():
            return Step(state, space.start, None, "stay", f"{reason} No run of it went well.", stop=FAILED)
        best = best_of(means)
        reason += " No point's means meet the constraints." * bool((means[best, 1:] < 0).any())
        return Step(state, vectors[best], means[best], "move", reason, stop="design" if is_done else BUDGET)

    def names(self, space: Space) -> dict[tuple[str, ...], str]:
        """The labels of the scenarios that have one, by `key_of` their point."""
        labels = defaultdict(list)
        if self.scenarios and NAME not in space.inputs:
            for row, vector in zip(self.scenarios, design_points.scenarios(space, self.scenarios), strict=True):
                if NAME in row:
                    labels[key_of(vector)].append(str(row[NAME]))
        return {key: ", ".join(dict.fromkeys(names)) for key, names in labels.items()}

    def _size(self, space: Space) -> int:
        return self.points or len(self._points(space, None).vectors)

    def _points(self, space: Space, seed: int | None) -> Points:
        if self.scenarios:
            listed = design_points.scenarios(space, self.scenarios)
            vectors = design_points.distinct(listed) if self.common_seeds else listed
            repeats = len(listed) - len(vectors)
            remark = f"Left out {counted(repeats, 'repeated row')}, which common seeds would make the same runs."
            return Points(vectors, remark * bool(repeats))
        if self.points:
            return design_points.latin_hypercube(space, self.points, np.random.default_rng(seed))
        if self.levels:
            return design_points.factorial(space, self.levels)
        return design_points.standard(space, str(self.design), self.resolution or 0, self.alpha or 1.0)

    def _made(self, vectors: Array, history: History) -> dict[tuple[int, int], Array]:
        """The outputs of the runs so far, by replicate and point."""
        places = {key_of(vector): place for place, vector in enumerate(vectors)}
        made = {}
        for vector, stream, outputs in zip(history.points, history.streams.tolist(), history.outputs, strict=True):
            if (place := places.get(key_of(vector))) is not None:
                made[(stream, place) if self.common_seeds else divmod(stream, len(vectors))] = outputs
        return made

    def _means(self, table: Array) -> Array:
        if self.common_seeds:
            return adjusted_means(table)
        counts = (~np.isnan(table)).sum(axis=0)
        return np.where(counts > 0, np.nansum(table / np.maximum(counts, 1), axis=0), np.nan)


def best_of(means: Array) -> int:
    """The point with the lowest objective among those whose slacks are all met; failing any, the nearest to that.

    A shortfall is measured against how much its slack differs between the points.
    """
    known = np.flatnonzero(~np.isnan(means[:, 0]))
    objective, slacks = means[known, 0], means[known, 1:]
    ranges = np.ptp(slacks, axis=0)
    shortfall = (np.maximum(-slacks, 0) / np.where(ranges > 0, ranges, 1)).sum(axis=1)
    return int(known[np.lexsort((objective, shortfall))[0]])
