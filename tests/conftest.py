from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "blockmix",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("blockmix")


def pytest_make_parametrize_id(val, argname):
    """A compressed file holds the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's files, which sits beside the repository or not at all."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder is absent")
    return folder
