import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def random_kernel(tmp_path_factory):
    """A kernel file with g0, g1 and g2, written as interface users would write it."""
    from helpers import write_random_kernel

    return write_random_kernel(tmp_path_factory.mktemp("kernel") / "random.h5")
