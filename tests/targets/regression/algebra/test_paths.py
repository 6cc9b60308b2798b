"""Moves on the table of neighbours, where its numbers are hardest to keep."""

import numpy as np
import pytest
from targets.regression.literal_posterior import problem_of, spectra

from blockmix._targets.regression.solve import solve


def assert_right(problem, method, largest_error=0.02):
    exact, found = solve(problem), solve(problem, method=method, steps=60_000, rng=0)
    assert (np.abs(found.pip - exact.pip) <= 4.5 * found.mcse + 2e-4).all()
    assert found.mcse.max() < largest_error
    return exact


@pytest.mark.parametrize("method", ["averaged", "toggle", "swap"])
@pytest.mark.parametrize("noise", [1e-7, 2e-6, 1e-4])
def test_nearly_singular_models_are_weighed_and_singular_ones_are_not(noise, method):
    assert_right(problem_of(*spectra(16, noise), 4.0, 0.7), method)


@pytest.mark.parametrize("widths", [None, [1, 1, 2, 1, 1]])
@pytest.mark.parametrize("method", ["averaged", "swap"])
def test_a_column_that_hardly_depends_on_others_can_still_make_them_singular(method, widths):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 6))
    X[:, 2] = (X[:, 3] if widths else X[:, 0]) + 1e-4 * X[:, 1] + 1e-7 * rng.normal(size=50)
    assert_right(problem_of(X, X[:, 0] + rng.normal(size=50), 2.0, 0.8, widths=widths), method)


@pytest.mark.parametrize("g", [5000.0, "zellner-siow"])
@pytest.mark.parametrize("method", ["averaged", "swap"])
def test_proxies_share_an_effect_whose_odds_overflow(method, g):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 12))
    X[:, :5] = X[:, :1] + 0.002 * rng.normal(size=(5000, 5))
    problem = problem_of(X, X[:, :5].mean(axis=1) + 0.2 * rng.normal(size=5000), g, 1e-3)
    exact = assert_right(problem, method)
    assert 0.25 < exact.pip[:5].max() < 0.9


def test_models_that_fill_every_degree_of_freedom():
    rng = np.random.default_rng(0)
    assert_right(problem_of(rng.normal(size=(7, 14)), rng.normal(size=7), 7.0, 0.9), "averaged")
