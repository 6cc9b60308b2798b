import copy
import pickle
import weakref

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from blockmix import Chain, InputError, InputWarning

PATH = np.array([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
PATH_PI = [0.25, 0.5, 0.25]


def metropolis(count, decades, rng):
    """A random sparse chain whose pi spans `decades`, and that pi."""
    pi = 10.0 ** (-decades * rng.random(count))
    linked = np.triu(rng.random((count, count)) < 0.2, 1) | np.eye(count, k=1, dtype=bool)
    P = (linked | linked.T) * np.minimum(1, pi / pi[:, None]) / count
    return P + np.diag(1 - P.sum(axis=1)), pi / pi.sum()


def assert_exact(chain):
    P = chain.P
    assert isinstance(P, sparse.csr_array)
    assert (P.dtype, P.indices.dtype, P.indptr.dtype) == (np.float64, np.int32, np.int32)
    assert all((np.diff(row) > 0).all() for row in np.split(P.indices, P.indptr[1:-1]))
    assert (P.data > 0).all()
    flows = chain.pi[:, None] * P.toarray()
    np.testing.assert_allclose(flows, flows.T, rtol=4e-15, atol=0)
    np.testing.assert_allclose(P.sum(axis=1), 1, rtol=4e-15)


@given(st.integers(2, 40), st.sampled_from([0, 3, 40, 250]), st.integers(0, 2**32))
def test_pi_is_right_to_relative_round_off(count, decades, seed):
    P, pi = metropolis(count, decades, np.random.default_rng(seed))
    chain = Chain(P)
    np.testing.assert_allclose(chain.pi, pi, rtol=1e-13)
    np.testing.assert_allclose(chain.P.toarray(), P, rtol=1e-13)
    assert_exact(chain)


def test_what_is_accepted_within_tolerance_is_made_exact():
    rng = np.random.default_rng(0)
    P, pi = metropolis(30, 40, rng)
    chain = Chain(P * (1 + 1e-10 * rng.standard_normal(P.shape)))
    assert_exact(chain)
    np.testing.assert_allclose(chain.pi, pi, rtol=1e-8)


def test_a_long_line_keeps_its_accuracy():
    count = 100_000
    weights = np.random.default_rng(0).uniform(1, 2, count - 1)
    walk = Chain.from_graph(sparse.diags_array([weights, weights], offsets=[1, -1]), lazy=0.5)
    np.testing.assert_allclose(Chain(walk.P).pi, walk.pi, rtol=1e-11)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        sparse.coo_matrix,
        sparse.csc_array,
        sparse.lil_array,
        sparse.dok_array,
        sparse.dia_array,
        pd.DataFrame,
        Chain,
        np.float32,
    ],
)
def test_every_container_gives_the_same_chain(form):
    chain = Chain(form(PATH))
    np.testing.assert_array_equal(chain.P.toarray(), PATH)
    assert chain.pi.tolist() == PATH_PI
    assert chain.states.tolist() == [0, 1, 2]


