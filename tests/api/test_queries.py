"""Targets, soft evidence, do, tables of cases and the best assignment, against brute force."""

import itertools
import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from targets.graph.literal_graphs import Literal, lattice, law_of, log_weights, small_graphs

import blockmix as bm
from blockmix._runtime import clock
from blockmix._targets.graph.exact import marginals, orders
from blockmix._targets.graph.model import timing
from blockmix._targets.graph.model.factor_graph import contents, graph_of
from blockmix._targets.graph.queries import cases as case_queries
from blockmix._targets.graph.queries import laws

GRID = bm.FactorGraph.pairwise(lattice(3), 0.7 * np.eye(3), np.cos(np.arange(27)).reshape(9, 3))
WEATHER = bm.FactorGraph(
    {"rain": ["no", "yes"], "grass": ["dry", "wet", "None"]},
    [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.8, 0.1, 0.1], [0, 0.8, 0.2]])],
)


def random_network(seed, variables, zeros):
    """Its factors are in the order of their children, which is not that of their arrows."""
    rng = np.random.default_rng(seed)
    counts, order = rng.choice([1, 2, 2, 3], variables).tolist(), rng.permutation(variables)
    factors = [None] * variables
    for place, child in enumerate(order.tolist()):
        scope = [*rng.permutation(order[:place])[: rng.integers(4)].tolist(), child]
        table = rng.random([counts[j] for j in scope])
        table[table < zeros * table.max(axis=-1, keepdims=True)] = 0
        factors[child] = scope, table / table.sum(axis=-1, keepdims=True)
    return Literal(counts, factors, {})


def directed(literal):
    return graph_of(replace(contents(literal.graph()), directed=True))


