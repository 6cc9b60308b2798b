"""Rounding is repaired as far as it explains; anything more needs `reversibilize`."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from blockmix import Chain, InputError, InputWarning
from blockmix._listed.chain.precision import precision_of
from blockmix._listed.chain.stationary import stationary_weights

PRINTERS = {
    "3 decimals": (lambda P: P.round(3), 5e-4),
    "4 decimals": (lambda P: P.round(4), 5e-5),
    "6 decimals": (lambda P: P.round(6), 5e-7),
    "4 digits": (np.vectorize(lambda value: float(f"{value:.4g}")), 5e-5),
    "float32": (np.float32, 1e-7),
    "float32 as text": (np.vectorize(lambda value: float(str(np.float32(value)))), 1e-7),
}


def reversible(count, rng, spread=4):
    """A well-connected chain with some tiny entries, and its pi."""
    weights = 10.0 ** (-spread * rng.random((count, count))) + np.eye(count, k=1)
    weights = (weights + weights.T) * np.outer(*[rng.uniform(0.2, 1, count)] * 2)
    return weights / weights.sum(axis=1)[:, None], weights.sum(axis=1) / weights.sum()


def assert_balanced(chain):
    flows = chain.pi[:, None] * chain.P.toarray()
    np.testing.assert_allclose(flows, flows.T, rtol=4e-15, atol=0)
    np.testing.assert_allclose(chain.P.sum(axis=1), 1, rtol=4e-15)


@given(st.sampled_from(list(PRINTERS)), st.integers(5, 25), st.integers(0, 2**32))
def test_a_printed_reversible_chain_is_recovered(printer, count, seed):
    P, pi = reversible(count, np.random.default_rng(seed))
    write, unit = PRINTERS[printer]
    with pytest.warns(InputWarning, match="rounding") as caught:
        chain = Chain(write(P))
    assert_balanced(chain)
    assert np.abs(chain.P.toarray() - P).max() < 10 * unit
    np.testing.assert_allclose(chain.pi, pi, rtol=100 * unit)
    [stated] = re.findall(r"more than (\S+)\.$", str(caught[0].message))
    assert float(stated) == pytest.approx(np.abs(chain.P.toarray() - write(P)).max(), rel=0.06)


def test_an_entry_that_vanished_in_one_direction_comes_back():
    flows = np.array([[80, 10, 0.002], [10, 5, 1], [0.002, 1, 1]])
    printed = (flows / flows.sum(axis=1)[:, None]).round(4)
    assert printed[0, 2] == 0 < printed[2, 0]
    with pytest.warns(InputWarning, match="4 decimals"):
        chain = Chain(printed)
    assert chain.P[0, 2] == pytest.approx(0.002 / 90, rel=0.05)


def test_rows_that_sum_to_0_999_are_rescaled():
    with pytest.warns(InputWarning, match="within 0.001.*more than 0.00033"):
        chain = Chain(np.full((3, 3), 0.333))
    np.testing.assert_allclose(chain.P.toarray(), 1 / 3)


def test_a_shortfall_that_rounding_cannot_explain_is_refused():
    P, _ = reversible(4, np.random.default_rng(0))
    for short in (0.999 * P, (0.999 * P).round(6)):
        with pytest.raises(InputError, match=r"sums to 0\.99.*rounding cannot explain"):
            Chain(short)


def test_exact_columns_are_never_rescaled_as_rows():
    with pytest.raises(InputError, match="columns sum to 1"):
        Chain([[0.34, 0.33, 0.34], [0.33, 0.34, 0.33], [0.33, 0.33, 0.33]])


@pytest.mark.parametrize("count", [2, 6])
def test_the_true_pi_is_accepted_with_a_rounded_matrix(count):
    P, pi = reversible(count, np.random.default_rng(1))
    with pytest.warns(InputWarning, match="rounding"):
        chain = Chain(P.round(4), pi)
    np.testing.assert_allclose(chain.pi, pi, rtol=3e-4)
    with pytest.raises(InputError, match="not the stationary"):
        Chain(P.round(4), pi[::-1])


def light_whirl():
    """A reversible pair, and three states of mass near 1e-12 that favour one direction."""
    P = np.zeros((5, 5))
    P[0, 1] = P[1, 0] = 1 / 3
    P[0, 2], P[2, 0] = 1e-12 / 3, 1 / 3
    P[[2, 3, 4], [3, 4, 2]], P[[3, 4, 2], [2, 3, 4]] = 2 / 7, 1 / 7
    return P + np.diag(1 - P.sum(axis=1))


def one_way_ring(rate):
    return (1 - rate) * np.eye(3) + rate * np.roll(np.eye(3), 1, axis=1)


IRREVERSIBLE = [
    light_whirl(),
    *map(one_way_ring, [0.5, 0.01, 1e-4, 1e-12]),
    np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]]),
    np.array([[0.5, 0.5 - 1e-12, 1e-12], [0.25, 0.5, 0.25], [0, 0.5, 0.5]]),
    np.array([[0.5, 0.4999, 0.0001], [0.25, 0.5, 0.25], [0, 0.5, 0.5]]),
    (np.ones((3, 3)) / 3 + 1e-7 * (one_way_ring(1) - one_way_ring(1).T)),
    (np.ones((3, 3)) / 3 + 2e-4 * (one_way_ring(1) - one_way_ring(1).T)).round(4),
]


@pytest.mark.parametrize("P", IRREVERSIBLE)
def test_a_net_flow_is_refused_however_small(P):
    with pytest.raises(InputError, match=r"not reversible: the move from state.*--reversibilize"):
        Chain(P)


def test_the_refusal_names_the_worst_edge():
    P, _ = reversible(8, np.random.default_rng(0), spread=1)
    P[2, 6] *= 0.1
    P[2, 2] += 9 * P[2, 6]
    with pytest.raises(InputError, match="from state 'g' to state 'c'"):
        Chain(P, states="abcdefgh")


@pytest.mark.parametrize("P", IRREVERSIBLE[:-1])
def test_reversibilizing_averages_with_the_adjoint_and_keeps_pi(P):
    with pytest.warns(InputWarning, match=r"\(P \+ P\*\)/2"):
        chain = Chain(P, reversibilize=True)
    pi = chain.pi
    flows = pi[:, None] * (P - np.diag(P.diagonal()))
    np.testing.assert_allclose(flows.sum(axis=0), flows.sum(axis=1), rtol=1e-13)
    np.testing.assert_allclose(chain.P.toarray(), (P + P.T * pi / pi[:, None]) / 2, rtol=1e-13)
    assert_balanced(chain)


def test_reversibilizing_leaves_a_reversible_chain_alone():
    P, _ = reversible(6, np.random.default_rng(0))
    np.testing.assert_allclose(Chain(P, reversibilize=True).P.toarray(), P, rtol=1e-14)


@pytest.mark.parametrize(("jumps", "effort"), [((1, 2, -1), 1e11), ((1, 37, 211, 401), 1e8)])
def test_pi_of_an_irreversible_chain_by_elimination_and_by_iteration(jumps, effort):
    count = 1000
    holding = 10.0 ** (40 * np.random.default_rng(0).random(count))
    # Every state has the same flow in and out, so its mass is its holding time.
    ring = sum(sparse.csr_array(np.roll(np.eye(count), jump, axis=1)) for jump in jumps)
    moves = sparse.diags_array(0.1 / holding) @ ring
    weights = stationary_weights(moves + sparse.diags_array(1 - moves.sum(axis=1)), effort)
    np.testing.assert_allclose(weights / weights.sum(), holding / holding.sum(), rtol=1e-10)


def test_pi_is_not_guessed_where_the_effort_runs_out():
    moves = np.roll(np.eye(300), 1, axis=1) * np.linspace(0.1, 0.9, 300)[:, None]
    assert stationary_weights(sparse.csr_array(moves + np.diag(1 - moves.sum(axis=1))), 1) is None


@pytest.mark.parametrize("unit", [1e-2, 1e-6, 1e-12])
def test_a_tie_is_not_rounded_both_ways_to_excuse_a_cycle(unit):
    turn = one_way_ring(1)
    with pytest.raises(InputError, match="not reversible"):
        Chain(((1 - 3 * unit) * np.eye(3) + 2 * unit * turn + unit * turn.T).round(12))


def test_a_power_of_ten_may_have_been_rounded_down():
    printed = np.array([0.1, 0.00123, 0.899, 1.0])
    errors = precision_of(printed).errors(printed)
    np.testing.assert_allclose(errors, [5e-4, 5e-6, 5e-4, 5e-4], rtol=1e-5)


def test_a_diagonal_just_below_zero_is_round_off():
    P = np.array([[-2e-16, 0.5, 0.5], [0.5, 0.25, 0.25], [0.5, 0.25, 0.25]])
    with pytest.warns(InputWarning, match="-2e-16"):
        np.testing.assert_allclose(Chain(P).P.toarray(), P.clip(0))
    with pytest.raises(InputError, match="negative"):
        Chain(P[::-1])


@pytest.mark.parametrize("reversibilize", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_single_precision_that_was_worked_on_in_double(seed, reversibilize):
    P, _ = reversible(6, np.random.default_rng(seed))
    single = P.astype(np.float32).astype(np.float64)
    with pytest.warns(InputWarning, match="rounding|not reversible"):
        chain = Chain(0.7 * single + 0.3 * np.eye(6), reversibilize=reversibilize)
    np.testing.assert_allclose(chain.P.toarray(), 0.7 * P + 0.3 * np.eye(6), rtol=1e-5)


@pytest.mark.parametrize("corner", [0, 0.1])
def test_rounding_is_not_blamed_for_a_dropped_state(corner):
    flows = np.array([[3, 1, corner, 0], [1, 1, 1, 0], [corner, 1, 0.3, 1], [0, 0, 0, 1]])
    with pytest.warns(InputWarning) as caught:
        Chain((flows / flows.sum(axis=1)[:, None]).round(4), largest_component=True)
    trimming, rounding = (str(warning.message) for warning in caught)
    assert "Dropped 3" in trimming
    assert "rescaled" in trimming
    assert float(re.findall(r"more than (\S+)\.$", rounding)[0]) < 2e-4
