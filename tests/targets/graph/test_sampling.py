"""Models on which single sites fail, sampled with small tables and held to their exact answers."""

import itertools

import numpy as np
import pytest

import blockmix as bm
from blockmix._engine.core import runner
from blockmix._engine.core.budget import Budget
from blockmix._runtime import clock
from blockmix._targets.graph import sampling, solve


@pytest.fixture(autouse=True)
def chains_only(monkeypatch):
    """These models are small enough for sums over labels to settle them."""
    monkeypatch.setattr(solve, "_listed", lambda *arguments: None)
    monkeypatch.setattr(sampling, "planning_operations", lambda factors: np.inf)


@pytest.fixture
def unhurried(counted_clock):
    """A machine that is ten times as fast as the plans assume."""
    counted_clock(1e-10)


def lattice(side, couplings, rng, field=0.05):
    names, J = np.arange(side**2).reshape(side, side), np.zeros((side**2, side**2))
    for a, b in (pair for line in (*names, *names.T) for pair in itertools.pairwise(line)):
        J[a, b] = J[b, a] = couplings(rng)
    return bm.FactorGraph.ising(J, rng.normal(0, field, side**2))


def check(model, **options):
    """Sample, compare with elimination, and return the result."""
    truth = bm.infer(model).marginals
    result = bm.infer(model, **{"precision": 0.01, "seconds": 600, "rng": 0} | options)
    assert result.converged
    assert not result.exact
    for name, law in truth.items():
        assert (np.abs(result.marginals[name] - law) <= 5 * result.mcse[name] + 2e-3).all()
    return result


def kinds(result):
    return {move.kind for move in result.moves}


def test_a_cold_spin_glass_is_right(unhurried):
    model = lattice(8, lambda rng: rng.choice([-6, 6]), np.random.default_rng(0), field=0.3)
    assert kinds(check(model, largest_table=4, seconds=4, precision=0.08)) > {"single sites"}


def test_a_cold_ferromagnet_needs_no_tempering(unhurried):
    model = lattice(8, lambda rng: 0.7, np.random.default_rng(0))
    assert "tempering" not in kinds(check(model, largest_table=8))


def test_gibbs_uses_single_sites_and_says_when_they_fail():
    model = lattice(6, lambda rng: 2.0, np.random.default_rng(0))
    with pytest.warns(bm.InputWarning):
        result = bm.infer(model, method="gibbs", seconds=0.3, rng=0)
    assert kinds(result) == {"single sites"}
    assert not result.converged


def test_blocks_cross_zeros_that_no_single_site_can():
    rng, parity = np.random.default_rng(0), np.indices((2, 2, 2)).sum(axis=0) % 2
    checks = [(rng.choice(24, 3, replace=False).tolist(), parity) for _ in range(10)]
    noise = [(pair, rng.uniform(1, 2, (2, 2))) for pair in itertools.pairwise([*range(24), 0])]
    model = bm.FactorGraph(dict.fromkeys(range(24), 2), checks + noise)
    assert "sub-models" in kinds(check(model, largest_table=16, method="averaged"))


def test_no_start_is_not_called_impossible():
    differ = 1 - np.eye(13)  # Fourteen pigeons in thirteen holes defeat a SAT solver too.
    edges = [(pair, differ) for pair in itertools.combinations(range(14), 2)]
    with pytest.raises(bm.InputError, match=r"No start found.*not prove"):
        bm.infer(bm.FactorGraph(dict.fromkeys(range(14), 13), edges), seconds=0.2)


def test_averaged_always_uses_blocks_and_auto_steps_aside():
    rng = np.random.default_rng(0)
    couplings = np.triu(rng.normal(0, 0.02, (16, 16)), 1)  # A block must hold nearly all of them.
    model = bm.FactorGraph.ising(couplings + couplings.T, rng.normal(size=16))
    assert "sub-models" in kinds(check(model, method="averaged", largest_table=4))
    assert kinds(check(model, largest_table=4)) == {"single sites"}


def test_gibbs_names_the_variables_that_zeros_pin():
    factors = [((0, 1), np.eye(2)), ((1, 2), np.eye(2)), ((0, 2), [[1, 1], [1, 0]])]
    model = bm.FactorGraph(dict.fromkeys(range(3), 2), factors)
    with pytest.warns(bm.InputWarning, match="offering some states of variables 0, 1, 2"):
        assert not bm.infer(model, method="gibbs", seconds=5, rng=0).converged


def test_millions_of_steps_in_one_stretch_do_not_exhaust_the_stack(monkeypatch):
    monkeypatch.setattr(runner, "_STRETCH_SECONDS", 1e3)
    model = bm.FactorGraph.ising([[0, 1], [1, 0]])
    result = bm.infer(model, method="gibbs", precision=3e-4, chains=2, seconds=600, rng=0)
    assert result.marginals[0] == pytest.approx([0.5, 0.5], abs=2e-3)


@pytest.mark.parametrize("shifts", [(900, 0), (0, 900)])
def test_exact_and_sampled_components_do_not_see_each_other_s_tables(shifts):
    rng = np.random.default_rng(0)
    pairs = itertools.combinations(range(6), 2)
    factors = [(pair, shifts[0] + rng.normal(0, 0.1, (2, 2))) for pair in pairs]
    factors.append(((6, 7), shifts[1] + np.array([[0, -np.inf], [0, 1]])))
    model = bm.FactorGraph(dict.fromkeys(range(8), 2), factors, log=True)
    with np.errstate(over="raise"):
        assert kinds(check(model, largest_table=4)) == {"single sites"}


def test_a_seeded_run_that_ends_in_time_is_the_same_on_a_slow_machine(monkeypatch):
    model = lattice(8, lambda rng: rng.normal(0, 1.5), np.random.default_rng(0), field=0.5)
    readings, results = itertools.count(), []
    for slow in (False, True):
        tick = slow * 0.7 * 60 / (next(readings) + 1)  # The second run takes 70% of its time.
        monkeypatch.setattr(clock, "now", lambda tick=tick: tick * next(readings))
        results.append(bm.infer(model, largest_table=16, precision=0.01, rng=0))
        monkeypatch.setattr(runner, "_STRETCH_SECONDS", 1e3)  # So that it is read no more often.
    assert results[1].converged
    for fast, slow in zip(*(result.marginals.values() for result in results), strict=True):
        np.testing.assert_array_equal(fast, slow)


@pytest.mark.parametrize("options", [{"chains": 1024}, {"draws": 10**6}, {"method": "averaged"}])
def test_seconds_hold_whatever_the_arguments(options, monkeypatch):
    """The clock is made to follow the work that is counted, at half of the assumed speed."""
    spent, charge = [0.0], Budget.charge

    def charging(budget, operations):
        charge(budget, operations)
        spent[0] = budget.spent

    monkeypatch.setattr(Budget, "charge", charging)
    monkeypatch.setattr(clock, "now", lambda: 2e-9 * spent[0])
    model = lattice(10, lambda rng: rng.normal(0, 3), np.random.default_rng(0))
    with pytest.warns(bm.InputWarning):
        bm.infer(model, largest_table=64, seconds=0.5, precision=1e-9, rng=0, **options)
    assert 0.3 < clock.now() < 0.6


def test_a_critical_ferromagnet_gets_clusters(unhurried):
    model = lattice(40, lambda rng: 0.44, np.random.default_rng(0), field=0.02)
    result = bm.infer(model, precision=0.02, seconds=3, largest_table=256, rng=0)
    assert "clusters" in kinds(result)
