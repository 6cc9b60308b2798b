import itertools

import networkx as nx
import numpy as np
import pytest

import blockmix as bm


def test_dumbbell_spectrum_and_bridge():
    chain = bm.models.dumbbell(0.08, 0.03)
    values = np.sort(np.linalg.eigvals(chain.P.toarray()).real)
    assert values[[0, -2]] == pytest.approx([-0.84, 0.998748], abs=5e-7)
    assert chain.P[0, 21] == pytest.approx(0.92 * 0.03 / 2.03)


def test_curie_weiss_is_the_heat_bath():
    d, beta, h = 4, 1.2, 0.25
    expected = np.zeros((2**d, 2**d))
    for x, i in itertools.product(range(2**d), range(d)):
        others = sum(2 * (x >> j & 1) - 1 for j in range(d) if j != i)
        up = 1 / (1 + np.exp(-2 * beta / d * others - 2 * h))
        expected[x, x | 1 << i] += up / d
        expected[x, x & ~(1 << i)] += (1 - up) / d
    chain = bm.models.curie_weiss(d, beta, h)
    assert chain.P.toarray() == pytest.approx(expected)
    assert chain.pi @ expected == pytest.approx(chain.pi)


@pytest.mark.parametrize("update", ["metropolis", "heat-bath"])
def test_hypercube_passes_the_checks_it_skips(update):
    logs = 20 * np.random.default_rng(0).standard_normal(64)
    chain = bm.models.hypercube(logs, update=update, lazy=0.2)
    assert np.log(bm.Chain(chain.P.toarray()).pi / chain.pi) == pytest.approx(0, abs=1e-12)
    assert np.ptp(np.log(chain.pi) - logs) < 1e-12
    assert np.array_equal(chain.P.indices, chain.P.tocoo().tocsr().sorted_indices().indices)


def test_variable_selection_has_the_g_prior_posterior():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((15, 3)) * [1, 1e4, 1e-4] + 5
    y = X[:, 0] + rng.standard_normal(15)
    Xc, yc, logs = X - X.mean(axis=0), y - y.mean(), []
    for model in range(8):
        kept = Xc[:, [j for j in range(3) if model >> j & 1]]
        fit = yc @ kept @ np.linalg.pinv(kept) @ yc
        prior = kept.shape[1] * (np.log(0.2 / 0.8) - np.log(8) / 2)
        logs.append(prior - 7 * np.log(yc @ yc - 7 / 8 * fit))
    chain = bm.models.variable_selection(X, y, g=7, inclusion=0.2)
    assert chain.pi == pytest.approx(np.exp(logs) / np.exp(logs).sum(), rel=1e-6)
    assert chain.P[0, 1] == pytest.approx(0.9 / 3 * min(1, chain.pi[1] / chain.pi[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.models.hypercube([0, 0, 0]), "2\\^d values"),
        (lambda: bm.models.hypercube([0, -np.inf]), "state 1 is -inf"),
        (lambda: bm.models.hypercube([0, -800]), "State 1 is e\\^800"),
        (lambda: bm.models.curie_weiss(40, 1), "d must be"),
        (lambda: bm.models.dumbbell(0.1, 0), "epsilon"),
        (
            lambda: bm.models.variable_selection(
                [[1, 2], [2, 4], [4, 8], [0, 0]], [1, 0, 2, 2], g=1, inclusion=0.5
            ),
            r"Columns \[0, 1\] are linearly dependent",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bm.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("column", "y", "message"),
    [
        ([1, np.nan, 3], [1, 0, 2], "Column 1 is nan in row 1"),
        (["a", "b", "a"], [1, 0, 2], "Column 1 holds text"),
        ([4, 4, 4], [1, 0, 2], "Column 1 is constant"),
        ([1, 5, 3], [1, np.inf, 2], "y is inf in row 1"),
        ([1, 5, 3], [1, 1, 1], "y is constant"),
        ([1, 5, 3], [1, 0], "a row for each value of y"),
    ],
)
def test_variable_selection_takes_only_numbers_that_vary(column, y, message):
    with pytest.raises(bm.InputError, match=message):
        bm.models.variable_selection(list(enumerate(column)), y, g=1, inclusion=0.5)


def test_metropolis_proposes_a_uniform_neighbour_whatever_the_edges_weigh():
    graph = nx.Graph([("a", "b", {"weight": 7}), ("b", "c"), ("c", "a"), ("c", "d"), ("d", "d")])
    weights = np.array([1.0, 5.0, 2.0, 1e-200])
    chain = bm.models.metropolis(np.log(weights) + 5000, graph)
    proposal = nx.to_numpy_array(graph, weight=None)
    proposal /= proposal.sum(axis=1, keepdims=True)
    moves = np.minimum(proposal, proposal.T * weights / weights[:, None]) * (1 - np.eye(4))
    assert chain.P.toarray() == pytest.approx(moves + np.diag(1 - moves.sum(axis=1)))
    assert bm.Chain(chain.P).pi == pytest.approx(weights / weights.sum(), rel=1e-9, abs=0)
    assert chain.states.tolist() == ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("log_weights", "graph", "message"),
    [
        ([0, 0, 0], [[0, 1], [1, 0]], "each of the graph's 2 nodes"),
        ([0, -np.inf], [[0, 1], [1, 0]], "state 1 is -inf"),
        ([0, 0], [[0, 1], [0, 0]], "not symmetric"),
        ([0, 0, 0], [[0, 1, 0], [1, 0, 0], [0, 0, 0]], "2 components"),
    ],
)
def test_metropolis_refusals(log_weights, graph, message):
    with pytest.raises(bm.InputError, match=message):
        bm.models.metropolis(log_weights, graph)
