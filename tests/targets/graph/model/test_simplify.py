import numpy as np
import pytest
from hypothesis import given, settings
from targets.graph.literal_graphs import lattice, log_weights, small_graphs

import blockmix as bm
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._targets.graph.model.factor_graph import contents
from blockmix._targets.graph.model.simplify import restore, simplify
from blockmix._targets.graph.solution import ImpossibleError, Solution

SAME = np.eye(2)


def simplified(graph, evidence):
    return simplify(contents(graph).factors, evidence)


def literal_fixed_point(literal):
    possible = [np.ones(count, bool) for count in literal.counts]
    for j, state in literal.evidence.items():
        possible[j] = np.arange(literal.counts[j]) == state
    for _ in range(sum(literal.counts)):
        for scope, table in literal.factors:
            entries = [x for x in np.ndindex(table.shape) if table[x] > 0]
            entries = [x for x in entries if all(possible[j][x[a]] for a, j in enumerate(scope))]
            for axis, j in enumerate(scope):
                possible[j] &= np.isin(range(literal.counts[j]), [x[axis] for x in entries])
    return possible


@settings(max_examples=200)
@given(small_graphs)
def test_exactly_the_unsupported_states_go_and_every_weight_is_kept(literal):
    possible, weights = literal_fixed_point(literal), literal.weights()
    if not all(states.any() for states in possible):
        with pytest.raises(ImpossibleError):
            simplified(literal.graph(), literal.evidence)
        return
    found = simplified(literal.graph(), literal.evidence)
    assert found.possible.tolist() == np.concatenate(possible).tolist()
    kept = np.exp(log_weights(found.factors) + found.log_constant)
    np.testing.assert_allclose(kept, weights[np.ix_(*possible)].squeeze())
    assert kept.sum() == pytest.approx(weights.sum())
    assert (np.diff(found.factors.scope_starts) > 0).all()
    assert all(part.flags.c_contiguous and part.flags.writeable for part in found.factors)


def test_zeros_propagate_against_the_order_of_the_factors():
    graph = bm.FactorGraph(dict.fromkeys(range(50), 2), [((j, j + 1), 2 * SAME) for j in range(49)])
    found = simplified(graph, {49: 1})
    assert found.possible.tolist() == [False, True] * 50
    assert found.log_constant == pytest.approx(49 * np.log(2))


def test_a_table_loses_the_axes_that_evidence_makes_idle():
    choice = np.stack([np.outer([1, 2], [1, 1]), np.outer([1, 1], [3, 4])])
    graph = bm.FactorGraph(dict.fromkeys("sab", 2), [(list("sab"), choice)])
    assert simplified(graph, {0: 0}).factors.scopes.tolist() == [0]
    assert simplified(graph, {0: 1}).factors.scopes.tolist() == [1]


def test_factors_that_evidence_does_not_touch_still_share_a_table():
    graph = bm.FactorGraph.pairwise(lattice(20), np.eye(8), np.zeros((400, 8)))
    assert len(simplified(graph, {0: 3}).factors.log_tables) == 64 + 2 * 8


def test_a_solution_is_restored_to_the_whole_model():
    graph = bm.FactorGraph({"a": 2, "b": 4, "c": 1, "d": 2}, [("b", [0, 1, 0, 1])])
    solution = Solution(
        marginals=np.array([0.1, 0.9, 0.3, 0.7]),
        mcse=np.array([0.01, 0.02, 0.03, 0.04]),
        rhat=np.array([1.1, 1.2]),
        exact=False,
        log_z=None,
        draws=np.array([[[0, 1], [1, 0]]]),
        held=np.array([0.5, 0.25]),
        history=np.empty((0, 2)),
        moves=(),
        doubts=(Doubt("{variables}", (1,)), Doubt("none")),
    )
    whole = restore(simplified(graph, {0: 1}), solution)
    assert whole.marginals.tolist() == [0, 1, 0, 0.1, 0, 0.9, 1, 0.3, 0.7]
    assert whole.mcse.tolist() == [0, 0, 0, 0.01, 0, 0.02, 0, 0.03, 0.04]
    assert whole.rhat.tolist() == [1, 1.1, 1, 1.2]
    assert whole.held.tolist() == [0, 0.5, 0, 0.25]
    assert whole.draws.tolist() == [[[1, 1, 0, 1], [1, 3, 0, 0]]]
    assert [doubt.variables for doubt in whole.doubts] == [(3,), ()]
