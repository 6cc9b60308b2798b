"""Sums over labels, held to brute force and to elimination."""

import itertools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import gammaln, logsumexp, softmax
from targets.graph.literal_graphs import lattice, law_of, marginals_of, small_graphs
from targets.graph.small_graphs import flat

import blockmix as bm
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.rounds import Adaptation
from blockmix._engine.core.budget import Budget
from blockmix._runtime import clock
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph import chains, sampling, solve
from blockmix._targets.graph.model.satisfying import Formula
from blockmix._targets.graph.pooling import Finding, pooled
from blockmix._targets.graph.solution import ImpossibleError
from blockmix._targets.graph.sums.annealing import Annealing
from blockmix._targets.graph.sums.bridge import bridged
from blockmix._targets.graph.sums.exhaustive import Listing, list_all
from blockmix._targets.graph.sums.labels import label_model
from blockmix._targets.graph.sums.layers import layers_of
from blockmix._targets.graph.sums.mixture import mixture_for
from blockmix._targets.graph.sums.network import network_for, trained
from blockmix._targets.graph.sums.proposal import Proposal

seeds = st.integers(0, 2**32)


def random_factors(rng, spread=1.0, zeros=0.15, d=6):
    counts = rng.integers(2, 4, d)
    scopes = [(j,) for j in range(d)]
    scopes += [tuple(rng.permutation(d)[: rng.integers(2, 4)].tolist()) for _ in range(d + 2)]
    tables = {scope: rng.normal(0, spread, counts[list(scope)]) for scope in scopes}
    for table in list(tables.values())[d:]:
        table.flat[1:] = np.where(rng.random(table.size - 1) < zeros, -np.inf, table.flat[1:])
    return flat(counts, tables)


def glass(side, spread, seed=0):
    rng, edges = np.random.default_rng(seed), lattice(side).tolist()
    factors = [([j], rng.normal(0, 0.3, 2)) for j in range(side**2)]
    factors += [(edge, rng.normal(0, spread) * (2 * np.eye(2) - 1)) for edge in edges]
    return bm.FactorGraph(dict.fromkeys(range(side**2), 2), factors, log=True)


def joined(by_variable):
    return np.concatenate(list(by_variable.values()))


def assert_close(result, truth):
    assert result.converged
    assert not result.exact
    errors = np.abs(joined(result.marginals) - joined(truth.marginals))
    assert (errors <= 5 * joined(result.mcse) + 1e-4).all()
    assert abs(result.log_z - truth.log_z) <= 4 * result.log_z_mcse + 1e-4
    assert result.log_z_lower <= min(truth.log_z, result.log_z)


@pytest.fixture
def no_clock(monkeypatch):
    """Plan for the seconds given, however long the work takes."""
    monkeypatch.setattr(clock, "now", lambda: 0.0)


@pytest.fixture
def no_listing(monkeypatch, no_clock):
    monkeypatch.setattr(solve, "_listed", lambda *arguments: None)


@settings(max_examples=60)
@given(seeds, st.sampled_from([1.0, 400.0]), st.integers(0, 5))
def test_listing_every_label_is_brute_force(seed, spread, free):
    """The wide spread underflows, and takes the way through logarithms."""
    rng = np.random.default_rng(seed)
    factors = random_factors(rng, spread)
    model = label_model(factors, rng.permutation(6)[:free], 8, Budget())
    with Workers() as workers:
        found = list_all(Listing(model, 1e8), 20, rng, workers, Budget(1e3))
    law, log_z = law_of(factors)
    assert found.log_z == pytest.approx(log_z, abs=1e-9)
    np.testing.assert_allclose(found.marginals, np.concatenate(marginals_of(law)), atol=1e-9)
    assert (law[tuple(found.draws.T)] > 0).all()


@settings(max_examples=40)
@given(seeds, st.sampled_from([1.0, 30.0]))
def test_two_layers_are_summed_as_by_brute_force(seed, spread):
    rng = np.random.default_rng(seed)
    counts, (held, free) = rng.integers(2, 5, 6), np.split(rng.permutation(6), 2)
    scopes = [(j,) for j in range(6)] + [tuple(held)]
    scopes += [tuple(rng.permutation(pair)) for pair in itertools.product(held, free)][1:]
    tables = {scope: rng.normal(0, spread, counts[list(scope)]) for scope in scopes}
    tables[tuple(held)][0, 0] = -np.inf
    factors, held = flat(counts, tables), np.sort(held)
    assume(layers := layers_of(factors, held))
    log_z, marginals = layers.summed(np.array(list(np.ndindex(*counts[held])), np.int16))
    law, truth = law_of(factors)
    assert log_z == pytest.approx(truth, abs=1e-9)
    np.testing.assert_allclose(marginals, np.concatenate(marginals_of(law)), atol=1e-9)
    assert layers_of(factors, held[1:]) is None


