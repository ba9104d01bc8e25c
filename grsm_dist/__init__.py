"""Constrained response surface optimisation of expensive stochastic simulators.

minimize, maximize
    Find the best inputs of a Python function that simulates.
run
    Run the study that a study file describes.
Optimizer
    The same search by ask and tell, for runs that you make yourself.
Study
    A study's answer, tables and plots. The functions above return one, and `Study.open` reads one from its folder.
GrsmError
    The base class of the errors that these raise.

These names and the test functions in `grsm_dist.problems` are the whole Python interface. All other modules are
private. Begin with `help(grsm_dist.minimize)`.
"""

from typing import TYPE_CHECKING, Any

from grsm_dist.errors import GrsmError

if TYPE_CHECKING:
    from grsm_dist.api import maximize, minimize, run
    from grsm_dist.optimizer import Optimizer
    from grsm_dist.study import Study

__all__ = ["GrsmError", "Optimizer", "Study", "maximize", "minimize", "run"]


def __getattr__(name: str) -> Any:
    # Workers and `grsm --help` import this package too, and must not pay for the rest of it.
    if name in __all__:
        from grsm_dist import api, optimizer

        return getattr(optimizer if name == "Optimizer" else api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
