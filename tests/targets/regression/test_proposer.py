"""What the engine chooses for a regression, and that each choice leaves the answer right."""

import numpy as np
import pytest
from scipy.special import softmax
from targets.regression.literal_posterior import problem_of, regression

from blockmix._engine.adaptation.choice import Mixture
from blockmix._paper.recipe import proxy_pairs
from blockmix._targets.regression import proposer
from blockmix._targets.regression.algebra import paths
from blockmix._targets.regression.interface import BetaBinomial
from blockmix._targets.regression.posterior.evidence import log_evidence
from blockmix._targets.regression.solve import solve


def kinds(found):
    return {move.kind for move in found.moves}


def assert_right(found, problem, largest_error):
    exact = solve(problem, method="exact")
    assert (np.abs(found.pip - exact.pip) <= 4.5 * found.mcse + 1e-4).all()
    assert found.mcse.max() < largest_error
    assert not found.doubts


def rivals(groups, size, seed=0):
    """Each group of columns has nearly the same total, which y follows."""
    rng = np.random.default_rng(seed)
    X, total = rng.normal(size=(200, groups, size)), size**0.5 * rng.normal(size=(200, 1))
    X += ((total + 0.02 * rng.normal(size=(200, groups)) - X.sum(axis=2)) / size)[..., None]
    return problem_of(X.reshape(200, -1), total[:, 0] + 0.3 * rng.normal(size=200), 200.0)


def test_where_nothing_is_slow_there_are_no_blocks():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 30))
    found = solve(problem_of(X, X[:, :3].sum(axis=1) + rng.normal(size=100)), steps=20_000, rng=0)
    assert kinds(found) == {"informed flips", "single flips"}


@pytest.mark.parametrize("seed", range(3))
def test_pairs_of_proxies_are_drawn_exactly(seed):
    X, y, _ = proxy_pairs(0, pairs=9)
    problem = problem_of(X, y, 80.0, 0.05)
    found = solve(problem, method="averaged", steps=20_000, rng=seed)
    assert "windows" in kinds(found)
    assert_right(found, problem, 0.002)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_join_modes_that_lie_many_flips_apart(seed):
    problem = rivals(3, 6)
    found = solve(problem, method="averaged", steps=100_000, rng=seed)
    assert {"independence proposals", "flip orbits"} & kinds(found)
    assert "tempering" not in kinds(found)
    assert_right(found, problem, 0.01)


@pytest.mark.parametrize(("g", "seed"), [(200.0, 0), (200.0, 1), ("zellner-siow", 0)])
def test_tempering_joins_them_if_no_block_does(g, seed, monkeypatch):
    monkeypatch.setattr(Mixture, "choose", lambda *arguments: 0.0)
    problem = rivals(3, 6)._replace(g=g)
    found = solve(problem, method="averaged", steps=200_000, rng=seed)
    assert "tempering" in kinds(found)
    assert_right(found, problem, 0.05)


@pytest.mark.parametrize("g", [30.0, "hyper-g/n", "empirical"])
def test_terms_left_off_the_shortlist_get_their_share(g, monkeypatch):
    monkeypatch.setattr(paths, "STORED_COLUMNS", 0)
    monkeypatch.setattr(proposer, "_SHORTLIST", 3)
    problem = problem_of(*regression("near copy", d=10), g)
    found = solve(problem, method="averaged", steps=40_000, rng=0)
    assert kinds(found) >= {"informed flips", "exchanges"}
    assert_right(found, problem, 0.01)


@pytest.mark.parametrize(("steps", "chains"), [(100, 1), (101, 3), (1000, 70), (30_011, 2)])
def test_the_chains_make_about_the_steps_that_were_asked_for(steps, chains):
    problem = problem_of(*regression(n=60, d=25))
    found = solve(problem, steps=steps, chains=chains, rng=0)
    assert steps <= found.steps <= steps + max(steps / 64, 16)
    assert np.isfinite(found.mcse).all()


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_lingers_off_the_shortlist_is_no_missed_mode(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 6000))
    y = X[:, 0] + 0.4 * X[:, 2] + X[:, 4] + rng.normal(size=80)
    assert not solve(problem_of(X, y, 80.0, 3 / 6000), rng=1).doubts


@pytest.mark.parametrize("seed", range(4))
def test_a_mode_at_the_full_model_is_not_passed_over(seed):
    rows, d, fit = 80, 40, 0.9028
    noise = np.random.default_rng(0).normal(size=(rows, d + 1))
    X = np.linalg.qr(noise - noise.mean(axis=0))[0]
    y = X @ np.append(np.full(d, (fit / d) ** 0.5), (1 - fit) ** 0.5)
    # All models of one size fit equally well, and all sizes are equally likely a priori.
    sizes = np.arange(d + 1)
    truth = softmax(log_evidence(float(rows), rows, sizes, 1 - fit * sizes / d)) @ sizes / d
    problem = problem_of(X[:, :d], y, float(rows), BetaBinomial(1, 1))
    found = solve(problem, steps=100_000, precision=0.01, rng=seed)
    assert abs(found.pip.mean() - truth) < 4 * found.mcse.max()
