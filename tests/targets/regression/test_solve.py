"""`solve` against the literal posterior, and on the kinds of data that defeat single flips."""

import tracemalloc

import numpy as np
import pytest
from targets.regression.literal_posterior import (
    literal_terms,
    log_weight,
    problem_of,
    regression,
    spectra,
)

import blockmix as bm
from blockmix._targets.regression.data.reduced import reduce
from blockmix._targets.regression.interface import BetaBinomial
from blockmix._targets.regression.solve import solve
from blockmix._targets.regression.target import model_space

WIDTHS = [1, 3, 1, 2, 1, 1]
CASES = {
    "factors": problem_of(*regression(d=9), widths=WIDTHS),
    "always": problem_of(*regression(d=9), "zellner-siow", BetaBinomial(1, 2), [1, 4], WIDTHS),
    "each its own": problem_of(*regression(d=6), "hyper-g/n", np.linspace(0.05, 0.9, 6), [5]),
    "empirical": problem_of(*regression("near copy", d=6), "empirical", 0.3),
    "repeats one that is always in": problem_of(*regression("duplicate", d=6), always=[1]),
    "rounded sum": problem_of(*regression("rounded sum", d=6)),
    "few rows": problem_of(*regression(n=7, d=9), "zellner-siow", 0.6, [0], WIDTHS),
}


@pytest.mark.parametrize("name", CASES)
def test_enumeration_matches_the_definition(name):
    problem = CASES[name]
    truth, found = literal_terms(problem)[0], solve(problem)
    np.testing.assert_allclose(found.pip, truth.pip, atol=1e-6)
    np.testing.assert_allclose(found.coefficients, truth.coefficients, rtol=1e-4, atol=1e-12)
    sizes = np.bincount(truth.models.sum(axis=1), truth.probabilities)
    np.testing.assert_allclose(found.sizes, sizes, atol=1e-6)
    np.testing.assert_allclose(found.sample.weights @ found.sample.terms, truth.pip, atol=1e-6)


SAMPLED = [(name, method) for name in CASES for method in ("averaged", "toggle", "swap")]
SAMPLED.remove(("rounded sum", "toggle"))  # Its modes are a swap apart.


@pytest.mark.parametrize(("name", "method"), SAMPLED)
def test_samplers_match_enumeration(name, method):
    problem = CASES[name]
    exact, found = solve(problem), solve(problem, method=method, steps=60_000, rng=0)
    assert (np.abs(found.pip - exact.pip) <= 4.5 * found.mcse + 1e-4).all()
    assert found.mcse.max() < 0.02
    assert not found.doubts
    assert np.isnan(found.rhat[problem.always]).all()
    np.testing.assert_allclose(found.sizes, exact.sizes, atol=0.04)
    np.testing.assert_allclose(found.sample.weights @ found.sample.terms, exact.pip, atol=0.05)
    centred = problem.X - problem.X.mean(axis=0)
    assert (
        np.abs(centred @ (found.coefficients - exact.coefficients)).max() < 0.05 * problem.y.std()
    )
    assert sum(move.share for move in found.moves) == pytest.approx(1)


def test_many_models_are_thinned_without_bias():
    rng = np.random.default_rng(0)
    found = solve(problem_of(rng.normal(size=(40, 18)), rng.normal(size=40), 1.0))
    assert len(found.sample.weights) <= 2**16
    assert found.sample.weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(found.sample.weights @ found.sample.terms, found.pip, atol=0.01)


def test_every_term_may_be_always_in_unless_they_are_dependent():
    problem = problem_of(*regression(d=3), always=[0, 1, 2])
    found = solve(problem, method="swap")
    np.testing.assert_allclose(found.coefficients, literal_terms(problem)[0].coefficients)
    assert found.sizes.tolist() == [0, 0, 0, 1]
    with pytest.raises(bm.InputError, match=r"always in .* are linearly dependent"):
        bm.select_variables(*regression("sum"), always=[0, 2, 3])


