"""Opens the pool that a user's flags ask for."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.execution.code import Code
from grsm_dist.execution.commands import check_installed
from grsm_dist.execution.inline import InlinePool, local_site, needs_own_process
from grsm_dist.execution.node import Parcel
from grsm_dist.execution.pickling import pickle_callable
from grsm_dist.execution.pool import Pool, Work
from grsm_dist.execution.ray_session import check_address, ray_session
from grsm_dist.execution.recipe import Recipe
from grsm_dist.spec.model import Spec


@dataclass(frozen=True)
class Place:
    """Where the runs happen. It has no effect on the result."""

    workers: int | None = None
    address: str | None = None
    inline: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"workers: must be a whole number from 1 up, not {self.workers!r}")
        if self.address is not None:
            if self.inline:
                raise InputError("inline uses no Ray, so it cannot go with an address. Leave one of them out")
            check_address(self.address)


@contextlib.contextmanager
def open_pool(place: Place, spec: Spec, code: Code, function: Callable[..., Any] | None, work: Work) -> Iterator[Pool]:
    guarded = not place.inline or needs_own_process(Recipe.of(spec, code))
    recipe = Recipe.of(spec, code, pickle_callable(function) if function and guarded else None)
    if place.inline or (place.address is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())):
        check_installed(recipe)
    if place.inline:
        with local_site(recipe, code, function, guarded) as site:
            yield InlinePool(site, work)
        return
    with ray_session(place.address, place.workers and place.workers * spec.simulator.cpus) as session:
        from grsm_dist.execution.ray_pool import RayPool

        parcel = Parcel(recipe, work, session.user_environment)
        with contextlib.closing(RayPool(parcel, code, spec.simulator, place.workers, session.embedded)) as pool:
            yield pool