@settings(max_examples=25)
@given(small_graphs, st.sampled_from(["averaged", "gibbs"]), st.sampled_from([1, 4]), seeds)
def test_the_bound_is_below_brute_force(literal, method, largest_table, seed):
    assume((total := literal.weights().sum()) > 0)
    options = {"method": method, "largest_table": largest_table, "seconds": 0.3, "rng": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)
        result = bm.infer(literal.graph(), literal.evidence, log_z=True, precision=0.03, **options)
    assert result.log_z_lower <= np.log(total) + 1e-12 * result.exact
    assert result.log_z_lower <= result.log_z
    if result.converged:
        assert abs(result.log_z - np.log(total)) <= 5 * result.log_z_mcse + 1e-9


def test_labels_are_drawn_with_the_chances_that_are_reported():
    rng, counts = np.random.default_rng(0), np.array([2, 3, 2, 3])
    examples = (rng.random((500, 1)) * rng.random((500, 4)) * counts).astype(np.int16)
    mixture = mixture_for(counts, examples, 0, rng)[0]
    network = trained(network_for(mixture, examples, rng), mixture, examples, 30, rng, Budget())
    proposal, seen = Proposal(mixture, network), np.zeros(counts)
    laws = np.exp(proposal.log_density(np.array(list(np.ndindex(*counts)), np.int16)))
    assert laws.sum() == pytest.approx(1, abs=1e-6)
    chances = np.minimum(8 * laws, 1).reshape(counts)
    for seed in range(2000):
        drawn = proposal.draw(np.log(8), np.empty(0, np.uint64), 36, seed)
        np.add.at(seen, tuple(drawn.labels.T), 1)
        np.testing.assert_allclose(np.exp(drawn.log_chances), chances[tuple(drawn.labels.T)], 1e-5)
    assert (np.abs(seen - 2000 * chances) <= 4 * np.sqrt(2000 * chances * (1 - chances)) + 1).all()


def test_a_bridge_covers_the_truth():
    rng, scores = np.random.default_rng(0), []
    for _ in range(300):  # A normal log ratio has the mean ln Z -+ half its variance.
        value, variance = bridged(rng.normal(1, 2, 400), np.log(400), rng.normal(5, 2, (40, 5)))
        scores.append((value - 3) / np.sqrt(variance))
    assert 0.92 <= np.mean(np.abs(scores) < 1.96) <= 0.99


def test_a_doubted_finding_counts_only_if_there_is_no_other():
    sure, vague = (Finding(np.array([x]), np.array([v]), (), 1) for x, v in [(0, 1.0), (1, 3.0)])
    assert pooled([sure, vague])[0][:2] == pytest.approx((0.25, 0.75))
    assert pooled([sure._replace(doubts=("why",)), vague])[0][:3] == (1, 3, ())
    assert pooled([sure, vague._replace(values=np.array([100.0]))])[0].error > 25


def test_labels_that_all_fit_give_an_exact_answer():
    model = glass(6, 1.0)
    result, truth = bm.infer(model, largest_table=8, draws=500, rng=0), bm.infer(model)
    assert result.exact
    assert (result.log_z, result.log_z_mcse) == (pytest.approx(truth.log_z), 0)
    np.testing.assert_allclose(joined(result.marginals), joined(truth.marginals), atol=1e-12)
    means = joined(truth.marginals)[1::2]
    np.testing.assert_allclose(result.draws.mean(axis=(0, 1)), means, atol=0.05)


@pytest.mark.usefixtures("no_listing")
def test_sums_settle_a_cold_spin_glass_and_give_its_draws():
    model = glass(10, 4.0)
    options = {"precision": 1e-3, "seconds": 3, "draws": 300, "rng": 0}
    result, truth = bm.infer(model, largest_table=64, log_z=True, **options), bm.infer(model)
    assert_close(result, truth)
    assert "sums over labels" in [move.kind for move in result.moves]
    assert result.log_z_lower > truth.log_z - 0.1
    means = joined(truth.marginals)[1::2]
    np.testing.assert_allclose(result.draws.mean(axis=(0, 1)), means, atol=0.07)


@pytest.mark.usefixtures("no_listing")
@pytest.mark.parametrize("annealed", [False, True])
def test_ln_z_of_a_hot_model_whose_labels_are_all_light(annealed, monkeypatch):
    if annealed:
        monkeypatch.setattr(sampling, "planning_operations", lambda factors: np.inf)
    model, options = glass(10, 0.3), {"largest_table": 4, "precision": 0.05, "seconds": 3, "rng": 0}
    assert_close(bm.infer(model, log_z=True, **options), bm.infer(model))
    assert bm.infer(model, **options).log_z is None


