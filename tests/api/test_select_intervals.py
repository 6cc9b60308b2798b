import itertools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import blockmix as bm

rng = np.random.default_rng(1)
X = rng.normal(size=(14, 3)) * [1, 100, 0.01] + [0, 50, 3]
Y = 4 + X[:, 0] - 0.004 * X[:, 1] + 0.7 * rng.normal(size=14)
NEW = np.array([[0.0, 50, 3], [4, -300, 3.05]])


def literal_mixture(prior):
    """Weights, centres and scales of t laws: of the coefficients, then of the responses at NEW."""
    n, centred, y = len(Y), X - X.mean(axis=0), Y - Y.mean()
    grid = np.exp(np.linspace(-6, 25, 600))
    g, log_prior = {
        None: (np.array([n]), 0),
        "zellner-siow": (grid, stats.invgamma.logpdf(grid, 0.5, scale=n / 2) + np.log(grid)),
        "hyper-g/n": (grid, -1.5 * np.log1p(grid / n) + np.log(grid)),
    }[prior]
    s, logs, centres, variances = (g / (1 + g))[:, None], [], [], []
    for model in map(np.array, itertools.product([False, True], repeat=3)):
        inverse = np.zeros((3, 3))
        inverse[np.ix_(model, model)] = np.linalg.inv(centred[:, model].T @ centred[:, model])
        slopes = inverse @ centred.T @ y
        left = y @ y - s * (y @ centred @ slopes)
        logs.append(log_prior - model.sum() / 2 * np.log1p(g) - (n - 1) / 2 * np.log(left[:, 0]))
        targets = np.vstack([np.eye(3), NEW - X.mean(axis=0)])
        is_new = np.arange(5) >= 3
        centres.append(s * (targets @ slopes) + is_new * Y.mean())
        spread = s * np.diag(targets @ inverse @ targets.T) + is_new * (1 + 1 / n)
        variances.append(left / (n - 1) * spread)
    return softmax(np.concatenate(logs)), np.vstack(centres), np.sqrt(np.vstack(variances))


@pytest.mark.parametrize("prior", [None, "zellner-siow", "hyper-g/n"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_intervals_and_deviations_match_the_definition(prior, level):
    fit = bm.select_variables(X, Y, g=prior)
    weights, centres, scales = literal_mixture(prior)
    variances = weights @ (centres**2 + scales**2 * 13 / 11) - (weights @ centres) ** 2
    np.testing.assert_allclose(fit.sd, np.sqrt(variances[:3]), rtol=1e-4)

    def below(points):
        return weights @ stats.t.cdf((points - centres) / np.maximum(scales, 1e-200), 13)

    ends = np.hstack([fit.interval(level), fit.predict_interval(NEW, level)])
    tail = (1 - level) / 2
    for points, share in zip(ends, (tail, 1 - tail), strict=True):
        # At 0 the distribution function jumps over the share.
        assert (below(points - 1e-12) <= share + 2e-3 * tail).all()
        assert (below(points + 1e-12) >= share - 2e-3 * tail).all()


def test_a_sampler_gives_the_exact_intervals():
    exact = bm.select_variables(X, Y)
    fit = bm.select_variables(X, Y, sampler="averaged", steps=50_000, rng=0)
    np.testing.assert_allclose(fit.sd, exact.sd, rtol=0.02)
    np.testing.assert_allclose(fit.interval() / exact.sd, exact.interval() / exact.sd, atol=0.08)
    sampled, listed = (np.array(one.predict_interval(NEW)) for one in (fit, exact))
    assert (np.abs(sampled - listed) < 0.015 * (listed[1] - listed[0])).all()


def test_a_predictor_that_no_recorded_model_holds_still_has_a_deviation():
    wide = np.random.default_rng(0).normal(size=(60, 12))
    y = wide[:, 0] + np.random.default_rng(1).normal(size=60)
    exact = bm.select_variables(wide, y, inclusion=1e-5)
    fit = bm.select_variables(wide, y, inclusion=1e-5, sampler="toggle", steps=2000, rng=0)
    np.testing.assert_allclose(fit.sd, exact.sd, rtol=0.1)


def test_a_thinned_sample_of_models_changes_little():
    many = np.random.default_rng(0).normal(size=(40, 14))
    y = many[:, 0] + np.random.default_rng(1).normal(size=40)
    fit = bm.select_variables(many, y)
    low, high = fit.predict_interval(many[:3], level=1e-6)
    # The mixture is nearly symmetric, so its median is near its exact mean.
    np.testing.assert_allclose((low + high) / 2, fit.predict(many[:3]), atol=0.03)


def test_a_nearly_perfect_fit_gives_the_least_squares_error():
    x = np.random.default_rng(0).normal(size=(200, 1))
    y = 3 * x[:, 0] + 1e-5 * np.random.default_rng(1).normal(size=200)
    fit = bm.select_variables(x, y, g="zellner-siow")
    assert fit.sd[0] == pytest.approx(stats.linregress(x[:, 0], y).stderr, rel=0.02)


def test_later_changes_to_the_table_change_nothing():
    table, y = X.copy(), Y.copy()
    fit = bm.select_variables(table, y)
    table[:], y[:] = 0, 0
    np.testing.assert_array_equal(fit.sd, bm.select_variables(X, Y).sd)


@pytest.mark.parametrize("level", [0, 1, 95, "high"])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(bm.InputError, match="level must be"):
        bm.select_variables(X, Y).interval(level)


def test_standard_deviations_of_the_crime_data(public_data):
    table = pd.read_csv(public_data / "regression" / "UScrime_log.csv")
    fit = bm.select_variables(table.drop(columns="y"), table["y"])
    found = pd.Series(fit.sd, fit.names)[["M", "So", "Ed", "Po1", "Po2", "Time"]]
    assert found.round(5).tolist() == [0.67546, 0.08629, 0.61687, 0.52893, 0.51375, 0.15550]


def test_simulated_intervals_and_sets_cover_at_their_stated_rate():
    script = Path(__file__).parents[2] / "benchmarks" / "selection_coverage.py"
    rates = runpy.run_path(str(script))["rates"](300, rows=30, blocks=1, g=100.0, inclusion=0.3)
    expected = {"always": 0.95, "predictive": 0.95, "sets": rates["stated"][0], "squares": 1}
    for key, value in expected.items():
        assert rates[key][0] == pytest.approx(value, abs=3 * rates[key][1]), key
        assert rates[key][1] < (0.1 if key == "squares" else 0.015)
    assert rates["optional"][0] > 0.95
