import pytest

from grsm_dist import GrsmError
from grsm_dist.execution.ray import internals


def test_a_ray_that_lacks_a_private_function_gets_a_clear_message(monkeypatch):
    monkeypatch.delattr("ray._private.services.get_ray_address_from_environment")
    with pytest.raises(GrsmError, match=r"lacks ray\._private\.services with get_ray_address_from_env.*pip install"):
        internals.resolve_auto()
