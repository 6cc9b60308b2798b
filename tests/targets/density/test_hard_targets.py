"""Targets on which single flips fail: the answer is right, or there is a warning."""

import itertools

import numba
import numpy as np
import pytest
from scipy.special import comb, softmax

import blockmix as bm
from blockmix._targets.density import solve


def kinds(sample):
    return {move.kind for move in sample.moves}


def by_count(log_weights):
    """A density that depends on the number of ones alone, and its mean."""
    d = len(log_weights) - 1
    ones = np.arange(d + 1)
    mean = softmax(log_weights + np.log(comb(d, ones))) @ ones / d
    return numba.njit(lambda x: log_weights[x.sum()]), d, mean


def tabulated(logs):
    @numba.njit
    def density(x):
        row = 0
        for value in x:
            row = 2 * row + value
        return logs[row]

    return density


def curie_weiss():
    totals = 2.0 * np.arange(101) - 100
    return by_count(1.5 * totals**2 / 200 + 0.005 * totals)


def test_a_flip_orbit_joins_the_modes_of_curie_weiss():
    density, d, mean = curie_weiss()
    assert mean == pytest.approx(0.671, abs=5e-4)
    for seed in range(3):
        sample = bm.sample_binary(density, d, rng=seed)
        assert np.abs(sample.mean - mean).max() < 0.01
        assert sample.converged
        assert kinds(sample) - {"windows"} == {"single sites", "flip orbits"}
        assert sum(move.share for move in sample.moves) == pytest.approx(1)


def test_a_mode_that_only_the_scattered_runs_saw_is_reported():
    density, d, _ = curie_weiss()
    with pytest.warns(bm.InputWarning, match="A mode was missed"):
        sample = bm.sample_binary(density, d, start=np.ones(d), windows=(), rng=0)
    assert not sample.converged


def test_modes_that_no_symmetry_relates_get_their_weights(monkeypatch, recwarn):
    monkeypatch.setattr(solve, "MAX_STATES", 0)
    rng, states = np.random.default_rng(0), np.indices((2,) * 18, np.int8).reshape(18, -1).T
    triples = [rng.choice(18, 3, replace=False) for _ in range(60)]
    parities = [states[:, triple].sum(axis=1) % 2 for triple in triples]
    logs = rng.choice([3.0, -3.0], 60) @ np.array(parities, np.int8)  # A three-spin glass.
    density, truth = tabulated(logs), softmax(logs) @ states
    samples = [bm.sample_binary(density, 18, rng=seed) for seed in range(4)]
    assert sum(sample.converged for sample in samples) >= 3
    for sample in (sample for sample in samples if sample.converged):
        assert (np.abs(sample.mean - truth) < np.minimum(4.5 * sample.mcse, 0.05)).all()


def test_nothing_is_added_where_nothing_is_slow():
    sample = bm.sample_binary(numba.njit(lambda x: 0.3 * x.sum()), 30, rng=0)
    assert kinds(sample) == {"single sites"}
    np.testing.assert_allclose(sample.mean, 1 / (1 + np.exp(-0.3)))


@numba.njit
def exclusive_pairs(x):
    total = 0.0
    for j in range(0, 20, 2):
        total += np.log(0.7 if x[j] else 0.3) if x[j] != x[j + 1] else -np.inf
    return total


def test_exclusive_pairs_are_bridged():
    sample = bm.sample_binary(exclusive_pairs, 21, start=[0, 1] * 10 + [0], rng=0)
    np.testing.assert_allclose(sample.mean, [0.7, 0.3] * 10 + [0.5], atol=0.02)


def test_pinned_coordinates_are_named():
    with pytest.warns(bm.InputWarning) as caught:
        bm.sample_binary(exclusive_pairs, 21, start=[0, 1] * 10 + [0], windows=(), rng=0)
    assert "-inf for every change that was tried of coordinates 0, 1" in str(caught[0].message)


SUPPORTS = {
    "exactly four": (lambda x: x.sum() == 4, [1] * 4 + [0] * 8),
    "one of each three": (lambda x: (x.reshape(4, 3).sum(axis=1) == 1).all(), [1, 0, 0] * 4),
    "even": (lambda x: x.sum() % 2 == 0, [0] * 12),
    "equal fives": (lambda x: x[:5].sum() % 5 == 0 and x[5:10].sum() % 5 == 0, [0] * 12),
    "equal, far apart": (lambda x: (x[:4] == x[4:8]).all() and (x[:4] == x[8:]).all(), [0] * 12),
}


@pytest.mark.parametrize("name", SUPPORTS)
def test_broken_supports_come_out_right(name, monkeypatch):
    monkeypatch.setattr(solve, "MAX_STATES", 0)
    allowed, start = SUPPORTS[name]
    states = np.array(list(itertools.product((0, 1), repeat=12)))
    logs = np.where([allowed(x) for x in states], states @ np.linspace(-0.6, 0.6, 12), -np.inf)
    sample = bm.sample_binary(tabulated(logs), 12, start=start, rng=0)
    np.testing.assert_allclose(sample.mean, softmax(logs) @ states, atol=0.03)


def doses(each):
    """Uniform on the states with 8 ones and a total dose of 11, which lie in two pieces."""
    dose = np.repeat([0, 1, 5], each)
    density = numba.njit(lambda x: 0.0 if x.sum() == 8 and (x * dose).sum() == 11 else -np.inf)
    start = np.concatenate([np.arange(each) < count for count in (1, 6, 1)])
    counts = np.array([(1, 6, 1), (5, 1, 2)])
    weights = comb(each, counts).prod(axis=1)
    return density, start, np.repeat(weights @ counts / weights.sum() / each, each)


@pytest.mark.parametrize(("each", "seed"), [(7, 0), (7, 1), (9, 0), (30, 0)])
def test_a_support_in_pieces_is_right_or_warns(each, seed, recwarn):
    density, start, truth = doses(each)
    sample = bm.sample_binary(density, 3 * each, start=start, rng=seed)
    assert sample.converged == (not recwarn) == (each == 7)
    if each == 7:
        assert (np.abs(sample.mean - truth) < np.minimum(4 * sample.mcse + 1e-9, 0.03)).all()
        assert truth[7] == pytest.approx(0.2143, abs=1e-4)
