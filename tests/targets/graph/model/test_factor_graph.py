import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from targets.graph.literal_graphs import lattice, log_weights, small_graphs

import blockmix as bm
from blockmix._targets.graph.model.factor_graph import contents

STATES = {"rain": ["no", "yes"], "die": 3}
ONES = np.ones((2, 3))


@given(small_graphs)
def test_weights_are_products_of_the_tables(literal):
    np.testing.assert_allclose(np.exp(log_weights(literal.graph())), literal.weights({}))


def test_names_and_order_are_kept():
    graph = bm.FactorGraph({(1, 0): ["b", "a"], np.str_("z"): 2, 7: np.array([5, 3])}, [])
    assert graph.variables == ((1, 0), "z", 7)
    assert {name: list(states) for name, states in graph.states.items()} == {
        (1, 0): ["b", "a"],
        "z": [0, 1],
        7: [5, 3],
    }


def test_a_lone_variable_needs_no_list():
    graph = bm.FactorGraph({"ab": 2, (0, 1): 2}, [("ab", [1, 2]), ((0, 1), [1, 5])])
    np.testing.assert_allclose(np.exp(log_weights(graph)), [[1, 5], [2, 10]])


def test_it_cannot_be_changed_through_its_inputs_or_itself():
    table = np.array([1.0, 2.0])

    def reusing_one_buffer():
        yield ["a"], table
        table[1] = 5
        yield ["b"], table

    graph = bm.FactorGraph({"a": 2, "b": 2}, reusing_one_buffer())
    assert table.tolist() == [1, 5]
    table[:] = 0
    np.testing.assert_allclose(np.exp(log_weights(graph)), [[1, 5], [2, 10]])
    with pytest.raises(AttributeError, match="cannot be changed"):
        graph.variables = ()
    np.testing.assert_array_equal(
        log_weights(pickle.loads(pickle.dumps(graph))), log_weights(graph)
    )


@pytest.mark.parametrize(
    ("states", "factors", "message"),
    [
        ([2, 2], [], "must be a dict"),
        ({}, [], "no variables"),
        ({"a": 0}, [], "'a' has no states"),
        ({"a": 2.0}, [], "whole number of states"),
        ({"a": "yes"}, [], "list of their names"),
        ({"a": {"x", "y"}}, [], "list of their names"),
        ({"a": ["x", "x"]}, [], "two states named 'x'"),
        ({"a": [[1], [2]]}, [], "strings, numbers or tuples"),
        (STATES, None, "list of pairs"),
        (STATES, [ONES], "must be a pair"),
        (STATES, [(["Rian", "die"], ONES)], "no variable 'Rian'. Did you mean 'rain'"),
        (STATES, [({"rain", "die"}, ONES)], "a set, which has no order"),
        (STATES, [(["die", "die"], np.ones((3, 3)))], "'die' twice"),
        (STATES, [(["die", "rain"], ONES)], r"shape \(2, 3\).* call for \(3, 2\)"),
        (STATES, [(["rain", "die"], ONES.ravel())], r"shape \(6,\)"),
        (STATES, [(["rain", "die"], [[1, 1, 1], [1]])], "rectangular"),
        (STATES, [(["rain"], ["1", "2"])], "real numbers"),
        (STATES, [(["rain"], [1j, 2])], "real numbers"),
        (STATES, [(["die"], [1, 1, 1]), (["rain"], [1, -2])], "factor 1 .*'rain'.*negative.*-2"),
        (STATES, [(["rain"], [np.nan, 1]), (["die"], [1, 1, 1])], "factor 0 .* NaN"),
        (STATES, [(["rain"], [np.inf, 1])], "finite"),
        ({"a": 2**15 + 1}, [], "limit is 32,768"),
        ({"a": range(10**12)}, [], "limit is 32,768"),
        (dict.fromkeys(range(9000), 2**15), [], "states in all"),
        (
            dict.fromkeys(range(40), 2),
            [(range(40), np.broadcast_to(1, [2] * 40))],
            "1,099,511,627,776 entries, and the limit",
        ),
    ],
)
def test_refusals(states, factors, message):
    with pytest.raises(bm.InputError, match=message):
        bm.FactorGraph(states, factors)


def test_log_tables():
    graph = bm.FactorGraph({"a": 3}, [(["a"], [-5000, -np.inf, 5000])], log=True)
    assert log_weights(graph).tolist() == [-5000, -np.inf, 5000]
    for bad in (np.inf, np.nan, -1.7e308):
        with pytest.raises(bm.InputError, match="-inf for no mass"):
            bm.FactorGraph({"a": 2}, [(["a"], [0, bad])], log=True)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("h", [0.0, -0.3, [0.1, 0, -1, 0.1]])
