"""The stopping rule, the store, the ladder and the verdict, on densities with known means."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy.special import comb, softmax

from blockmix._engine.adaptation.choice import Candidate
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.core import store
from blockmix._engine.core.budget import Budget
from blockmix._engine.core.driver import Sampler
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Fault, chain_doubts, headline
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import flip_set, flips_of
from blockmix._engine.moves.sites import all_sites
from blockmix._engine.moves.windows import no_windows
from blockmix._runtime import clock
from blockmix._targets.density.target import BitDensity

D = 30
ONES = np.arange(D + 1)


def by_count(logs):
    target = BitDensity(numba.njit(lambda x: logs[x.sum()]), np.full(D, 2))
    return target, softmax(logs + np.log(comb(D, ONES))) @ ONES / D


def curie_weiss(beta):
    return by_count(beta * (2 * ONES - D) ** 2 / (2 * D) + 0.04 * ONES)


WARM, WARM_MEAN = curie_weiss(0.6)
COLD, COLD_MEAN = curie_weiss(3.0)


class Usual(Proposer):
    def kernel(self):
        places = no_windows(exact=False), flips_of(), Exchanges(0)
        return Kernel((all_sites(self.runner.target), *places))


class NoBlocks(Usual):
    def candidates(self, *arguments):
        return ()


def run(target=WARM, proposer=Usual, seconds=np.inf, **goal):
    runner = Runner(target, np.random.default_rng(0), budget=Budget(seconds))
    return Sampler(proposer(runner)).run(Goal(**goal))


def faults(outcome):
    return {doubt.fault for doubt in outcome.doubts}


def test_sampling_stops_soon_after_the_precision_is_met():
    outcome = run(proposer=NoBlocks, precision=0.001, draws=500)
    assert outcome.history[-1, 1] < 0.001 <= outcome.history[:-1, 1].min()
    assert outcome.history[-1, 1] > 0.0006
    assert np.abs(outcome.estimates.means - WARM_MEAN).max() < 0.004
    assert outcome.record.draws.shape[1] >= 500
    assert outcome.doubts == ()


def test_a_slow_merge_of_batches_is_not_taken_for_the_pace_of_the_chains(monkeypatch):
    delay, merge = [0.0], store.Store.merge

    def slow_merge(batches):
        delay[0] += 0.1
        return merge(batches)

    monkeypatch.setattr(store.Store, "merge", slow_merge)
    monkeypatch.setattr(clock, "now", lambda: delay[0])
    runner = Runner(WARM, np.random.default_rng(0), budget=Budget(5))
    sampler = Sampler(NoBlocks(runner))
    steps = [sampler.run(Goal(precision=1e-9, pause=0)).steps for _ in range(20)]
    assert (np.diff(steps) > 0).all()


def test_a_run_that_meets_the_precision_goes_on_until_it_has_enough_effective_draws():
    outcome = run(COLD, NoBlocks, precision=0.4)
    assert outcome.doubts == ()
    assert outcome.estimates.ess.min() > 150


def test_a_cap_on_steps_is_only_imprecise_and_no_time_is_too_short():
    capped, late = run(steps=1000, precision=1e-6), run(seconds=1e-9, precision=1e-6)
    assert 900 <= capped.steps <= 1000
    assert "too imprecise" in headline(capped.doubts)
    assert late.steps < 10
    assert Fault.TOO_SHORT in faults(late)
    assert "imprecise" not in headline(late.doubts)


@pytest.mark.parametrize("goal", [{"steps": 20}, {"steps": 2000, "chains": 1}])
def test_a_handful_of_steps_or_a_single_chain_is_not_converged(goal):
    assert faults(run(**goal)) == {Fault.TOO_SHORT}


@pytest.mark.parametrize("mean", [0.36, 0.49])
def test_chains_that_are_stuck_close_together_are_not_converged(mean):
    """The first two bits never change, and set the mean of the third."""
    odds = np.log(mean / (1 - mean))
    density = numba.njit(lambda x: odds * (x[2] == x[0]) if x[0] == x[1] else -np.inf)

    class Stuck(NoBlocks):
        adaptive = False

        def starts(self, count):
            return np.tile([[0], [1]], (2, 3))

    outcome = run(BitDensity(density, np.full(3, 2)), Stuck, steps=2000)
    third = outcome.estimates._make(values[2:] for values in outcome.estimates)
    (doubt,) = chain_doubts(outcome.record, outcome.steps, third, np.array([2]), None)
    assert (doubt.fault, doubt.variables) == (Fault.DISAGREEMENT, (2,))


def test_a_small_store_changes_no_draw_and_no_mean(monkeypatch):
    roomy = run(steps=203, draws=203)
    monkeypatch.setattr(store, "_BYTES", 1.0)
    tight = run(steps=203, draws=203)
    assert (roomy.record.sums.shape[1], tight.record.sums.shape[1]) == (64, 8)
    np.testing.assert_array_equal(tight.record.draws, roomy.record.draws)
    np.testing.assert_allclose(tight.estimates.means, roomy.estimates.means, rtol=1e-3)


def test_tempering_tunes_itself_to_equal_rejections_and_joins_the_modes():
    outcome = run(COLD, NoBlocks, steps=4000, draws=100)
    rates = outcome.record.rejections[:, :-1].mean(axis=0) / 4000
    assert rates == pytest.approx(rates.mean(), abs=0.08)
    assert 0.3 < rates.mean() < 0.6
    assert (np.abs(outcome.estimates.means - COLD_MEAN) < 4 * outcome.estimates.errors).all()
    assert [move.kind for move in outcome.moves] == ["single sites", "tempering"]
    assert outcome.doubts == ()


def test_no_ladder_hides_a_support_in_pieces():
    class BothPieces(NoBlocks):
        def starts(self, count):
            return np.tile([[0], [1]], (count // 2, D))

    outcome = run(by_count(np.where(ONES == D // 2, -np.inf, 0))[0], BothPieces, steps=999)
    assert len(outcome.kernel.betas) == 1
    assert Fault.DISAGREEMENT in faults(outcome)


def test_a_block_is_kept_only_if_it_pays():
    useless = flips_of([flip_set(np.arange(D // 2))])

    class Two(Usual):
        def candidates(self, kernel, *arguments):
            if not kernel.move(type(useless)).sets():
                yield from map(Candidate, (useless, flips_of([flip_set(np.arange(D))])))

    outcome = run(COLD, Two, steps=1000)
    assert [len(one.variables) for one in outcome.kernel.move(type(useless)).sets()] == [D]


def test_a_move_that_is_due_only_now_and_then_is_applied_at_its_rate():
    runner = Runner(COLD, np.random.default_rng(0))
    flips = flips_of([flip_set(np.arange(D)), flip_set([0, 1])])
    kernel = Usual(runner).kernel().using(flips, np.array([0.25, 0.1]))
    record = runner.run(kernel, runner.place(np.zeros((1, D))), 1000)[1]
    assert record.activity[0, :, 0] == pytest.approx([1000 * D, 0, 350, 0], abs=1)


def test_a_move_without_a_place_is_an_error():
    class Strange(NamedTuple):
        pass

    class Offering(Usual):
        def candidates(self, *arguments):
            return [Candidate(Strange())]

    with pytest.raises(TypeError, match="no place for a Strange"):
        run(proposer=Offering, steps=100)


def test_a_step_of_the_kernel_may_stand_for_several():
    class Striding(Usual):
        def stride(self, kernel):
            return 10

    outcome = run(proposer=Striding, steps=1001, draws=1001)
    assert outcome.steps == outcome.record.draws.shape[1] == 101


def test_a_refuted_run_starts_again_and_weighs_the_mode_that_it_missed():
    class OneSided(Usual):
        def starts(self, count):
            return np.zeros((count, D))

    sampler = Sampler(OneSided(Runner(COLD, np.random.default_rng(0))))
    assert sampler.run(Goal(steps=500)).estimates.means.max() < 0.1
    sampler.refute(np.ones((4, D)))
    assert sampler.run(Goal(steps=500)).estimates.means == pytest.approx(COLD_MEAN, abs=0.03)
