"""Orders, held variables and the two passes, against literal elimination and plain sums."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from targets.graph.small_graphs import flat, log_weights

from blockmix._engine.core.budget import Budget
from blockmix._targets.graph.exact import marginals as exact
from blockmix._targets.graph.exact.buckets import lay_out
from blockmix._targets.graph.exact.greedy import Heuristic, greedy_order
from blockmix._targets.graph.exact.holding import hold
from blockmix._targets.graph.exact.orders import best_orders
from blockmix._targets.graph.model import timing
from blockmix._targets.graph.model.adjacency import adjacency


def pairwise(sizes, edges):
    return flat(sizes, {(a, b): np.zeros((sizes[a], sizes[b])) for a, b in edges})


def lattice(side):
    """With its variables shuffled, so that their numbers give no order away."""
    names = np.random.default_rng(0).permutation(side * side).reshape(side, side)
    edges = [pair for line in (*names, *names.T) for pair in itertools.pairwise(line)]
    return pairwise([2] * side**2, edges)


def random_edges(d, density, rng):
    return [pair for pair in itertools.combinations(range(d), 2) if rng.random() < density]


def literal_cliques(sizes, edges, order):
    near = {j: {k for e in edges if j in e for k in e if k != j and k in order} for j in order}
    for j in order:
        yield math.prod(sizes[k] for k in near[j] | {j})
        for k in near[j]:
            near[k] = (near[k] | near[j]) - {j, k}


@pytest.mark.parametrize("rule", range(4))
def test_an_order_s_cliques_are_those_of_literal_elimination(rule):
    rng = np.random.default_rng(rule)
    sizes, edges = rng.integers(2, 4, 40).tolist(), random_edges(40, 0.09, rng)
    factors, free = pairwise(sizes, edges), rng.random(40) < 0.9
    found = greedy_order(adjacency(factors), free, Heuristic(rule, rng.random(40), 99.0))
    assert sorted(found.variables) == np.flatnonzero(free).tolist()
    cliques = list(literal_cliques(sizes, edges, found.variables.tolist()))
    np.testing.assert_allclose(2**found.bits, cliques)
    assert lay_out(factors, found.variables, keep_tables=False).entries.tolist() == cliques


def test_a_lattice_is_swept_at_its_own_width():
    assert best_orders(adjacency(lattice(20)), 30.0, Budget(0.1)).bits.tolist() == [21]


def test_only_the_component_that_is_too_wide_is_left_out():
    edges = [*itertools.combinations(range(9), 2), (9, 10), (10, 11)]
    orders = best_orders(adjacency(pairwise([2] * 13, edges)), 8.0, Budget(0.1))
    assert orders.entries.tolist() == [math.inf, 10, 2]


@pytest.mark.parametrize("cap", [0.0, 2.0, 5.0, 7.5])
def test_held_variables_keep_every_table_within_the_cap(cap):
    rng = np.random.default_rng(1)
    factors = pairwise(rng.integers(2, 5, 60).tolist(), random_edges(60, 0.15, rng))
    order = hold(adjacency(factors), rng.random(60) + 0.01, cap, rng).order
    assert lay_out(factors, order, keep_tables=True).entries.max(initial=0) <= 2**cap
    assert len(set(order)) == len(order) >= 3 * cap


def test_the_variables_that_persist_are_not_the_ones_held():
    factors, prices = pairwise([2] * 8, itertools.combinations(range(8), 2)), np.full(8, 0.01)
    prices[[1, 4, 6]] = 0.5
    order = hold(adjacency(factors), prices, 3.0, np.random.default_rng(0)).order
    assert sorted(order) == [1, 4, 6]


@pytest.mark.parametrize("scale", [1, 500])
@pytest.mark.parametrize("kept", [0, 2**30])
def test_long_rows_match_plain_sums(scale, kept, monkeypatch):
    monkeypatch.setattr(exact, "_KEPT_ENTRIES", kept)
    monkeypatch.setattr(timing, "STRETCH_OPERATIONS", 4000)
    rng, sizes = np.random.default_rng(2), [2, 3, 2, 2, 5, 2, 2, 2, 3, 2, 2]
    scopes = [*random_edges(11, 0.7, rng), (9, 3, 5, 0), (10,)]
    tables = {scope: scale * rng.normal(size=[sizes[j] for j in scope]) for scope in scopes}
    tables[9, 3, 5, 0][1, 0] = -np.inf
    logs = log_weights(sizes, tables)
    law = softmax(logs).reshape(sizes)
    found = exact.solve_exactly(flat(sizes, tables), rng.permutation(11), 1.0, 4000, rng, Budget())
    truth = np.concatenate([np.einsum(law, range(11), [j]) for j in range(11)])
    np.testing.assert_allclose(found.marginals, truth, atol=1e-10)
    assert found.log_z == pytest.approx(logsumexp(logs), rel=1e-12)
    counts = [np.bincount(found.draws[:, j], minlength=sizes[j]) for j in range(11)]
    np.testing.assert_allclose(np.concatenate(counts) / 4000, truth, atol=0.035)