def test_untidy_sparse_input_is_neither_changed_nor_shared():
    data = np.array([0.25, 0.5, 0.25, 0.0, 0.25, 0.5, 0.25, 0.5, 0.5])
    given_P = sparse.csr_array((data, [1, 0, 1, 2, 2, 1, 0, 1, 2], [0, 4, 7, 9]))
    before, names = data.copy(), np.array([7, 8, 9])
    chain = Chain(given_P, states=names, lazy=0.5)
    assert_exact(chain)
    np.testing.assert_array_equal(given_P.data, before)
    given_P.data[:], names[:] = 0, 0
    np.testing.assert_array_equal(chain.P.toarray(), (PATH + np.eye(3)) / 2)
    assert chain.states.tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    "clone", [lambda c: c, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_chain_cannot_be_changed(clone):
    chain = clone(Chain(PATH, states="abc"))
    for array in (chain.P.data, chain.P.indices, chain.P.indptr, chain.pi, chain.states):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        chain.pi = None
    chain.P.data = np.zeros(7)
    np.testing.assert_array_equal(chain.P.toarray(), PATH)
    assert chain.states.tolist() == ["a", "b", "c"]


def test_chains_are_cache_keys_by_identity():
    first, second = Chain(PATH), Chain(PATH)
    cache = weakref.WeakKeyDictionary({first: 1, second: 2})
    del first
    assert list(cache.values()) == [2]


def test_a_frame_is_matched_by_name():
    frame = pd.DataFrame(PATH, index=list("abc"), columns=list("abc"))[["c", "a", "b"]]
    chain = Chain(frame, pd.Series({"b": 2, "a": 1, "c": 1}))
    np.testing.assert_array_equal(chain.P.toarray(), PATH)
    assert chain.states.tolist() == ["a", "b", "c"]
    assert Chain(pd.DataFrame(PATH, columns=list("xyz"))).states.tolist() == ["x", "y", "z"]
    from_text = pd.DataFrame(PATH[:, ::-1], index=[1, 2, 3], columns=["3", "2", "1"])
    assert Chain(from_text).pi.tolist() == PATH_PI
    with pytest.raises(InputError, match="'b' is in a different place"):
        Chain(pd.DataFrame(PATH, index=list("abc"), columns=list("bxy")))


def test_models_of_other_libraries_keep_their_names():
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MarkovStateModel, MaximumLikelihoodMSM
    from quantecon import MarkovChain

    assert Chain(MarkovChain(PATH, state_values=[-1.5, 0, 1.5])).states.tolist() == [-1.5, 0, 1.5]
    assert Chain(MarkovChain(sparse.csr_matrix(PATH))).pi.tolist() == PATH_PI
    assert Chain(MarkovStateModel(PATH)).pi.tolist() == PATH_PI
    run = np.random.default_rng(0).choice([1, 3, 4], 200)
    counts = TransitionCountEstimator(1, "sliding").fit_fetch(run).submodel_largest()
    model = MaximumLikelihoodMSM(reversible=True, maxerr=1e-13).fit_fetch(counts)
    for chain in (Chain(model), Chain.from_counts(counts), Chain.from_counts(model)):
        assert chain.states.tolist() == [1, 3, 4]
        np.testing.assert_allclose(chain.pi, model.stationary_distribution, rtol=1e-9)


def test_the_walk_on_a_networkx_graph():
    graph = nx.MultiGraph([((0, 0), "b"), ("b", "c"), ("b", "c")])
    graph.add_edge("c", "c", weight=2)
    chain = Chain.from_graph(graph)
    assert chain.states.tolist() == [(0, 0), "b", "c"]
    np.testing.assert_allclose(chain.P.toarray(), [[0, 1, 0], [1 / 3, 0, 2 / 3], [0, 0.5, 0.5]])
    np.testing.assert_allclose(chain.pi, [1 / 8, 3 / 8, 1 / 2])


@pytest.mark.parametrize("scale", [1e-320, 1, 1e308])
def test_a_graph_does_not_depend_on_its_scale(scale):
    chain = Chain.from_graph(scale * np.ones((3, 3)))
    np.testing.assert_allclose(chain.P.toarray(), 1 / 3, rtol=1e-15)


def test_a_periodic_chain_is_accepted_with_a_warning():
    with pytest.warns(InputWarning, match="periodic.*lazy"):
        ring = Chain.from_graph(nx.cycle_graph(6))
    with pytest.warns(InputWarning, match="periodic.*lazy"):
        Chain._trusted(ring.P, ring.pi)
    assert Chain.from_graph(nx.cycle_graph(5)).P.nnz == 10
    assert Chain.from_graph(nx.cycle_graph(6), lazy=0.25).P.diagonal().tolist() == [0.25] * 6


def test_the_largest_component_keeps_its_names():
    graph = nx.Graph([("x", "y"), ("a", "b"), ("b", "c"), ("c", "a")])
    with pytest.warns(InputWarning, match="3 of 5 states. Dropped 'x', 'y'"):
        chain = Chain.from_graph(graph, largest_component=True)
    assert chain.states.tolist() == ["a", "b", "c"]


def test_trimming_conditions_on_staying():
    leaky = [[1, 0, 0], [0.5, 0.25, 0.25], [0, 0.5, 0.5]]
    with pytest.warns(InputWarning, match="Dropped 'end'"):
        chain = Chain(leaky, states=["end", "a", "b"], largest_component=True)
    np.testing.assert_allclose(chain.P.toarray(), 0.5)


def changed(row, column, value):
    P = PATH.copy()
    P[row, column] = value
    return P


def drifting(count):
    up, down = np.full(count - 1, 0.01), np.full(count - 1, 0.9)
    moves = sparse.diags_array([up, down], offsets=[1, -1])
    return moves + sparse.diags_array(1 - moves.sum(axis=1))


@pytest.mark.parametrize(
    ("P", "message"),
    [
        (np.ones((2, 3)) / 3, r"square.*\(2, 3\)"),
        ([0.5, 0.5], "square"),
        (None, "square"),
        ([[1.0]], "at least 2 states"),
        ([[0.5, 0.5], [1]], "equal length"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
        (PATH.astype(complex), "real numbers"),
        ("chain.csv", "read_chain"),
        (nx.path_graph(3), "from_graph"),
        (np.ma.masked_equal(PATH, 0), "masked"),
        (changed(1, 2, np.nan), "state 1 to state 2 is NaN"),
        (changed(1, 2, np.inf), "state 1 to state 2 is inf"),
        (changed(2, 0, -0.1), "state 2 to state 0 is negative: -0.1"),
        (changed(1, 1, 0.4), "state 1 sums to 0.9,"),
        (PATH.T, "columns sum to 1.*--transpose"),
        (100 * PATH, "percentages"),
        (PATH - np.eye(3), "rate matrix.*rows sum to 0"),
        ((PATH - np.eye(3)).T, "rate matrix.*columns sum to 0"),
        ([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0, 1]], "2 is absorbing.*--largest-component"),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0]], "2 is isolated.*--largest-component"),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0], [1, 0, 0]], "2 is never entered"),
        (np.eye(3), "not irreducible.*No two states"),
        (np.zeros((3, 3)), "not irreducible"),
        (drifting(400), "underflows"),
        (sparse.coo_array((10**12, 10**12)), "1,000,000,000,000 states"),
    ],
)
def test_a_bad_matrix_is_refused_by_its_cause(P, message):
    with pytest.raises(InputError, match=message):
        Chain(P)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "ab"}, "3 states but 2 names"),
        ({"states": [4, 5, 4]}, "named 4"),
        ({"states": ["a", "b", "a"]}, "named 'a'"),
        ({"states": 3}, "sequence of names"),
        ({"lazy": 1}, "lazy"),
        ({"pi": [0.5, 0.5]}, "one entry for each"),
        ({"pi": [0.5, 0.5, 0]}, "pi is 0 at state 2"),
        ({"pi": [0.5, np.nan, 0.5]}, "state 1"),
        ({"pi": [0.3, 0.4, 0.3]}, "not the stationary"),
        ({"pi": np.full(3, 1 / 3)}, "not the stationary"),
    ],
)
def test_a_bad_option_is_refused_by_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        Chain(PATH, **options)


@pytest.mark.parametrize(
    ("W", "message"),
    [
        ([[0, 1], [2, 0]], "not symmetric: from state 0 to state 1 is 1, but the way back is 2"),
        (nx.DiGraph([(0, 1), (1, 2), (2, 0)]), "not symmetric"),
        ([[0, -1], [-1, 0]], "negative"),
        (nx.Graph([(0, 1, {"weight": "heavy"})]), "real numbers"),
        (nx.Graph(), "at least 2"),
    ],
)
def test_a_bad_graph_is_refused_by_its_cause(W, message):
    with pytest.raises(InputError, match=message):
        Chain.from_graph(W)
