import dataclasses
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from probes import local_cluster
from scipy import stats
from targets.graph.literal_graphs import lattice, marginals_of, random_graph, small_graphs

import blockmix as bm
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._targets.graph.queries import joints

WEATHER = bm.FactorGraph(
    {"sky": ["clear", "cloudy"], "rain": ["no", "yes"], "grass": ["dry", "wet"]},
    [
        (["sky"], [0.6, 0.4]),
        (["sky", "rain"], [[1, 0], [0.5, 0.5]]),
        (["rain", "grass"], [[0.9, 0.1], [0, 1]]),
    ],
)
GRID = bm.FactorGraph.pairwise(lattice(4), 0.5 * np.eye(3), np.cos(np.arange(48)).reshape(16, 3))
SAMPLED = {"method": "averaged", "largest_table": 9, "precision": 0.01}
DIFFERENT = 1 - np.eye(2)

graphs_to_sample = st.builds(
    random_graph, st.integers(0, 2**32), st.just(7), st.sampled_from([0.0, 0.1, 0.2]), st.just(0.1)
)


def flat(by_variable):
    return np.concatenate(list(by_variable.values()))


def frequencies(draws, shape):
    cells = np.ravel_multi_index(draws.reshape(-1, len(shape)).T, shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


@settings(max_examples=150)
@given(small_graphs)
def test_exact_results_are_those_of_brute_force(literal):
    weights = literal.weights()
    if not weights.any():
        with pytest.raises(bm.InputError, match="is impossible"):
            bm.infer(literal.graph(), literal.evidence)
        return
    result = bm.infer(literal.graph(), literal.evidence, chains=2, draws=2000, rng=0)
    assert (result.exact, result.converged) == (True, True)
    assert result.log_z == pytest.approx(np.log(weights.sum()), abs=1e-10)
    np.testing.assert_allclose(flat(result.marginals), np.hstack(marginals_of(weights)), atol=1e-10)
    assert not flat(result.mcse).any()
    assert result.draws.shape == (2, 2000, len(literal.counts))
    # Each cell's count is binomial, and that of a cell with no mass is 0.
    counts, law = (
        frequencies(result.draws, weights.shape),
        stats.binom(4000, weights / weights.sum()),
    )
    assert min(law.cdf(counts).min(), law.sf(counts - 1).min()) > 1e-8


@settings(max_examples=30)
@given(graphs_to_sample, st.sampled_from([3, 4, 9]))
def test_sampled_results_are_those_of_brute_force(literal, largest_table):
    weights = literal.weights()
    assume(weights.any())
    options = SAMPLED | {"largest_table": largest_table, "draws": 2000, "rng": 0}
    result = bm.infer(literal.graph(), literal.evidence, **options)
    assert result.converged
    errors = np.abs(flat(result.marginals) - np.hstack(marginals_of(weights)))
    assert (errors <= 6 * flat(result.mcse) + 1e-3).all()
    assert flat(result.mcse).max() <= 0.01
    counts = frequencies(result.draws, weights.shape)
    assert not counts[weights == 0].any()
    # Draws of a chain are dependent, so allow them several times the error of independent ones.
    law = weights / weights.sum()
    assert (np.abs(counts / 8000 - law) <= 10 * np.sqrt(law / 8000) + 1e-3).all()


@settings(max_examples=100)
@given(st.builds(random_graph, st.integers(0, 2**32), st.just(6), st.just(0.2), st.just(0.6)))
def test_the_observations_that_are_blamed_do_conflict(literal):
    assume(not literal.weights().any())
    with pytest.raises(bm.InputError, match="is impossible") as refusal:
        bm.infer(literal.graph(), literal.evidence)
    blamed = {j: k for j, k in literal.evidence.items() if f" {j} = {k}" in str(refusal.value)}
    assert not literal.weights(blamed).any()


def test_impossible_evidence_names_only_what_conflicts():
    with pytest.raises(bm.InputError, match=r"0 to 'sky' = 'clear', 'rain' = 'yes' together\."):
        bm.infer(WEATHER, {"grass": "wet", "rain": "yes", "sky": "clear"})
    chain = bm.FactorGraph(
        dict.fromkeys(range(30), 2), [((j, j + 1), DIFFERENT) for j in range(20)]
    )
    with pytest.raises(bm.InputError, match=r"0 to 5 = 1, 20 = 1 together\."):
        bm.infer(chain, {1: 1, 5: 1, 20: 1, 25: 0})


def test_a_conflict_that_only_elimination_sees():
    switched = np.stack([np.ones((2, 2)), DIFFERENT])
    odd_cycle = [(list("ab"), DIFFERENT), (list("bc"), DIFFERENT), (list("sca"), switched)]
    model = bm.FactorGraph(dict.fromkeys("tabcs", 2), [*odd_cycle, (list("ta"), [[1, 2], [3, 4]])])
    with pytest.raises(bm.InputError, match=r"evidence is impossible.* 0 to 's' = 1\."):
        bm.infer(model, {"s": 1, "t": 0})
    model = bm.FactorGraph(dict.fromkeys("tabcs", 2), [*odd_cycle, ("s", [0, 1])])
    with pytest.raises(bm.InputError, match=r"model is impossible.* around '[abc]'"):
        bm.infer(model, {"t": 0})


@pytest.mark.parametrize("method", ["gibbs", "averaged"])
def test_a_sampler_proves_that_no_state_has_mass(method):
    odd_cycle = [((j, (j + 1) % 5), DIFFERENT) for j in range(5)]
    model = bm.FactorGraph(dict.fromkeys(range(5), 2), odd_cycle)
    with pytest.raises(bm.InputError, match="is impossible"):
        bm.infer(model, method=method)


def test_the_result_keeps_names_and_order():
    result = bm.infer(WEATHER, {"grass": "wet"}, draws=5)
    assert list(result.marginals) == list(result.mcse) == ["sky", "rain", "grass"]
    assert result.marginals["rain"] == pytest.approx([0.08 / 0.28, 0.2 / 0.28])
    assert result.marginals["grass"].tolist() == [0, 1]
    assert result.log_z == pytest.approx(np.log(0.28))
    assert (result.rhat.tolist(), result.moves) == ([1, 1, 1], ())
    assert result.draws[..., 2].tolist() == [[1] * 5] * 4
    assert "yes: 0.7143" in repr(result)
    with pytest.raises(KeyError, match="Did you mean 'rain'"):
        result.marginals["rian"]


def test_the_result_is_frozen_even_after_pickling():
    result = pickle.loads(pickle.dumps(bm.infer(WEATHER, draws=1)))
    assert result.marginals["sky"] == pytest.approx([0.6, 0.4])
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.exact = False
    for array in (result.marginals["sky"], result.mcse["sky"], result.rhat, result.draws):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_everything_observed():
    result = bm.infer(WEATHER, {"sky": "cloudy", "rain": "no", "grass": "wet"}, method="gibbs")
    assert (result.exact, result.log_z) == (True, pytest.approx(np.log(0.02)))
    assert len(result.plot(Figure().add_subplot()).patches) == 6


def test_spins_are_observed_by_value_and_huge_weights_do_not_overflow():
    result = bm.infer(bm.FactorGraph.ising([[0, 3000], [3000, 0]], [0, 2999.5]), {0: -1})
    assert result.marginals[1] == pytest.approx(np.array([np.e, 1]) / (1 + np.e))
    assert result.log_z == pytest.approx(np.log(2 * np.cosh(0.5)))


def test_positions_beyond_one_byte():
    model = bm.FactorGraph({"a": 2**15}, [("a", np.arange(2**15) >= 2**15 - 2)])
    assert set(bm.infer(model, draws=20, rng=0).draws.flat) == {2**15 - 2, 2**15 - 1}


def test_doubts_become_warnings_in_the_users_names(monkeypatch):
    def doubting(factors, request, solve=joints.solve):
        return solve(factors, request)._replace(
            exact=False, log_z=None, doubts=(Doubt("See {variables}.", (0,)),)
        )

    monkeypatch.setattr(joints, "solve", doubting)
    with pytest.warns(bm.InputWarning, match="See variable 'rain'"):
        result = bm.infer(WEATHER, {"sky": "cloudy"}, draws=1)
    assert (result.exact, result.converged, result.log_z) == (False, False, None)
    assert "NOT converged" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "alarm.bif"}, "Use read_model"),
        ({"evidence": [("rain", "yes")]}, "must be a dict"),
        ({"evidence": "absent.json"}, "absent.json: Cannot read"),
        ({"evidence": {"Grass": "wet"}}, "Did you mean 'grass'"),
        ({"evidence": {"grass": 1}}, "no state 1. Its states are 'dry', 'wet'"),
        ({"evidence": {"grass": np.array([0.5, 0.5])}}, "no state"),
        ({"method": "bp"}, "method must be one of"),
        ({"precision": 0}, "precision"),
        ({"seconds": -1}, "seconds"),
        ({"largest_table": 0}, "largest_table"),
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"draws": 10**9, "chains": 1024}, "fewer draws"),
        ({"rng": "a"}, "rng"),
        ({"executor": 4}, "executor"),
        (
            {
                "model": bm.FactorGraph.pairwise(lattice(12), np.eye(3), np.zeros((144, 3))),
                "method": "exact",
                "largest_table": 9,
            },
            "largest_table",
        ),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.infer(**{"model": WEATHER, **arguments})


