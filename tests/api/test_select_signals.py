import numpy as np
import pandas as pd
import pytest
from targets.regression.literal_posterior import literal

import blockmix as bm


def proxies(counts, rows=200, noise=10, spread=0.003, correlation=0.0, effect=1.0):
    """A cause for each count, seen only through that many near copies; then unrelated columns."""
    rng = np.random.default_rng(0)
    causes = np.sqrt(1 - correlation) * rng.normal(size=(rows, len(counts)))
    causes += np.sqrt(correlation) * rng.normal(size=(rows, 1))
    copies = np.repeat(causes, counts, axis=1) + spread * rng.normal(size=(rows, sum(counts)))
    X = np.hstack([copies, rng.normal(size=(rows, noise))])
    return X, effect * causes.sum(axis=1) + rng.normal(size=rows)


@pytest.mark.parametrize("count", [2, 25, 120])
def test_one_signal_among_near_copies_is_one_set_and_one_group(count):
    fit = bm.select_variables(*proxies([count]), inclusion=0.002, steps=20_000, rng=0)
    [found], [group] = fit.credible_sets, fit.groups
    assert set(found.predictors) <= set(group.predictors) <= set(range(count))
    assert len(found.predictors) >= 0.85 * count
    assert found.probability >= 0.95
    assert 0.9999 < found.least_correlation < 1


@pytest.mark.parametrize("correlation", [0, 0.7, 0.9])
def test_correlated_signals_keep_their_own_sets(correlation):
    X, y = proxies([1, 2, 8], noise=2, correlation=correlation, effect=2)
    fit = bm.select_variables(X, y, inclusion=0.1)
    sets = sorted(found.predictors for found in fit.credible_sets)
    assert sets == [(0,), (1, 2), tuple(range(3, 11))]


def test_a_set_has_the_probability_and_correlation_that_it_states():
    X, y = proxies([4], rows=40, noise=3, spread=0.2)
    [found] = bm.select_variables(X, y, inclusion=0.2).credible_sets
    truth, members = literal(X, y, inclusion=0.2), list(found.predictors)
    assert len(members) > 1
    assert found.probability == pytest.approx(truth.probabilities @ truth.models[:, members].any(1))
    assert found.least_correlation == pytest.approx(np.corrcoef(X[:, members].T).min())


def test_a_generous_prior_still_locates_the_signal():
    fit = bm.select_variables(*proxies([25]), steps=20_000, rng=0)
    [found] = fit.credible_sets
    assert max(found.predictors) < 25


@pytest.mark.parametrize("inclusion", [0.01, 0.5])
def test_correlated_noise_is_no_signal(inclusion):
    X, y = proxies([60], spread=0.3, effect=0)
    assert bm.select_variables(X, y, inclusion=inclusion, steps=20_000, rng=0).credible_sets == ()


def test_an_uncertain_signal_among_many_copies_is_a_group_but_no_set():
    fit = bm.select_variables(*proxies([20], noise=0, effect=0.3), inclusion=0.002)
    [group] = fit.groups
    assert (fit.credible_sets, group.predictors) == ((), tuple(range(20)))
    assert 0.5 < group.probability < 0.95


def test_a_factor_and_its_recoding_share_a_set_and_covariates_are_in_none():
    rng = np.random.default_rng(0)
    site, age = rng.integers(4, size=80), rng.normal(size=80)
    table = pd.DataFrame({"code": site, "age": age, "town": np.array(list("dacb"))[site]})
    y = np.array([0, 3, -2, 1])[site] + age + rng.normal(size=80)
    [found] = bm.select_variables(table, y, factors=["code"], always=["age"]).credible_sets
    assert found == (("code", "town"), pytest.approx(1), pytest.approx(1))
