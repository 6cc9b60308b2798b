"""Densities with few states are listed, and a plain Python one is remembered."""

import numpy as np
import pytest
from scipy.special import softmax
from targets.density.densities import ising

import blockmix as bm


def counted(function):
    def counting(x):
        counting.calls += 1
        return function(x)

    counting.calls = 0
    return counting


def test_a_small_density_is_exact_at_one_call_for_each_state():
    density, states = counted(ising), np.array(list(np.ndindex(*[2] * 7)))
    sample = bm.sample_binary(density, 7, chains=1, rng=0)
    assert density.calls < 140
    np.testing.assert_allclose(
        sample.mean, softmax([ising(x) for x in states]) @ states, atol=1e-12
    )
    np.testing.assert_allclose(sample.draws.mean(axis=(0, 1)), sample.mean, atol=0.04)
    assert (sample.converged, sample.draws.dtype) == (True, np.uint8)
    assert [move.kind for move in sample.moves] == ["enumeration"]


def test_a_sampled_density_is_not_asked_again():
    density = counted(lambda x: 0.1 * x.sum())
    bm.sample_binary(density, 7, windows=(), rng=0)
    assert density.calls < 200


def test_a_density_that_fails_where_no_chain_goes_is_sampled_with_a_warning():
    def density(x):
        return 3.0 * x.sum() + 0 / (x.tolist() != [0, 1] * 8)

    with pytest.warns(bm.InputWarning, match="ZeroDivisionError"):
        sample = bm.sample_binary(density, 16, steps=1100, rng=0)
    assert sample.mean == pytest.approx(1 / (1 + np.exp(-3)))
