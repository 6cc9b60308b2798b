from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from blockmix._engine.core.budget import Budget
from blockmix._runtime import clock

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


@pytest.fixture
def counted_clock(monkeypatch):
    """Call it with the seconds of an operation. The clock then follows the work that is counted,
    so that a busy machine cuts no run short."""

    def start(pace):
        spent, charge = [0.0], Budget.charge

        def charging(budget, operations):
            before = budget.spent
            charge(budget, operations)
            spent[0] += budget.spent - before

        monkeypatch.setattr(Budget, "charge", charging)
        monkeypatch.setattr(clock, "now", lambda: pace * spent[0])

    return start
