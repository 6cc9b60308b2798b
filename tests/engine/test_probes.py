"""Runs that pass every diagnostic of their own chains, and are wrong all the same."""

import itertools

import numba
import numpy as np
import pytest

import blockmix as bm
from blockmix._engine.core.driver import Plan, Rule, sample
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.probes import probe
from blockmix._targets.density.pilot import heat_bath
from blockmix._targets.density.target import Density


@pytest.mark.parametrize("coupling", [0.3, 0.8])
def test_a_planted_phase_that_no_start_leads_to(coupling, recwarn):
    pattern = np.random.default_rng(0).choice([-1.0, 1.0], 200)
    cubic = numba.njit(lambda x: 200 * coupling * (pattern * (2.0 * x - 1)).mean() ** 3)
    result = bm.sample_binary(cubic, 200, steps=500, rng=0)
    assert np.abs(result.mean - 0.5).max() < 0.05
    ordered = coupling > np.log(2)  # Then the pattern alone outweighs all 2^200 random states.
    assert result.converged != ordered
    assert any("never visited" in str(one.message) for one in recwarn) == ordered


@pytest.mark.parametrize(("coupling", "ordered"), [(3.0, False), (7.0, True)])
def test_a_potts_model_on_either_side_of_its_first_order_transition(coupling, ordered, recwarn):
    edges, unary = np.array(list(itertools.combinations(range(150), 2))), np.zeros((150, 20))
    unary[:, 13] = 0.05
    model = bm.FactorGraph.pairwise(edges, coupling / 150 * np.eye(20), unary)
    result = bm.infer(model, method="gibbs", seconds=20, rng=0)
    assert result.marginals[0][13] < 0.1
    assert result.converged != ordered
    assert any("never visited" in str(one.message) for one in recwarn) == ordered


@pytest.mark.parametrize(("gap", "broken"), [(0.0, False), (-np.inf, True)])
def test_a_ladder_with_a_state_in_each_part_of_the_support(gap, broken):
    logs = np.array([0, 0, gap, gap, 0, 0, 0, 0, 0, 0, 0.0])  # Few ones hold 1% of the mass.
    target = Density(numba.njit(lambda x: logs[x.sum()]), np.full(10, 2))

    def tuner(runner):
        kernel = heat_bath(runner).tempered(target, np.array([1.0, 0.0]))
        return Plan(kernel, runner.place(np.tile([[0], [1]], (4, 1, 10)), 2))

    rng = np.random.default_rng(0)
    outcome, runner = sample(target, tuner, Rule(1000, draws=1000), rng), Runner(target, rng)
    assert not outcome.doubts
    assert (outcome.estimates.means.max() < 0.4) == broken
    assert bool(probe(runner, outcome, heat_bath(runner))) == broken
