import pytest
from hypothesis import settings

from tests.support.cluster import ray_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cluster():
    """Shared, since Ray is slow to start. A test that kills a node adds one again."""
    with ray_cluster() as running:
        yield running
