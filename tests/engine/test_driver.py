"""The stopping rule, the store and the ladder, on densities with known means."""

import numba
import numpy as np
import pytest
from scipy.special import comb, softmax

from blockmix._engine.adaptation.tempering import tempered
from blockmix._engine.core import store
from blockmix._engine.core.driver import Plan, Rule, sample
from blockmix._runtime import clock
from blockmix._targets.density.pilot import heat_bath
from blockmix._targets.density.target import Density

D = 30
ONES = np.arange(D + 1)


def curie_weiss(beta):
    logs = beta * (2 * ONES - D) ** 2 / (2 * D) + 0.04 * ONES
    target = Density(numba.njit(lambda x: logs[x.sum()]), np.full(D, 2))
    return target, softmax(logs + np.log(comb(D, ONES))) @ ONES / D


WARM, WARM_MEAN = curie_weiss(0.6)


def plain(runner):
    return Plan(heat_bath(runner), runner.place(np.zeros((4, D))), warm_up=20)


def run(rule, target=WARM, tuner=plain):
    return sample(target, tuner, rule, np.random.default_rng(0), serial=True)


def test_sampling_stops_soon_after_the_precision_is_met():
    outcome = run(Rule(precision=0.001, draws=500))
    assert outcome.history[-1, 1] < 0.001 <= outcome.history[:-1, 1].min()
    assert outcome.history[-1, 1] > 0.0006
    assert np.abs(outcome.estimates.means - WARM_MEAN).max() < 0.004
    assert outcome.record.draws.shape[1] >= 500
    assert outcome.doubts == ()


def test_a_deadline_or_a_cap_on_steps_ends_it_with_a_doubt():
    late, capped = run(Rule(precision=1e-6, deadline=clock.now())), run(Rule(1000, 1e-6))
    assert late.steps < 100
    assert 900 <= capped.steps <= 1000
    for outcome in (late, capped):
        assert "stopped before it reached precision=1e-06" in outcome.doubts[-1].template


def test_a_small_store_changes_no_draw_and_no_mean(monkeypatch):
    roomy = run(Rule(203, draws=203))
    monkeypatch.setattr(store, "_BYTES", 1.0)
    tight = run(Rule(203, draws=203))
    assert (roomy.record.sums.shape[1], tight.record.sums.shape[1]) == (64, 8)
    np.testing.assert_array_equal(tight.record.draws, roomy.record.draws)
    np.testing.assert_allclose(tight.estimates.means, roomy.estimates.means, rtol=1e-5)


def test_tempering_tunes_itself_to_equal_rejections_and_joins_the_modes():
    target, mean = curie_weiss(3.0)

    def tuner(runner):
        return Plan(
            *tempered(runner, heat_bath(runner), runner.rng.integers(2, size=(8, D)), 4, 800)
        )

    outcome = run(Rule(4000, draws=100), target, tuner)
    rates = outcome.record.rejections[:, :-1].mean(axis=0) / 4000
    assert rates == pytest.approx(rates.mean(), abs=0.08)
    assert 0.3 < rates.mean() < 0.6
    assert (np.abs(outcome.estimates.means - mean) < 4 * outcome.estimates.errors).all()
    assert outcome.estimates.errors.max() < 0.03
    assert [move.kind for move in outcome.moves] == ["single sites", "tempering"]
    assert outcome.doubts == ()


def test_a_step_of_the_kernel_may_stand_for_several():
    outcome = run(Rule(1001, draws=1001), tuner=lambda runner: plain(runner)._replace(stride=10))
    assert outcome.steps == outcome.record.draws.shape[1] == 101
