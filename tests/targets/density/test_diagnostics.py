import numpy as np
import pytest

from blockmix._targets.density.result import sample_of


def two_state_chains(leave, shape, seed=0):
    """Stationary chains that change state with probability `leave`."""
    rng = np.random.default_rng(seed)
    changes = rng.random(shape) < leave
    changes[:, 0] = rng.random((shape[0], shape[2])) < 0.5
    return (np.cumsum(changes, axis=1) % 2).astype(np.uint8)


@pytest.mark.parametrize(("leave", "steps"), [(0.5, 301), (0.05, 2000), (0.01, 9001)])
def test_errors_match_the_known_variance(leave, steps):
    sample = sample_of(two_state_chains(leave, (4, steps, 300)), [])
    assert np.median(sample.ess) == pytest.approx(4 * steps * leave / (1 - leave), rel=0.12)
    assert np.mean(np.abs(sample.mean - 0.5) < 1.96 * sample.mcse) == pytest.approx(0.95, abs=0.035)


def test_agrees_with_arviz():
    arviz = pytest.importorskip("arviz")
    sample = sample_of(two_state_chains(0.03, (4, 500, 5)), [])
    data = sample.to_arviz()
    assert data.posterior["x"].dims == ("chain", "draw", "coordinate")
    np.testing.assert_array_equal(data.posterior["x"], sample.draws)
    np.testing.assert_allclose(sample.rhat, arviz.rhat(data, method="split")["x"], atol=0.003)
    np.testing.assert_allclose(sample.ess, arviz.ess(data, method="mean")["x"], rtol=0.1)


def test_stuck_and_constant_coordinates():
    draws = np.zeros((4, 100, 2), np.uint8)
    draws[:2, :, 0] = 1
    sample = sample_of(draws, [])
    assert sample.rhat[0] == np.inf
    assert sample.ess[0] < 8
    assert sample.mcse[1] == 0
    assert np.isnan([sample.ess[1], sample.rhat[1]]).all()
    assert "constant coordinates  1" in repr(sample)
