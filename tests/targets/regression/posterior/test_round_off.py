"""A fit so close that round-off decides is flagged, and one that is merely close is right."""

import numpy as np
import pytest
from targets.regression.literal_posterior import problem_of

from blockmix._targets.regression.solve import solve


def any_two_of_three(noise, g):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 8))
    X[:, 7] = X[:, 0] + X[:, 1]
    return problem_of(X, X[:, 0] + 2 * X[:, 1] + X[:, 2] + noise * rng.normal(size=300), g)


@pytest.mark.parametrize("method", ["exact", "averaged", "swap"])
@pytest.mark.parametrize(("noise", "g"), [(0, "zellner-siow"), (1e-6, "empirical"), (1e-7, 1e15)])
def test_round_off_is_named(noise, g, method):
    found = solve(any_two_of_three(noise, g), method=method, steps=2000, rng=0)
    assert "round-off" in found.doubts[0].template


@pytest.mark.parametrize("method", ["exact", "averaged"])
@pytest.mark.parametrize(("noise", "g"), [(0, 300.0), (1e-3, "zellner-siow"), (0.1, 1e15)])
def test_otherwise_the_three_share_alike(noise, g, method):
    found = solve(any_two_of_three(noise, g), method=method, steps=20_000, rng=0)
    assert not found.doubts
    np.testing.assert_allclose(found.pip[[0, 1, 7]], 2 / 3, atol=0.02)
