"""Runs that pass every diagnostic of their own chains, and are wrong all the same."""

import itertools

import numba
import numpy as np
import pytest

import blockmix as bm


@pytest.mark.parametrize("coupling", [0.3, 0.8])
def test_a_planted_phase_that_no_start_leads_to(coupling, recwarn):
    pattern = np.random.default_rng(0).choice([-1.0, 1.0], 200)
    cubic = numba.njit(lambda x: 200 * coupling * (pattern * (2.0 * x - 1)).mean() ** 3)
    result = bm.sample_binary(cubic, 200, steps=500, rng=0)
    ordered = coupling > np.log(2)  # Then the pattern alone outweighs all 2^200 random states.
    right = np.abs(result.mean - (0.5 + ordered * pattern / 2)).max() < 0.05
    assert (right and result.converged) or (ordered and not result.converged)


@pytest.mark.parametrize(("coupling", "ordered"), [(3.0, False), (7.0, True)])
def test_a_potts_model_on_either_side_of_its_transition(coupling, ordered, recwarn, counted_clock):
    counted_clock(1e-9)
    edges, unary = np.array(list(itertools.combinations(range(150), 2))), np.zeros((150, 20))
    unary[:, 13] = 0.05
    model = bm.FactorGraph.pairwise(edges, coupling / 150 * np.eye(20), unary)
    result = bm.infer(model, method="gibbs", precision=0.02, seconds=4, rng=0)
    right = (result.marginals[0][13] > 0.9) == ordered
    assert (right and result.converged) or (ordered and not result.converged)
