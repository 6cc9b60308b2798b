import definitions as dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import blockmix as bm
from blockmix._listed.partition import band
from blockmix._listed.search.problem import PartitionProblem


def independent(weights, **options):
    """The chain that draws from `weights` afresh at every step."""
    pi = np.array(weights) / np.sum(weights)
    return bm.Chain(np.tile(pi, (len(pi), 1)), **options)


@settings(max_examples=150)
@given(st.lists(st.integers(1, 9), min_size=3, max_size=7), st.integers(2, 3), st.floats(0, 0.6))
def test_a_band_is_refused_exactly_when_it_is_impossible(weights, k, width):
    chain, limits = independent(weights), ((1 - width) / k, (1 + width) / k)
    if list(dense.allowed_partitions(chain, k, limits)):
        best = bm.partition(chain, k, mass=limits, method="random", rng=0)
        assert best.band == limits
        assert band.within(limits, best.masses)
    else:
        with pytest.raises(bm.InputError, match="is impossible"):
            bm.partition(chain, k, mass=limits)


@pytest.mark.parametrize(
    ("weights", "limits", "reason"),
    [
        ([1, 6, 1, 2], (0.1, 0.5), "state b alone has mass 0.6"),
        ([1, 1, 1, 1], (0.4, 0.5), "1.2 to 1.5 in all"),
        ([1, 1, 1, 1], (0.3, 0.4), "each must have at least 2"),
    ],
)
def test_the_refusal_gives_the_reason(weights, limits, reason):
    with pytest.raises(bm.InputError, match=reason):
        bm.partition(independent(weights, states=list("abcd")), 3, mass=limits)


def test_none_found_is_not_called_impossible():
    weights = np.random.default_rng(0).uniform(1, 2, 80)
    with pytest.raises(bm.InputError, match="though one may exist"):
        bm.partition(independent(weights), 4, mass=(0.25, 0.25))


def test_a_tight_band_that_even_filling_misses_is_found():
    best = bm.partition(bm.models.curie_weiss(8, 1.5), 4, mass=(0.2499, 0.2501), rng=0)
    assert best.masses == pytest.approx(0.25, abs=1.0001e-4)


def test_the_balanced_band_is_the_papers():
    assert bm.partition(independent([1] * 8), 4, method="random").band == (0.15, 0.35)


@pytest.mark.parametrize(
    ("weights", "expected"), [([70] + [1] * 30, (0.1, 0.7)), ([2, 2, 2, 2, 2], (0.15, 0.4))]
)
def test_the_default_band_widens_no_more_than_it_must(weights, expected):
    chain = independent(weights)
    with pytest.warns(bm.InputWarning, match="narrowest band found"):
        best = bm.partition(chain, 4, rng=0)
    assert best.band == pytest.approx(expected, abs=0.0011)
    assert bm.certify(chain, best.labels, mass=best.band).lower_bound == best.lower_bound


@pytest.mark.parametrize("spread", [0, 1, 1.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_assignment_is_close_to_the_linear_programs(spread, seed):
    rng, n, k = np.random.default_rng(seed), 300, 4
    chain = independent(np.exp(spread * rng.standard_normal(n)))
    costs = rng.random((n, k)) + np.array([0, 0.2, 0.5, 0.9])
    problem = PartitionProblem(k, bm.OneStep(), band.resolve_band(chain, k, (0.15, 0.35)))
    labels = problem.cheapest(chain, costs)
    loads = sparse.kron(chain.pi[None], np.eye(k))
    relaxed = optimize.linprog(
        (chain.pi[:, None] * costs).ravel(),
        A_ub=sparse.vstack([loads, -loads]),
        b_ub=[0.35] * k + [-0.15] * k,
        A_eq=sparse.kron(sparse.eye_array(n), np.ones((1, k))),
        b_eq=np.ones(n),
    )
    assert relaxed.fun - 1e-9 <= chain.pi @ costs[np.arange(n), labels] <= 1.02 * relaxed.fun