@st.composite
def questions(draw):
    """A model, evidence of every kind, an action, targets, and the weights that should follow."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    if network := draw(st.booleans()):
        literal = random_network(rng, draw(st.integers(1, 7)), draw(st.sampled_from([0, 0.6])))
    else:
        literal = draw(small_graphs)
    evidence, do, soft, softness = {}, {}, [], draw(st.sampled_from([0, 0.2]))
    for j, count in enumerate(literal.counts):
        kind, state = rng.random(), int(rng.integers(count))
        if kind < 0.2:
            evidence[j] = state
        elif kind < 0.3:
            evidence[j] = [None, math.nan, pd.NA][rng.integers(3)]
        elif kind < 0.5 and network:
            do[j] = state
        elif kind > 1 - softness:
            likelihoods = np.where(np.arange(count) == state, 2.0, rng.choice([0, 0.3], count))
            evidence[j] = dict(enumerate(likelihoods))
            soft.append(([j], likelihoods))
    factors = [factor for j, factor in enumerate(literal.factors) if j not in do]
    hard = {j: state for j, state in evidence.items() if isinstance(state, int)}
    weights = Literal(literal.counts, factors + soft, hard | do).weights()
    d = len(literal.counts)
    targets = [int(rng.integers(d))]
    targets += [
        tuple(rng.permutation(d)[:size].tolist()) for size in draw(st.sets(st.integers(1, 3)))
    ]
    return (
        directed(literal) if network else literal.graph(),
        evidence,
        do,
        list(dict.fromkeys(targets)),
        weights,
    )


def law(weights, target):
    return np.einsum(weights, range(weights.ndim), np.atleast_1d(target).tolist()) / weights.sum()


@pytest.mark.parametrize("path", ["one plan", "pruned plans", "no plans"])
@settings(max_examples=120)
@given(question=questions())
def test_targets(path, question):
    model, evidence, do, targets, weights = question
    with pytest.MonkeyPatch.context() as patch:
        if path != "one plan":
            patch.setattr(laws, "_MAX_UNPRUNED_ENTRIES", 0)
        if path == "no plans":
            patch.setattr(laws, "MAX_ENTRIES", 0)
            patch.setattr(marginals, "_KEPT_ENTRIES", 10)  # Some tables are kept, and some not.
        if not weights.any():
            with pytest.raises(bm.InputError, match="impossible"):
                bm.infer(model, evidence, targets=targets, do=do)
            return
        for asked in (targets, targets[:1], None):
            result = bm.infer(model, evidence, targets=asked, do=do)
            assert list(result.marginals) == list(result.mcse) == (asked or list(model.variables))
            assert result.exact
            assert result.log_z == pytest.approx(math.log(weights.sum()), abs=1e-10)
            for target, found in result.marginals.items():
                np.testing.assert_allclose(found, law(weights, target), atol=1e-12, strict=True)


@settings(max_examples=120)
@given(questions())
def test_most_probable(question):
    model, evidence, do, _, weights = question
    if not weights.any():
        with pytest.raises(bm.InputError, match="impossible"):
            bm.most_probable(model, evidence, do=do)
        return
    best = bm.most_probable(model, evidence, do=do)
    assert best.exact
    assert weights[tuple(best.assignment.values())] == pytest.approx(weights.max())
    assert best.log_weight == pytest.approx(math.log(weights.max()), abs=1e-10)


@settings(max_examples=25)
@given(questions().filter(lambda question: question[-1].any()))
def test_most_probable_by_search(question):
    model, evidence, do, _, weights = question
    best = bm.most_probable(model, evidence, do=do, largest_table=3, rng=0)
    assert weights[tuple(best.assignment.values())] == pytest.approx(weights.max())
    assert best.log_weight == pytest.approx(math.log(weights.max()), abs=1e-10)


@pytest.mark.parametrize("together", [True, False])
@given(question=questions(), seed=st.integers(0, 2**32))
def test_cases(together, question, seed):
    (model, _, do, targets, _), rng = question, np.random.default_rng(seed)
    counts = [len(states) for states in model.states.values()]
    columns = rng.permutation(len(counts))[:4].tolist()
    frame = pd.DataFrame({j: rng.integers(counts[j], size=6) for j in columns})
    frame = frame.mask(rng.random(frame.shape) < rng.choice([0, 0.5], len(columns)))
    factors = [factor for j, factor in enumerate(model.factors) if j not in do]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(case_queries, "MAX_ENTRIES", 2**19 * together)
        result = bm.infer_cases(model, frame, targets, do=do)
    assert result.exact.all()
    assert len(caught) == np.isneginf(result.log_z).any()
    for case, row in frame.iterrows():
        seen = row.dropna().astype(int).to_dict()
        weights = Literal(counts, factors, do | seen).weights() * (seen | do == do | seen)
        with np.errstate(divide="ignore", invalid="ignore"):
            assert result.log_z[case] == pytest.approx(np.log(weights.sum()), abs=1e-10)
            for target in targets:
                found = result.marginals[target][case]
                np.testing.assert_allclose(found, law(weights, target), atol=1e-12, strict=True)


def test_impossible_cases_are_named_in_one_warning():
    frame = pd.DataFrame(
        {"rain": ["yes", None, "yes", "yes"], "grass": ["dry", "dry", "wet", "dry"]}
    )
    with pytest.warns(bm.InputWarning, match="impossible in rows 0, 3 ") as caught:
        result = bm.infer_cases(WEATHER, frame, "rain")
    assert len(caught) == 1
    np.testing.assert_allclose(result.marginals["rain"][:, 1], [np.nan, 0, 1, np.nan])


def test_sampled_cases_do_not_depend_on_the_executor():
    frame = pd.DataFrame({0: [1, None, 1], 8: [2, 0, 2]})
    options = {"method": "gibbs", "precision": 0.02, "rng": 0}
    alone = bm.infer_cases(GRID, frame, [4], **options)
    with ThreadPoolExecutor(1) as executor:
        shared = bm.infer_cases(GRID, frame, [4], **options, executor=executor)
    assert alone.marginals[4].tolist() == shared.marginals[4].tolist()
    assert (alone.exact.any(), alone.converged.all()) == (False, True)
    error = alone.marginals[4] - bm.infer_cases(GRID, frame, [4]).marginals[4]
    assert (np.abs(error) < 5 * alone.mcse[4]).all()


def test_sampled_joint_laws():
    weights, targets = law_of(GRID)[0][..., 1], [(0, 1), (5, 8, 3)]
    result = bm.infer(GRID, {8: 1}, targets=targets, largest_table=9, method="averaged", rng=0)
    assert (result.exact, result.converged) == (False, True)
    found = result.marginals[0, 1], result.marginals[5, 8, 3][:, 1]
    errors = result.mcse[0, 1], result.mcse[5, 8, 3][:, 1]
    for one, error, target in zip(found, errors, [(0, 1), (5, 3)], strict=True):
        assert (np.abs(one - law(weights, target)) < 5 * error).all()
        assert error.max() < 0.005
    assert not result.marginals[5, 8, 3][:, [0, 2]].any()


def test_joint_laws_that_do_not_fit_together_are_found_one_by_one():
    chain = bm.FactorGraph.pairwise([(j, j + 1) for j in range(5)], np.eye(2), np.eye(6, 2))
    pairs = list(itertools.combinations(range(6), 2))
    result = bm.infer(chain, targets=pairs, largest_table=8)
    assert result.exact
    for pair in pairs:
        np.testing.assert_allclose(result.marginals[pair], law(law_of(chain)[0], pair))


def test_a_network_too_wide_to_eliminate_is_exact_for_an_early_target_and_gives_draws():
    rng, d = np.random.default_rng(0), 200
    scopes = [[*rng.permutation(j)[:5].tolist(), j] for j in range(d)]
    factors = [(scope, rng.dirichlet([1, 1], [2] * (len(scope) - 1))) for scope in scopes]
    factors[-1] = [3, d - 1], 1 - np.eye(2)
    model = bm.FactorGraph(dict.fromkeys(range(d), 2), factors)
    result = bm.infer(model, {7: 1}, targets=[3], draws=2000, rng=0)
    weights = Literal([2] * 9, factors[:9], {7: 1}).weights()
    assert result.exact
    np.testing.assert_allclose(result.marginals[3], law(weights, 3))
    assert result.draws[..., 8].mean() == pytest.approx(law(weights, 8)[1], abs=0.025)
    assert (result.draws[..., -1] != result.draws[..., 3]).all()


def test_a_wide_part_that_no_target_touches_is_not_sampled():
    J = np.pad(0.01 * (1 - np.eye(60)), (1, 0))
    result = bm.infer(bm.FactorGraph.ising(J, 0.5), targets=[0])
    assert (result.exact, result.log_z) == (True, None)
    assert result.marginals[0][1] == pytest.approx(1 / (1 + math.exp(-1)))
    assert "exact" in repr(result)


def test_a_second_query_makes_no_plan(monkeypatch):
    model = bm.FactorGraph.pairwise(lattice(9), np.eye(2), np.zeros((81, 2)))
    for evidence in ({0: 0}, {0: {0: 1, 1: 2}}):
        bm.infer(model, evidence, targets=[80])
    monkeypatch.setattr(laws, "make_plan", None)
    monkeypatch.setattr(orders, "greedy_order", None)
    for evidence in ({0: 1}, {0: {0: 1, 1: 3}}):
        assert bm.infer(model, evidence, targets=[80]).marginals[80][1] > 0.5
    assert pickle.loads(pickle.dumps(model)).variables == model.variables


def test_a_tuple_that_names_a_variable_means_that_variable():
    model = bm.FactorGraph({0: 2, 1: 2, (0, 1): 3}, [])
    result = bm.infer(model, targets=[(0, 1), (1, 0)])
    assert [found.shape for found in result.marginals.values()] == [(3,), (2, 2)]


def test_a_search_is_not_called_proven_and_ignores_the_executor():
    rng = np.random.default_rng(0)
    J = np.triu(rng.normal(size=(14, 14)), 1)
    model = bm.FactorGraph.ising(J + J.T, rng.normal(size=14))
    best = bm.most_probable(model, largest_table=8, seconds=0.3, rng=0)
    assert (best.exact, best.log_weight) == (False, pytest.approx(log_weights(model).max()))
    assert "NOT proven" in repr(best)
    with ThreadPoolExecutor(3) as executor:
        again = bm.most_probable(model, largest_table=8, seconds=0.3, rng=0, executor=executor)
    assert again.assignment == best.assignment


def triangle(penalties):
    pairs = zip([(0, 1), (1, 2), (0, 2)], penalties, strict=True)
    factors = [(pair, penalty * np.eye(2)) for pair, penalty in pairs]
    return bm.FactorGraph({0: 2, 1: 2, 2: 2}, [*factors, ([0], [0, math.log(2)])], log=True)


@pytest.mark.parametrize(
    ("penalties", "ways"),
    [([-1e16] * 3, 9), ([-1e300] * 3, 9), ([-1e12, -3e12, -1e12], 6), ([-1e16, -1e16, -1e40], 6)],
)
def test_huge_penalties_do_not_swallow_small_weights(penalties, ways):
    result = bm.infer(triangle(penalties))
    np.testing.assert_allclose(result.marginals[0], [1 / 3, 2 / 3], atol=1e-9)
    assert result.log_z == pytest.approx(max(penalties) + math.log(ways), rel=1e-15)
    assert bm.most_probable(triangle(penalties)).assignment[0] == 1


def test_huge_penalties_with_no_common_unit_draw_a_warning():
    with pytest.warns(bm.InputWarning, match="round-off may change"):
        bm.infer(triangle([-1e16, -1e16, -1e16 - 2]))


def test_when_time_runs_out_exact_refuses_and_a_small_model_is_still_answered(monkeypatch):
    assert bm.infer(GRID, method="exact", seconds=1e-9, draws=1).exact
    ticks = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: 0.5 * next(ticks))
    for seconds in (0.1, 1.0):
        with pytest.raises(bm.InputError, match="Raise seconds"):
            bm.infer(GRID, method="exact", seconds=seconds, draws=1)


def test_memory_that_comes_too_slowly_is_given_up_in_time_for_something_else(monkeypatch):
    model, ticks = bm.FactorGraph.ising(1 - np.eye(12)), itertools.count()
    monkeypatch.setattr(timing, "_CLAIMED_ENTRIES", 1)
    monkeypatch.setattr(clock, "now", lambda: 0.01 * next(ticks))
    with pytest.raises(bm.InputError, match="Raise seconds"):
        bm.infer(model, {0: {-1: 1, 1: 2}}, method="exact", seconds=2)
    assert 0.01 * next(ticks) < 1
    best = bm.most_probable(model, {0: {-1: 1, 1: 2}}, seconds=2, rng=0)
    assert (best.exact, set(best.assignment.values())) == (False, {1})
    assert 0.01 * next(ticks) < 4.4


def test_factors_rebuild_the_model_and_cannot_be_changed():
    rebuilt = bm.FactorGraph(GRID.states, GRID.factors)
    np.testing.assert_allclose(log_weights(rebuilt), log_weights(GRID), atol=1e-12)
    variables, table = WEATHER.factors[-1]
    assert (variables, table.shape, table.flags.writeable) == (("rain", "grass"), (2, 3), False)
    with pytest.warns(bm.InputWarning, match="beyond the range"):
        triangle([-1e16] * 3).factors[0]


def test_evidence_that_may_not_mean_what_it_seems_draws_a_warning():
    with pytest.warns(bm.InputWarning, match="no likelihood for 'no', which counts as 0"):
        bm.infer(WEATHER, {"rain": {"yes": 0.8}})
    with pytest.warns(bm.InputWarning, match="pandas reads as a gap"):
        bm.infer_cases(WEATHER, pd.DataFrame({"grass": ["wet", None]}), ["rain"])


def test_names_with_a_slash_reach_arviz():
    pytest.importorskip("arviz")
    data = bm.infer(bm.FactorGraph({"a/b": 2, "a_b": 2}, []), draws=5).to_arviz()
    assert list(data.posterior.data_vars) == ["a_b", "a_b_"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"do": {"rain": "yes"}}, "no directions"),
        ({"do": ["rain"]}, "must be a dict"),
        ({"targets": []}, "is empty"),
        ({"targets": ["Rain"]}, "Did you mean 'rain'"),
        ({"targets": [("rain", "rain")]}, "twice"),
        ({"targets": [{"rain", "grass"}]}, "or a tuple of them"),
        ({"evidence": {"rain": {"no": 0, "yes": 0}}}, "all 0"),
        ({"evidence": {"rain": {"no": -1, "yes": 1}}}, "likelihood of 'no'"),
        (
            {"evidence": {"rain": "yes", "grass": {"dry": 1}}},
            r"'grass' = one of \('dry'\) together",
        ),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.infer(WEATHER, **arguments)
