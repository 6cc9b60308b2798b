import numpy as np
import pytest
from targets.density.exact_rows import bits, index, law

import blockmix as bm
from blockmix._targets.density import updates
from blockmix._targets.density.blocks import MEMBERS, capped_blocks, plan_from
from blockmix._targets.density.windows import find_windows

D = 5
WINDOWS = [(0, 3, 4), (1, 3), (0, 1, 2, 4)]


def target(holes):
    logs = np.random.default_rng(0).normal(size=2**D)
    logs[list(holes)] = -np.inf
    return logs, np.exp(logs) / np.exp(logs).sum()


def matrix(logs, update, cuts=()):
    def log_density(x):
        return logs[index(x)]

    def outcome(state, uniform):
        x = bits(state, D)
        assert update(log_density, x, logs[state], uniform) == log_density(x)
        return index(x)

    P = np.eye(2**D)
    for state in np.flatnonzero(np.isfinite(logs)):
        row = law(lambda uniform, state=state: outcome(state, uniform), cuts)
        P[state] = [row[other] for other in range(2**D)]
    return P


def pilot(kind, pi):
    if kind == "wrong":  # It saw one state only, and an impossible one if there are any.
        return np.tile(bits(pi.argmin(), D), (50, 1))
    return np.array([bits(s, D) for s in np.random.default_rng(1).choice(2**D, 500, p=pi)])


@pytest.mark.parametrize("holes", [(), (3, 8, 9, 30)])
def test_heat_bath_is_the_conditional_law(holes):
    logs, pi = target(holes)
    P = matrix(logs, lambda f, x, current, u: updates.heat_bath(f, x, current, 2, u))
    for state in np.flatnonzero(pi):
        other = state ^ 4
        assert P[state, other] == pytest.approx(pi[other] / (pi[state] + pi[other]), abs=1e-12)


@pytest.mark.parametrize("holes", [(), (3, 8, 9, 30)])
@pytest.mark.parametrize("kind", ["fair", "wrong"])
@pytest.mark.parametrize("gibbs", [False, True])
@pytest.mark.parametrize("which", [0, 1])
def test_window_updates_are_reversible_whatever_the_pilot(holes, kind, gibbs, which):
    logs, pi = target(holes)
    plan = plan_from(WINDOWS, pilot(kind, pi), gibbs, np.random.default_rng(0))

    def update(f, x, current, u):
        if gibbs:
            return updates.gibbs(f, x, current, plan, which, u, np.empty(MEMBERS))
        return updates.metropolis(f, x, current, plan, which, u)

    P = matrix(logs, update, plan.bounds[which])
    flows = pi[:, None] * P
    np.testing.assert_allclose(flows, flows.T, atol=1e-12)
    np.testing.assert_allclose(pi @ P, pi, atol=1e-12)
    assert np.trace(flows) < 0.99
    outside = sum(1 << j for j in range(D) if j not in WINDOWS[which])
    assert all((x ^ y) & outside == 0 for x, y in np.argwhere(P > 0))
    if gibbs:
        np.testing.assert_allclose(P @ P, P, atol=1e-12)


@pytest.mark.parametrize("width", [2, 3, 6])
def test_blocks_are_capped_and_join_patterns_across_a_bottleneck(width):
    frequencies = np.full(2**width, 0.05 / (2**width - 2))
    frequencies[[0, -1]] = 0.475
    blocks = capped_blocks(frequencies, np.random.default_rng(0))
    assert blocks.shape[1] == MEMBERS
    assert sorted(blocks.ravel()) == list(range(2**width))
    assert any({0, 2**width - 1} <= set(block) for block in blocks.tolist())


def test_no_exchange_improves_the_capped_blocks():
    frequencies = np.random.default_rng(2).dirichlet(np.ones(16))
    chain = bm.models.hypercube(np.log(frequencies), update="heat-bath")
    labels = np.argsort(capped_blocks(frequencies, np.random.default_rng(0)).ravel()) // MEMBERS
    found = bm.score(chain, labels)
    for x, y in zip(*np.triu_indices(16, 1), strict=True):
        exchanged = labels.copy()
        exchanged[[x, y]] = labels[[y, x]]
        assert bm.score(chain, exchanged) > found - 1e-8


def test_windows_cover_a_group_wider_than_one_window():
    coins = np.random.default_rng(0).integers(2, size=(400, 3))
    draws = np.column_stack([coins[:, [0] * 8], coins[:, 1], 1 - coins[:, 1], coins[:, 2]])
    windows = find_windows(draws, np.ones(400), 0.4)
    assert (8, 9) in windows
    assert max(map(len, windows)) == 6
    assert set().union(*windows) == set(range(10))