def test_to_arviz():
    pytest.importorskip("arviz")
    result = bm.infer(bm.FactorGraph({"sky": 2, "chain": 3, (0, 1): 2}, []), draws=7, rng=0)
    posterior = result.to_arviz().posterior
    assert list(posterior.data_vars) == ["sky", "chain_", "(0, 1)"]
    assert posterior["chain_"].values.tolist() == result.draws[..., 1].tolist()
    spins = bm.infer(bm.FactorGraph.ising(np.zeros((3, 3))), draws=7).to_arviz().posterior
    assert spins["x"].shape == (4, 7, 3)
    with pytest.raises(bm.InputError, match="No draws"):
        bm.infer(WEATHER).to_arviz()


def test_plot():
    result = bm.infer(WEATHER, {"grass": "wet"})
    ax = result.plot(Figure().add_subplot())
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["sky = clear", "sky = cloudy", "rain = no", "rain = yes"]
    assert [bar.get_width() for bar in ax.patches] == flat(result.marginals)[:4].tolist()
    ax = result.plot(Figure().add_subplot(), variables=["grass"])
    assert [bar.get_width() for bar in ax.patches] == [0, 1]


def sampled(executor):
    result = bm.infer(GRID, {5: 2}, **SAMPLED, draws=20, rng=3, executor=executor)
    assert not result.exact
    return flat(result.marginals).tolist(), flat(result.mcse).tolist(), result.draws.tolist()


def test_threads_change_nothing():
    with ThreadPoolExecutor(3) as executor:
        assert sampled(executor) == sampled(None)


def test_dask_changes_nothing():
    distributed = pytest.importorskip("distributed")
    expected = sampled(None)
    with local_cluster() as cluster, distributed.Client(cluster) as client:
        assert sampled(client) == expected
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