@pytest.mark.usefixtures("no_clock")
def test_the_executor_changes_nothing(monkeypatch):
    """For listing, sampled sums and annealing in turn."""
    model, spawn = glass(8, 1.0), multiprocessing.get_context("spawn")
    options = {"largest_table": 16, "seconds": 2, "precision": 0.03, "log_z": True, "rng": 0}
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as process:
        for module, name, value in [
            (solve, "_LISTING_SHARE", 0.5),
            (solve, "_LISTING_SHARE", 1e-9),
            (sampling, "planning_operations", lambda factors: np.inf),
        ]:
            monkeypatch.setattr(module, name, value)
            one, other = (bm.infer(model, executor=e, **options) for e in (threads, process))
            assert (one.exact, one.log_z) == (value == 0.5, other.log_z)
            np.testing.assert_array_equal(joined(one.marginals), joined(other.marginals))


@pytest.mark.usefixtures("no_clock")
def test_a_state_that_outweighs_the_estimate_refutes_it(monkeypatch):
    run = Annealing.run

    def far_too_low(annealing, *arguments):
        run(annealing, *arguments)
        annealing.log_z = Finding(np.zeros(1), np.full(1, 1e-6), (), 1.0)

    monkeypatch.setattr(Annealing, "run", far_too_low)
    monkeypatch.setattr(sampling, "planning_operations", lambda factors: np.inf)
    readings = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: 1e-3 * next(readings))
    with pytest.warns(bm.InputWarning) as caught:
        result = bm.infer(glass(4, 0.5), method="averaged", log_z=True, seconds=2, rng=0)
    assert any("outweigh the estimate" in str(one.message) for one in caught)
    assert result.log_z == result.log_z_lower > 0


@pytest.mark.usefixtures("no_clock")
def test_an_ordered_phase_is_found_whatever_its_states_are_called():
    rng, side, states = np.random.default_rng(0), 10, 30
    colours = np.array([rng.permutation(states) for _ in range(side**2)])
    factors = [([j], 0.15 * (row == 0)) for j, row in enumerate(colours)]
    factors += [([i, j], 2.6 * np.equal.outer(colours[i], colours[j])) for i, j in lattice(side)]
    model = bm.FactorGraph(dict.fromkeys(range(side**2), states), factors, log=True)
    result = bm.infer(model, precision=0.02, seconds=10, rng=0)
    assert result.marginals[55][colours[55].argmin()] > 0.95


@pytest.mark.usefixtures("no_clock")
def test_modes_are_weighed():
    """The weight depends only on how many variables take each of three states."""
    size, coupling, field = 45, 5 / 45, 0.02
    counts = np.array([c for c in np.ndindex(*[size + 1] * 3) if sum(c) == size])
    logs = (coupling * counts * (counts - 1) / 2 - gammaln(counts + 1)).sum(axis=1)
    logs += field * counts[:, 0] + gammaln(size + 1)
    factors = [(pair, coupling * np.eye(3)) for pair in itertools.combinations(range(size), 2)]
    factors += [([j], [field, 0, 0]) for j in range(size)]
    model = bm.FactorGraph(dict.fromkeys(range(size), 3), factors, log=True)
    result = bm.infer(model, log_z=True, precision=0.02, seconds=5, rng=0)
    assert result.marginals[0] == pytest.approx(softmax(logs) @ counts / size, abs=0.05)
    assert result.log_z == pytest.approx(logsumexp(logs), abs=0.07)


@pytest.mark.usefixtures("no_listing")
def test_sums_overrule_chains_that_agree_on_a_light_mode(monkeypatch):
    factors = [(pair, 0.5 * np.eye(2)) for pair in itertools.combinations(range(40), 2)]
    factors += [([j], [0, 0.2]) for j in range(40)]
    model = bm.FactorGraph(dict.fromkeys(range(40), 2), factors, log=True)
    # Every run starts in the light mode, and can only be told of the other by the later searches.
    monkeypatch.setattr(chains.GraphProposer, "starts", lambda _, n: np.zeros((n, 40), np.int16))
    monkeypatch.setattr(chains.GraphProposer, "candidates", lambda *arguments: ())
    result = bm.infer(model, largest_table=16, log_z=True, precision=0.01, seconds=5, rng=0)
    assert result.converged
    assert result.marginals[0][1] == pytest.approx(1 / (1 + np.exp(-8)), abs=1e-4)