def test_ising_follows_its_formula(form, h):
    upper = np.triu([[0, 1, -2, 0], [0, 0, 1, 0], [0, 0, 0, 0.5], [0] * 4])
    graph = bm.FactorGraph.ising(form(upper + upper.T), h)
    spins = np.array(list(itertools.product((-1, 1), repeat=4)))
    expected = [s @ upper @ s + (h * s if np.isscalar(h) else np.array(h) * s).sum() for s in spins]
    np.testing.assert_allclose(log_weights(graph).ravel(), expected, atol=1e-14)
    assert list(graph.variables) == [0, 1, 2, 3]
    assert graph.states[3] == (-1, 1)


def test_ising_with_no_couplings_and_with_a_diagonal():
    assert log_weights(bm.FactorGraph.ising([[0]])).tolist() == [0, 0]
    with pytest.warns(bm.InputWarning, match="diagonal"):
        assert log_weights(bm.FactorGraph.ising([[4]], 1)).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("J", "h", "message"),
    [
        ([[0, 1], [0, 0]], 0, r"J\[0, 1\] is 1 but J\[1, 0\] is 0.*J \+ J.T"),
        (sparse.coo_array([[0, 0], [1e-30, 0]]), 0, "not symmetric"),
        (np.zeros((2, 3)), 0, "square"),
        ({(0, 1): 1}, 0, "real numbers"),
        ([[0, np.nan], [np.nan, 0]], 0, "J has a NaN"),
        (np.zeros((2, 2)), [1, 2, 3], "each of the 2 spins"),
        (np.zeros((2, 2)), np.inf, "as evidence"),
        (sparse.coo_array((2**30, 2**30)), 0, "variables, and the limit"),
    ],
)
def test_ising_refusals(J, h, message):
    with pytest.raises(bm.InputError, match=message):
        bm.FactorGraph.ising(J, h)


@pytest.mark.parametrize("shape", [(3, 3), (4, 3, 3)])
def test_pairwise_follows_its_formula(shape):
    rng = np.random.default_rng(0)
    edges = [(2, 0), (0, 1), (1, 0), (3, 1)]
    pair, unary = rng.normal(size=shape), rng.normal(size=(5, 3))
    pair[..., 0, 1], unary[2] = -np.inf, 0
    tables = [*zip(edges, np.broadcast_to(pair, (4, 3, 3)), strict=True), *enumerate(unary)]
    expected = bm.FactorGraph(dict.fromkeys(range(5), 3), tables, log=True)
    graph = bm.FactorGraph.pairwise(edges, pair, unary)
    pair[:] = unary[:] = 0
    np.testing.assert_allclose(log_weights(graph), log_weights(expected))
    assert log_weights(bm.FactorGraph.pairwise([], np.eye(2), [[1, 2]])).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("edges", "pair", "unary", "message"),
    [
        ([(0, 3)], np.eye(2), np.zeros((3, 2)), r"Edge 0 is \(0, 3\).* 0 to 2"),
        ([(0, 1), (-1, 0)], np.eye(2), np.zeros((3, 2)), "Edge 1"),
        ([(0, 1.5)], np.eye(2), np.zeros((3, 2)), "1.5"),
        ([(1, 1)], np.eye(2), np.zeros((3, 2)), "to itself"),
        ([0, 1], np.eye(2), np.zeros((3, 2)), "a row"),
        ([(0, 1)], np.eye(3), np.zeros((3, 2)), "pair must have shape"),
        ([(0, 1)], np.eye(2), np.zeros((3, 3, 2)), "reshape"),
        ([(0, 1)], np.eye(2), [[0, 0], [0, np.nan]], r"unary\[1\] has a NaN"),
        ([(0, 1)], np.eye(2), np.broadcast_to(0, (2**40, 2)), "the limit"),
    ],
)
def test_pairwise_refusals(edges, pair, unary, message):
    with pytest.raises(bm.InputError, match=message):
        bm.FactorGraph.pairwise(edges, pair, unary)


def test_a_lattice_shares_its_table_and_keeps_no_object_for_each_factor():
    edges = lattice(100)
    J = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(10**4, 10**4))
    bm.FactorGraph.ising([[0, 1], [1, 0]])
    tracemalloc.start()
    graph = bm.FactorGraph.ising(J + J.T, 0.1)
    objects = len(tracemalloc.take_snapshot().traces)
    tracemalloc.stop()
    assert objects < 1000
    assert len(contents(graph).factors.log_tables) == 2 + 4
