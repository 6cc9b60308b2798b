import numpy as np
import pytest

from blockmix._engine.diagnostics.estimates import estimate


def two_state_chains(leave, shape, seed=0):
    """Stationary chains that change state with probability `leave`."""
    rng = np.random.default_rng(seed)
    changes = rng.random(shape) < leave
    changes[:, 0] = rng.random((shape[0], shape[2])) < 0.5
    return np.cumsum(changes, axis=1) % 2


def estimated(site, block=None, batches=64):
    chains, steps, d = site.shape
    series = np.stack([site, 0 * site if block is None else block], axis=2)
    sums = series.reshape(chains, batches, -1, 2, d).sum(axis=2).astype(float)
    visits = np.full(sums.shape, steps / batches) * [[1], [block is not None]]
    return estimate(sums, visits, np.arange(d + 1), steps)


@pytest.mark.parametrize(("leave", "steps"), [(0.5, 320), (0.05, 2048), (0.01, 8960)])
def test_errors_match_the_known_variance(leave, steps):
    means, errors, *_ = estimated(two_state_chains(leave, (4, steps, 300)))
    assert np.median(0.25 / errors**2) == pytest.approx(4 * steps * leave / (1 - leave), rel=0.12)
    assert np.mean(np.abs(means - 0.5) < 1.96 * errors) == pytest.approx(0.95, abs=0.035)


def test_two_channels_beat_either_and_keep_their_coverage():
    site, block = (two_state_chains(0.2, (4, 640, 400), seed) for seed in (1, 2))
    means, errors, *_ = estimated(site, block)
    assert np.median(errors / estimated(site).errors) == pytest.approx(0.5**0.5, rel=0.1)
    assert np.mean(np.abs(means - 0.5) < 1.96 * errors) == pytest.approx(0.95, abs=0.035)


def test_a_channel_that_never_met_a_rare_state_is_not_believed():
    block = 0.001 * np.random.default_rng(0).exponential(size=(4, 640, 1))
    assert estimated(0 * block, block).means[0] == pytest.approx(0.001, rel=0.1)


def test_rhat_from_batches_is_arviz_s_from_the_draws():
    arviz = pytest.importorskip("arviz")
    draws = two_state_chains(0.02, (4, 640, 5))
    expected = [arviz.rhat(draws[..., j], method="split") for j in range(5)]
    np.testing.assert_allclose(estimated(draws).rhat, expected, rtol=1e-9)


def test_stuck_and_constant_variables():
    draws = np.zeros((4, 128, 2))
    draws[:2, :, 0] = 1
    _, errors, rhat, *_ = estimated(draws)
    assert rhat[0] == np.inf
    assert errors[0] > 0.17
    assert errors[1] == 1 / (4 * 128)  # The mass of one step that could have been missed.
    assert np.isnan(rhat[1])
