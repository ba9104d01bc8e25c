"""Methods decide what to simulate next. They do no I/O, and know neither Ray nor the clock."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.methods.base import Method, Problem
from grsm_dist.spec.messages import validate
from grsm_dist.spec.suggestions import nearest

# Named, not imported, so that a study loads its own method alone.
METHODS = {
    "auto": "grsm_dist.methods.auto:Auto",
    "design": "grsm_dist.methods.design:Design",
    "grsm": "grsm_dist.methods.grsm:Grsm",
    "none": "grsm_dist.methods.none:NoSearch",
    "rsm": "grsm_dist.methods.rsm:Rsm",
}
DEFAULT = "auto"


def resolve_method(
    table: Mapping[str, Any], problem: Problem, budget: int
) -> tuple[Method[Any], dict[str, Any], tuple[str, ...]]:
    """The method that a `[method]` table describes, that table with every default filled in, and the keys among those
    whose default came from the study. A method has such keys if it has a function `defaults`."""
    settings = dict(table)
    name = settings.pop("name", DEFAULT)
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"method.name: there is no method {name!r}. {nearest(str(name), METHODS)}")
    method = validate(pkgutil.resolve_name(METHODS[name]), settings, within=["method"])
    chosen = method.defaults(problem, budget) if hasattr(method, "defaults") else {}
    method = method.model_copy(update=chosen)
    return method, {"name": name, **method.model_dump(mode="json")}, tuple(chosen)