def gaps(n, p, sets, size=0.02, noise=0.3, seed=0):
    """In each set, the last column is the total of the others but for a gap that y follows."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n, p)), noise * rng.normal(size=n)
    for number, (*parts, total) in enumerate(sets):
        gap = rng.normal(size=n)
        X[:, total] = X[:, parts].sum(axis=1) + size * gap
        y += gap / (1 + number)
    return X, y


@pytest.mark.parametrize(
    ("n", "p", "sets"),
    [
        (100, 60, [(7, 31, 40, 55)]),
        (100, 600, [(5, 170, 333, 590)]),
        (300, 100, [tuple(range(0, 100, 9))]),
        (200, 400, [(1, 99), (20, 150, 220, 260, 310, 390)]),
        (100, 9000, [(4000, 4001, 4002, 4003)]),
    ],
)
def test_modes_that_no_single_flip_approaches_are_found(n, p, sets):
    found = solve(problem_of(*gaps(n, p, sets), inclusion=2 / p), steps=5000, rng=0)
    assert found.pip[np.concatenate(sets)].min() > 0.99


def test_a_hidden_mode_gets_its_right_share():
    problem = problem_of(*gaps(60, 14, [(1, 4, 8, 12)], noise=1.0), inclusion=0.01)
    # The inclusion probability at which the two modes have equal mass.
    odds = np.log(1 / 99) - (log_weight(problem, [1, 4, 8, 12]) - log_weight(problem, [])) / 4
    problem = problem._replace(inclusion=1 / (1 + np.exp(-odds)))
    exact, found = solve(problem), solve(problem, method="averaged", steps=20_000, rng=0)
    assert 0.3 < exact.pip[1] < 0.7
    assert (np.abs(found.pip - exact.pip) < 4.5 * found.mcse + 1e-6).all()
    assert found.mcse.max() < 0.01


def test_the_plain_samplers_are_doubted_where_they_miss_such_a_mode():
    problem = problem_of(*gaps(100, 200, [(7, 31, 40, 55)]), inclusion=0.001)
    found = solve(problem, method="toggle", steps=5000, rng=0)
    assert found.pip[7] < 0.1
    (doubt,) = found.doubts  # A state of that mode may also hold a passing term of noise.
    assert {7, 31, 40, 55} <= set(doubt.variables)
    assert len(doubt.variables) <= 5


def test_wide_data_need_no_matrix_of_correlations():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12_000))
    problem = problem_of(X, X[:, ::4000].sum(axis=1) + rng.normal(size=100) / 2, inclusion=3e-4)
    solve(CASES["factors"], method="averaged", steps=100)  # Compiling is not to be measured.
    tracemalloc.start()
    found = solve(problem, steps=2000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(found.pip > 0.9).tolist() == [0, 4000, 8000]
    assert peak < 8 * 12_000**2 / 3


def test_precision_sets_the_length_of_the_run():
    problem = problem_of(*regression(d=24))
    rough, fine = (solve(problem, precision=precision, rng=0) for precision in (0.02, 0.001))
    assert fine.mcse.max() < 0.001 < rough.mcse.max() < 0.02
    assert fine.steps > rough.steps
    assert not fine.doubts
    capped = solve(problem, precision=1e-5, steps=5000, rng=0)
    assert capped.steps <= 5100
    assert "precision" in capped.doubts[-1].template


@pytest.mark.parametrize("noise", [2e-5, 1e-2])
def test_the_fit_does_not_drift_on_smooth_spectra(noise):
    rng, problem = np.random.default_rng(0), problem_of(*spectra(40, noise))
    space = model_space(reduce(problem)[0])
    state = space.new_state()
    space.load(state)
    for step, term in enumerate(rng.integers(40, size=(3000, 1))):
        if (gain := space.change(state, term, term)) > -np.inf:
            if step % 50 == 0:
                before, after = (
                    np.flatnonzero(state.x),
                    np.flatnonzero(state.x ^ (np.arange(40) == term)),
                )
                truth = log_weight(problem, after) - log_weight(problem, before)
                assert gain == pytest.approx(truth, abs=2e-3 if noise < 1e-3 else 1e-7)
            space.commit(state, term, term, gain)
