"""Every move on every target: it keeps pi exactly, and what it tallies is unbiased.

A case gives a small target, the log weights of `all_states` worked out without it, and the moves
that are its own. The engine's moves are added to each, tuned both fairly and wrongly.
"""

import functools

import numpy as np
import pytest
from engine.exact_matrices import all_states, exact_matrix, loaded, outcomes
from scipy.special import softmax
from targets.graph import small_graphs
from targets.regression import small_targets

from blockmix._engine.core.kernel import Record, Walkers, swap
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import flip_set, flips_of
from blockmix._engine.moves.sites import all_sites
from blockmix._engine.moves.windows import windows_of
from blockmix._targets.density.target import BitDensity, Density
from blockmix._targets.regression.moves import informed, metropolis

BETAS = np.array([1.0, 0.4, 0.0])
UNTALLIED = ("exchanges",)


@pytest.fixture(autouse=True)
def no_hints_to_the_compiler(monkeypatch):
    """Here the moves run as Python, while what they call is compiled."""
    for module in (informed, metropolis):
        monkeypatch.setattr(module, "short_loops", lambda: None)


def density(holes):
    logs = np.random.default_rng(0).normal(size=16)
    logs[list(holes)] = -np.inf
    return BitDensity(lambda x: logs[x @ [8, 4, 2, 1]], np.full(4, 2)), logs, {}


def categorical():
    logs = np.random.default_rng(0).normal(size=(3, 2, 4, 2))
    logs[1, :, 2] = -np.inf
    return Density(lambda x: logs[tuple(x)], np.array(logs.shape)), logs.ravel(), {}


CASES = {
    "density": lambda: density(()),
    "density with holes": lambda: density((3, 8, 9, 14)),
    "categorical density": categorical,
    **small_graphs.CASES,
    **small_targets.CASES,
}


@functools.cache
def case(name):
    target, logs, own = CASES[name]()
    states, rng, last = all_states(target), np.random.default_rng(1), target.cardinalities - 1
    pilots = {
        "fair": states[rng.choice(len(states), 200, p=softmax(logs))],
        # It saw one state only, and an impossible one if there are any.
        "wrong": states[[logs.argmin()] * 50],
    }
    if len(states) > 50:  # Too many paths to follow. Smaller cases cover this target.
        return target, logs, own
    moves = {
        "sites": all_sites(target),
        "exchanges": Exchanges(2, transfers=bool(last.max() > 1)),
        "flips": flips_of([flip_set([0, 2], 0, last[[0, 2]]), flip_set(range(len(last)))]),
    }
    for (tuning, xs), exact in ((pilot, exact) for pilot in pilots.items() for exact in (0, 1)):
        moves[f"{tuning} {'exact' if exact else 'proposed'} windows"] = windows_of(
            [(0, 1, 3), (1, 2)], xs, target.cardinalities, exact, rng
        )
    return target, logs, moves | own


PAIRS = [(name, move) for name in CASES for move in case(name)[2]]


@pytest.mark.parametrize("name", CASES)
def test_a_target_s_changes_are_differences_of_its_log_weights(name):
    target, logs, _ = case(name)
    states = all_states(target)
    for row in np.flatnonzero(logs > -np.inf)[::2]:
        for column in np.delete(np.arange(len(states)), row):
            state, variables = (
                loaded(target, states[row]),
                np.flatnonzero(states[row] - states[column]),
            )
            gain = target.change(state, variables, states[column, variables])
            assert gain == pytest.approx(logs[column] - logs[row], abs=1e-9)
            np.testing.assert_array_equal(state.x, states[row])


@pytest.mark.parametrize("rung", range(len(BETAS)))
@pytest.mark.parametrize(("name", "which"), PAIRS)
def test_a_move_keeps_pi_and_tallies_without_bias(name, which, rung):
    target, logs, moves = case(name)
    move = moves[which]
    move = move.tempered(target, BETAS) if hasattr(move, "tempered") else move
    possible = logs > -np.inf
    pi = softmax(np.where(possible, BETAS[rung] * np.where(possible, logs, 0), -np.inf))
    P, sums, visits = exact_matrix(target, move, logs, BETAS[rung], rung)
    np.testing.assert_allclose(P.sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(pi @ P, pi, atol=1e-12)
    assert pi @ P.diagonal() < 0.999
    assert np.sum(move.operations(target, 3)) > np.sum(move.operations(target, 1)) > 0

    variables, values = slot_meanings(target.cardinalities)
    marginals = pi @ (all_states(target)[:, variables] == values)
    sums, visits = np.tensordot(pi, sums, 1), np.tensordot(pi, visits, 1)
    np.testing.assert_allclose(sums, marginals * visits[:, variables], atol=1e-12)
    tallies = move.weights.tallied if hasattr(move, "walk") else move.kind not in UNTALLIED
    assert visits.any() == (rung == 0 and tallies)


@pytest.mark.parametrize("parity", [0, 1])
def test_swaps_keep_the_product_of_the_tempered_laws(parity):
    logs, betas = np.array([0.0, -1.3, 2.0]), np.array([1.0, 0.7, 0.2, 0.0])
    ladders = np.array(list(np.ndindex(3, 3, 3, 3)))
    pi, after = softmax(logs[ladders] @ betas), np.zeros(len(ladders))

    def experiment(source, ladder):
        walkers = Walkers(ladder[None, :, None].copy(), None, np.array([parity]), np.zeros((1, 4)))
        record = Record(*[None] * 6, np.zeros((1, 4)), np.zeros(1))
        swap(betas, logs[ladder], walkers, record, 0, source)
        return np.ravel_multi_index(walkers.positions.ravel(), (3, 3, 3, 3))

    stay = 0.0
    for row, ladder in enumerate(ladders):
        for column, probability in outcomes(functools.partial(experiment, ladder=ladder)):
            after[column] += pi[row] * probability
            stay += pi[row] * probability * (column == row)
    np.testing.assert_allclose(after, pi, atol=1e-14)
    assert stay < 0.9