@pytest.mark.usefixtures("no_listing")
def test_sums_reach_modes_that_zeros_hide_from_every_chain(monkeypatch):
    """Each of 12 groups has three rigid states, and no block is large enough to change one."""
    rng, names = np.random.default_rng(0), np.arange(72).reshape(12, 6)
    codes = np.array([rng.permutation(3) for _ in names.flat])
    factors = [([j], rng.uniform(0.7, 1.3, 3)) for j in names.flat]
    factors += [
        ([i, j], 1.0 * np.equal.outer(codes[i], codes[j]))
        for group in names
        for i, j in itertools.combinations(group, 2)
    ]
    factors += [(pair, rng.uniform(0.5, 2, (3, 3))) for pair in itertools.pairwise(names[:, 0])]
    model, draw, counts = (
        bm.FactorGraph(dict.fromkeys(range(72), 3), factors),
        chains.GraphChains.fresh_draws,
        [],
    )
    monkeypatch.setattr(Proposer, "candidates", lambda *arguments: ())
    monkeypatch.setattr(
        chains.GraphChains, "fresh_draws", lambda *given: counts.append(1) or draw(*given)
    )
    result = bm.infer(model, largest_table=27, log_z=True, precision=0.02, seconds=5, rng=0)
    assert counts
    assert_close(result, bm.infer(model))


@pytest.mark.usefixtures("no_listing")
def test_chains_in_light_modes_are_moved_to_the_heavy_one(monkeypatch):
    factors = [(pair, 0.2 * np.eye(2)) for pair in itertools.combinations(range(40), 2)]
    factors += [([j], [0, 0.5]) for j in range(40)]
    model = bm.FactorGraph(dict.fromkeys(range(40), 2), factors, log=True)
    restart, moved = chains.GraphChains.restart, []

    def noting(self, runs, xs):
        moved.extend(self.outcome.record.draws[runs, -1].mean(axis=1))
        restart(self, runs, xs)

    monkeypatch.setattr(chains.GraphChains, "restart", noting)
    monkeypatch.setattr(Adaptation, "_temper", lambda *arguments: None)
    monkeypatch.setattr(chains.GraphProposer, "candidates", lambda *arguments: ())
    result = bm.infer(model, largest_table=16, log_z=True, precision=0.01, seconds=5, rng=0)
    ones = np.arange(41)
    logs = 0.1 * (ones**2 + (40 - ones) ** 2 - 40) + 0.5 * ones
    logs += gammaln(41) - gammaln(ones + 1) - gammaln(41 - ones)
    assert 0 < len(moved) < 4
    assert max(moved) < 0.5
    assert result.converged
    assert result.log_z == pytest.approx(logsumexp(logs), abs=0.01)


def test_without_time_ln_z_is_its_bound_and_says_so():
    model = glass(14, 1.0)
    with pytest.warns(bm.InputWarning) as caught:
        result = bm.infer(model, largest_table=4, log_z=True, seconds=1e-4, rng=0)
    assert any("no time to estimate ln Z" in str(one.message) for one in caught)
    assert result.log_z == result.log_z_lower
    assert 0 < bm.infer(model).log_z - result.log_z < 2 * result.log_z_mcse


@settings(max_examples=60)
@given(seeds)
def test_the_sat_solver_finds_mass_exactly_if_there_is_some(seed):
    rng = np.random.default_rng(seed)
    factors = random_factors(rng, zeros=0)
    factors.log_tables[rng.random(len(factors.log_tables)) < 0.25] = -np.inf
    with np.errstate(all="ignore"):
        law, log_z = law_of(factors)
    try:
        x = Formula(factors, Budget()).near(rng.integers(factors.cardinalities), np.inf)
    except ImpossibleError:
        assert log_z == -np.inf
    else:
        assert law[tuple(x)] > 0


def test_a_start_is_found_among_hard_constraints():
    """Equations modulo 2 with a planted solution, which defeat any local search."""
    rng, parity = np.random.default_rng(0), np.indices((2, 2, 2)).sum(axis=0) % 2
    planted = rng.integers(2, size=120)
    scopes = [rng.choice(120, 3, replace=False) for _ in range(170)]
    factors = [(scope.tolist(), 1.0 * (parity == planted[scope].sum() % 2)) for scope in scopes]
    model = bm.FactorGraph(dict.fromkeys(range(120), 2), factors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)
        result = bm.infer(model, method="gibbs", seconds=2, precision=0.1, draws=1, rng=0)
    for scope in scopes:
        assert (result.draws[:, 0, scope].sum(axis=1) % 2 == planted[scope].sum() % 2).all()


def test_more_seconds_do_not_lengthen_the_pilot_of_a_very_large_model(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_SEARCHED", 100)
    options = {"largest_table": 4, "precision": 0.03, "rng": 0}
    one, other = (bm.infer(glass(20, 0.3), seconds=s, **options) for s in (60, 6000))
    assert one.converged
    np.testing.assert_array_equal(joined(one.marginals), joined(other.marginals))
