"""`Optimizer`: a search by ask and tell, for runs that the caller makes."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict, Unpack

from grsm_dist.api import new_folder, without_our_frames
from grsm_dist.driver.external import ExternalStudy, request_of
from grsm_dist.driver.reuse.sources import sources_of
from grsm_dist.driver.told import ToldOutputs, check_repeat
from grsm_dist.errors import DifferentStudyError, InputError
from grsm_dist.spec.arguments import Folder, Options, tables_of
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study
from grsm_dist.study import Study


class SearchOptions(TypedDict, total=False):
    """The arguments of `minimize` that concern the search."""

    input_constraints: Sequence[str]
    seed: int
    macroreplicates: int
    postreplicates: int
    checkpoints: int
    verify: int
    reuse: Any
    accept_changes: bool
    outputs: Mapping[str, str]
    params: Mapping[str, Any]
    method: str | Mapping[str, Any]
    kkt: Mapping[str, Any] | None
    out: Folder | None


@dataclass(frozen=True)
class Trial:
    """A run that `Optimizer.ask` wants made.

    Attributes
    ----------
    run : int
        Its number, as in `Study.runs`.
    x : dict of str to float, int, str or bool
        The value of each input.
    seed : int
        The seed of its random numbers. An experiment that has none can ignore it.
    purpose : str
        What it is for, such as `"design"` or `"postreplicate"`.
    """

    run: int
    x: dict[str, Any] = field(hash=False)
    seed: int
    purpose: str


class Optimizer:
    """Search by ask and tell, for a simulator or an experiment that this package cannot call.

    It makes the runs that `minimize` would make with the same arguments, fresh runs included, in whatever order they
    are told. All that it knows is in the folder `out`, so there is nothing to close or save: to go on, in this process
    or another, make an `Optimizer` with the same arguments. `grsm ask` and `grsm tell` work on the same folder.

    Parameters
    ----------
    inputs : mapping of str to mapping
        The inputs by name, each with any of `start`, `low`, `high`, `step`, `type`, `scale` and `choices`.
    budget : int
        The most runs that the search may ask for. Post-replicates do not count. Give a higher one later to extend the
        study, or a lower one to end it sooner.
    objective : str, default="objective"
        The name of the output to minimise.
    constraints : sequence of str, default=()
        Bounds on the expected values of outputs, such as `"wait <= 5"`.
    maximize : bool, default=False
        Seek the largest expected value.
    **options
        `out`, `seed`, `method`, `input_constraints`, `postreplicates`, `checkpoints`, `verify`, `kkt`, `outputs`,
        `params`, `reuse` and `accept_changes`, as `minimize` describes them. There is one search, so `macroreplicates`
        can only be 1.

    Raises
    ------
    GrsmError
        If an argument is wrong, `out` holds a different study, or the folder cannot be used.

    See Also
    --------
    minimize : Makes the runs itself, in parallel.

    Examples
    --------
    >>> import random
    >>> from grsm_dist import Optimizer
    >>> def measure(x, seed):
    ...     noise = random.Random(seed).gauss
    ...     return {"cost": (x["a"] - 3) ** 2 + noise(0, 0.01), "load": x["a"] + noise(0, 0.01)}
    >>> inputs = {"a": {"start": 0, "low": -5, "high": 5}}
    >>> optimizer = Optimizer(inputs, objective="cost", constraints=["load <= 2"], budget=30, out="runs/lab")
    >>> while trials := optimizer.ask():
    ...     for trial in trials:
    ...         optimizer.tell(trial, measure(trial.x, trial.seed))
    >>> round(optimizer.study.best.x["a"], 1)
    2.0
    """

    @without_our_frames
    def __init__(
        self,
        inputs: Mapping[str, Mapping[str, Any]],
        *,
        budget: int,
        objective: str = "objective",
        constraints: Sequence[str] = (),
        maximize: bool = False,
        **options: Unpack[SearchOptions],
    ) -> None:
        known = [*SearchOptions.__annotations__, "budget", "objective", "constraints", "maximize"]
        for name in sorted(options.keys() - known):
            if name in Options.__annotations__:
                raise InputError(f"{name}: is about making runs, and an Optimizer makes none. Leave it out")
            raise InputError(f"{name}: unknown argument. {nearest(name, known)}")
        if maximize not in (True, False):
            raise InputError(f"maximize: must be True or False, not {maximize!r:.80}. Name the output in `objective`")
        goal = {"maximize" if maximize else "minimize": objective, "constraints": constraints}
        request = request_of(tables_of(inputs, budget, goal, dict(options)), Path(), sources_of(options.get("reuse")))
        self._outputs = ToldOutputs(request.plan.spec)
        files = files_at(options.get("out") or new_folder())
        self._study = ExternalStudy(files, request, warnings.warn, options.get("accept_changes", False))
        try:
            with self._study.opened():
                pass
        except DifferentStudyError as error:
            raise error.offering(f"reuse={error.folder!r}, out={error.new_folder!r}") from None

    @without_our_frames
    def ask(self) -> list[Trial]:
        """Give the runs that can be made now, side by side. They stay the same until they are told.

        Returns
        -------
        list of Trial
            Each has its number `run`, the inputs `x`, and a `seed`. The list is empty once the study has ended.
        """
        with self._study.opened() as search:
            return [Trial(due.run, search.plan.space.named(due.x), due.seed, due.purpose) for due in search.ask()]

    @without_our_frames
    def tell(self, trial: Trial | int, outputs: Mapping[str, Any] | float | None) -> None:
        """Store the result of a run. It is on disk when this returns. To tell the same result again does no harm.

        Parameters
        ----------
        trial : Trial or int
            One that `ask` gave, here or in another process, or its number `run`.
        outputs : mapping, float or None
            The outputs by name, or one number, which is the objective. None, or an output that is NaN, is a run that
            failed. It is not asked for again, so make any retries first.

        Raises
        ------
        GrsmError
            If the run was never asked for, was told before with other values, or lacks an output that the study names.
            Nothing is stored then, and a run that was due still is.
        """
        if isinstance(trial, bool) or not isinstance(trial, Trial | numbers.Integral):
            raise InputError(f"trial: must be one that ask() gave, or its number, not {trial!r:.80}")
        run = trial.run if isinstance(trial, Trial) else int(trial)
        if getattr(outputs, "ndim", None) == 1 and hasattr(outputs, "to_dict"):  # A row of a DataFrame.
            outputs = outputs.to_dict()  # type: ignore[union-attr]
        with self._study.opened() as search:
            try:
                asked = search.find(run, with_point=isinstance(trial, Trial))
                x = search.plan.space.named(asked.x)
                if isinstance(trial, Trial) and (trial.x, trial.seed) != (x, asked.seed):
                    raise InputError(
                        f"has x = {trial.x} and seed = {trial.seed}, and was asked for with {x} and {asked.seed}"
                    )
                result = self._outputs.result(asked, outputs)
                if run in search.told:
                    check_repeat(search.told[run], result)
                else:
                    search.tell(asked, result)
            except InputError as error:
                raise InputError(f"{self._study.files.location}: run {run} {error}") from None

    @property
    def study(self) -> Study:
        """The study as its folder holds it now. Until it has ended its `state` is `"waiting"`."""
        return Study(read_study(self._study.files))

    def __repr__(self) -> str:
        return f"<Optimizer {self._study.files.location!r}>"
