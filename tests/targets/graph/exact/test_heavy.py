"""Max-product and climbs, against the listed weights of small graphs."""

import itertools

import numpy as np
import pytest
from targets.graph.literal_graphs import lattice
from targets.graph.small_graphs import flat, log_weights

import blockmix as bm
from blockmix._engine.core.budget import Budget
from blockmix._engine.core.randomness import Source
from blockmix._targets.graph.exact.heavy import heavy_states, log_weight
from blockmix._targets.graph.exact.maxima import maximise_exactly
from blockmix._targets.graph.model.factor_graph import contents

SIZES = [2, 3, 2, 2, 5, 2, 2, 2, 3, 2, 2]


def dense(rng):
    pairs = [pair for pair in itertools.combinations(range(11), 2) if rng.random() < 0.7]
    tables = {s: rng.normal(size=[SIZES[j] for j in s]) for s in [*pairs, (9, 3, 5, 0), (10,)]}
    tables[9, 3, 5, 0][1, 0] = -np.inf
    return flat(SIZES, tables), log_weights(SIZES, tables).reshape(SIZES)


@pytest.mark.parametrize("held", [0, 3])
def test_max_product_finds_the_best_state_of_a_block(held):
    rng = np.random.default_rng(held)
    (factors, logs), x = dense(rng), np.zeros(11, np.int16)
    source = Source(np.ones(1, np.uint64))
    maximise_exactly(factors, held + rng.permutation(11 - held), x, Budget(), source)
    assert logs[tuple(x)] == logs[(0,) * held].max()
    assert log_weight(factors, x) == pytest.approx(logs[tuple(x)])


def test_climbs_give_distinct_states_with_their_weights_the_best_first():
    rng = np.random.default_rng(1)
    (factors, logs), budget = dense(rng), Budget()
    states, weights = heavy_states(factors, 3.0, 2e7, budget, rng)
    assert len(np.unique(states, axis=0)) == len(states) > 1
    np.testing.assert_allclose(weights, np.sort(logs[tuple(states.T)])[::-1])
    assert weights[0] == pytest.approx(logs.max())
    assert 2e7 <= budget.spent < 2.2e7


def test_an_ordered_state_is_found_whatever_its_colours_are_called():
    rng, edges = np.random.default_rng(0), lattice(8)
    colours = rng.permuted(np.tile(np.arange(20), (64, 1)), axis=1)
    pair = 2.45 * (colours[edges[:, 0], :, None] == colours[edges[:, 1], None, :])
    factors = contents(bm.FactorGraph.pairwise(edges, pair, 0.05 * (colours == 0))).factors
    states, _ = heavy_states(factors, 12.0, 1e8, Budget(), rng)
    assert states[0].tolist() == colours.argmin(axis=1).tolist()
