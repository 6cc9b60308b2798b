"""`sample_discrete`, against sums."""

import itertools

import numba
import numpy as np
import pytest
from scipy.special import gammaln, softmax

import blockmix as bm
from blockmix._targets.density import solve

SIZES = (3, 2, 1, 5)
LOGS = np.random.default_rng(0).normal(size=SIZES)


def table(x):
    return LOGS[x[0], x[1], x[2], x[3]]


def kinds(sample):
    return {move.kind for move in sample.moves}


def test_listed_and_sampled_marginals_are_right_and_padded(monkeypatch):
    truth = np.zeros((4, 5))
    for j, size in enumerate(SIZES):
        truth[j, :size] = softmax(LOGS).sum(axis=tuple(k for k in range(4) if k != j))
    np.testing.assert_allclose(bm.sample_discrete(table, SIZES).marginals, truth, atol=1e-12)
    monkeypatch.setattr(solve, "MAX_STATES", 0)
    slow, fast = (
        bm.sample_discrete(f, SIZES, steps=500, rng=0) for f in (table, numba.njit(table))
    )
    np.testing.assert_array_equal(slow.draws, fast.draws)
    assert (np.abs(fast.marginals - truth) <= 4 * fast.mcse).all()
    assert fast.draws.shape == (4, 500, 4)
    assert "converged" in repr(fast)


def test_orbits_that_permute_the_states_join_the_colours_of_a_potts_model():
    @numba.njit
    def potts(x):
        return 5.0 / 30 * (np.bincount(x) ** 2).sum() / 2 + 0.02 * (x == 0).sum()

    counts = np.array([c for c in itertools.product(range(31), repeat=3) if sum(c) == 30])
    logs = (5.0 / 60 * counts**2 - gammaln(counts + 1)).sum(axis=1) + 0.02 * counts[:, 0]
    sample = bm.sample_discrete(potts, [3] * 30, rng=0)
    assert "permutation orbits" in kinds(sample)
    assert np.abs(sample.marginals - softmax(logs) @ counts / 30).max() < 0.02


def test_exchanges_keep_a_total():
    weights = np.linspace(-1, 1, 12)
    density = numba.njit(lambda x: (weights * x).sum() if x.sum() == 14 else -np.inf)
    laws = np.exp(np.outer(weights, np.arange(4)))
    truth = np.empty((12, 4))
    for j in range(12):
        rest = np.ones(1)
        for law in np.delete(laws, j, axis=0):
            rest = np.convolve(rest, law)
        truth[j] = laws[j] * rest[14 - np.arange(4)]
    sample = bm.sample_discrete(density, [4] * 12, start=[3, 3, 3, 3, 2] + [0] * 7, rng=0)
    assert "exchanges" in kinds(sample)
    assert (sample.draws.sum(axis=2) == 14).all()
    assert np.abs(sample.marginals - truth / truth.sum(axis=1, keepdims=True)).max() < 0.03


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": 3}, "each variable's number of states"),
        ({"states": []}, "each variable's number of states"),
        ({"states": [3, 0]}, "A number of states"),
        ({"states": [3, 2.5]}, "A number of states"),
        ({"start": [0, 2, 0, 0]}, "one less than states"),
        ({"start": [0.5, 0, 0, 0]}, "whole numbers"),
        ({"log_density": lambda x: np.nan}, "returned nan"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(bm.InputError, match=message):
        bm.sample_discrete(**{"log_density": table, "states": SIZES, "rng": 0, **changes})
