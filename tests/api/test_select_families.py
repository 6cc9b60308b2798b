"""Binomial and Poisson responses. Any warning that a test does not expect is an error."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from targets.regression.glm.literal_glm import Literal, problem_of, simulated

import blockmix as bm

FAMILIES = ["binomial", "poisson"]
X, Y = simulated("binomial")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("g", "inclusion"), [(None, 0.3), ("zellner-siow", (1, 2)), ("hyper-g/n", 0.5)]
)
def test_every_summary_follows_the_definitions(family, g, inclusion):
    X, y = simulated(family, 80)
    site = np.arange(80) % 3
    design = np.column_stack([X, site == 1, site == 2])
    truth = Literal(problem_of(family, design, y, g, inclusion, [3], [1, 1, 1, 1, 2]))
    table = np.column_stack([X, site])
    fit = bm.select_variables(
        table, y, family=family, g=g, inclusion=inclusion, always=[3], factors=[4]
    )
    fit = pickle.loads(pickle.dumps(fit))
    intercept, means, deviations = truth.moments()
    np.testing.assert_allclose(fit.pip, truth.pip, atol=1e-6)
    np.testing.assert_allclose(fit.coefficients, means, rtol=1e-5)
    np.testing.assert_allclose(fit.sd, deviations, rtol=1e-4)
    assert fit.intercept == pytest.approx(intercept, abs=1e-5)
    assert fit.top_models[0].probability == pytest.approx(truth.probabilities.max())
    np.testing.assert_allclose(fit.predict(table[:6]), truth.predictions(design[:6]), rtol=1e-5)

    rng = np.random.default_rng(0)
    slopes, responses = truth.draws(design[:6], 100_000, rng)
    responses = rng.poisson(responses) if family == "poisson" else responses
    for draws, ends in (
        (slopes, fit.interval(0.9)),
        (responses, fit.predict_interval(table[:6], 0.9)),
    ):
        for share, end in zip((0.05, 0.95), ends, strict=True):
            assert (draws < end).mean(axis=0).max() < share + 0.003
            assert (draws <= end).mean(axis=0).min() > share - 0.003


@pytest.mark.parametrize("sampler", ["averaged", "toggle", "swap"])
@pytest.mark.parametrize("family", FAMILIES)
def test_samplers_agree_with_the_list(family, sampler):
    X, y = simulated(family, 100, 9)
    X[:, 8] = np.arange(100) % 3
    options = {"family": family, "always": [4], "factors": [8], "inclusion": {0: 0.2, 8: 0.9}}
    exact = bm.select_variables(X, y, **options)
    fit = bm.select_variables(X, y, **options, sampler=sampler, steps=30_000, rng=0)
    assert (exact.sampler, fit.sampler, fit.converged) == ("exact", sampler, True)
    assert (abs(fit.pip - exact.pip) <= 4 * fit.mcse).all()
    assert fit.mcse.max() < 0.02
    assert (abs(fit.coefficients - exact.coefficients) < 0.1 * exact.sd).all()
    np.testing.assert_allclose(fit.size_probabilities, exact.size_probabilities, atol=0.03)
    np.testing.assert_allclose(fit.predict(X), exact.predict(X), rtol=0.05)


def test_a_wide_table_is_sampled_alike_by_any_workers():
    X, y = simulated("binomial", 250, 100, effects=(1.2, 0, -1.2))
    X[:, 1] = X[:, 0] + 0.005 * np.random.default_rng(1).normal(size=250)
    options = {"family": "binomial", "inclusion": 0.02, "precision": 0.03, "rng": 0}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        first, second = (bm.select_variables(X, y, **options, executor=e) for e in (one, three))
    assert first.sampler == "averaged"
    assert {found.predictors for found in first.credible_sets} == {(0, 1), (2,)}
    assert (first.sd[first.pip > 0] > 0).all()
    for name in ("pip", "mcse", "coefficients"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize(
    ("other", "event"), [(False, True), ("No", "Yes"), ("no", "Yes"), (1, 2), (-1.0, 1.0)]
)
def test_the_later_of_two_values_is_the_event(other, event):
    plain = bm.select_variables(X, Y, family="binomial")
    fit = bm.select_variables(X, [event if one else other for one in Y], family="binomial")
    assert fit.event == event
    assert f"binomial, for the event {fit.event!r} (Laplace approximation)" in repr(fit)
    np.testing.assert_allclose(fit.coefficients, plain.coefficients)


def test_a_categorical_keeps_its_order_and_gaps_can_be_dropped():
    y = pd.Series(pd.Categorical(np.where(Y, "case", "control"), ["control", "unused", "case"]))
    y[0] = None
    with pytest.raises(bm.InputError, match='missing="drop"'):
        bm.select_variables(X, y, family="binomial")
    with pytest.warns(bm.InputWarning, match="Dropped 1 of 60"):
        fit = bm.select_variables(X, y, family="binomial", missing="drop")
    assert fit.event == "case"
    plain = bm.select_variables(X[1:], Y[1:], family="binomial")
    np.testing.assert_allclose(fit.coefficients, plain.coefficients)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"family": "logit"}, "family.*'binomial'"),
        (Y, {"family": "poisson", "g": "empirical"}, 'g="empirical" does not work.*zellner-siow'),
        (np.arange(60) % 3, {"family": "binomial"}, "takes 3: 0, 1, 2"),
        (np.array(list("abc") * 20), {"family": "binomial"}, "takes 3: 'a', 'b', 'c'"),
        (["yes"] * 60, {"family": "binomial"}, "constant"),
        (Y - 1, {"family": "poisson"}, "counts.*not -1"),
        (Y / 2, {"family": "poisson"}, "counts.*not 0.5"),
        (np.where(Y, "a", "b"), {"family": "poisson"}, 'pass family="binomial"'),
        (np.where(Y, "a", "b"), {}, 'pass family="binomial"'),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.select_variables(X, y, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_level_without_events_is_named_and_keeps_a_modest_coefficient(family):
    X, y = simulated(family, 90)
    site = np.array(list("abc") * 30)
    table, y = pd.DataFrame(X).assign(site=site), y * (site != "c")
    with pytest.warns(bm.InputWarning, match=r"separated by 'site'\. In models with 100%"):
        fit = bm.select_variables(table, y, family=family)
    assert fit.pip[-1] > 0.999
    assert -7 < fit.coefficients[-1] < -3
    assert fit.sd[-1] < 2


def test_columns_that_separate_only_together_are_named_together():
    y = X[:, 0] / X[:, 0].std() + X[:, 3] / X[:, 3].std() > 0
    with pytest.warns(bm.InputWarning, match=r"separated by 0, 3 together\."):
        fit = bm.select_variables(X, y, family="binomial")
    assert fit.top_models[0].predictors == (0, 3)


def test_overdispersed_counts_are_reported():
    X, y = simulated("poisson", 200, level=3)
    rng = np.random.default_rng(0)
    with pytest.warns(bm.InputWarning, match="overdispersed"):
        bm.select_variables(X, rng.poisson(y * rng.gamma(2, 0.5, 200)), family="poisson")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("family", "level"), [("binomial", 0), ("binomial", -2), ("poisson", -4), ("poisson", 3)]
)
def test_ordinary_data_raise_no_warning(family, level, seed):
    X, y = simulated(family, 150, 6, seed=seed, level=level)
    assert bm.select_variables(X, y, family=family).converged


def test_a_fixed_g_that_biases_large_counts_is_reported():
    X, y = simulated("poisson", 40, level=18)
    with pytest.warns(bm.InputWarning, match="shrinks the coefficients by .*zellner-siow"):
        bm.select_variables(X, y, family="poisson")
    low, high = bm.select_variables(X, y, family="poisson", g="zellner-siow").interval(0.999)
    assert low[0] < 5 < high[0]


def test_priors_that_hide_an_effect_are_reported():
    X, y = simulated("poisson", 200, effects=(0, 0, 0.8))
    with pytest.warns(bm.InputWarning, match="so sparse that it keeps out 2"):
        bm.select_variables(X, y, family="poisson", inclusion=1e-25)
    X, y = simulated("binomial", 200, effects=(0, 0, 0.8))
    with pytest.warns(bm.InputWarning, match="hides strong evidence for 2"):
        bm.select_variables(X, y, family="binomial", g=1e15)


def test_the_default_family_names_a_better_one():
    with pytest.warns(bm.InputWarning, match='family="binomial"'):
        bm.select_variables(X, Y)
    with pytest.warns(bm.InputWarning, match='family="poisson"'):
        bm.select_variables(*simulated("poisson"))


@pytest.mark.parametrize("digits", [3, 15])
def test_a_copy_of_the_response_is_named(digits):
    y = X[:, 0] * 10 + np.random.default_rng(0).normal(size=60)
    with pytest.warns(bm.InputWarning) as caught:
        bm.select_variables(pd.DataFrame(X).assign(inches=(y / 2.54 + 1).round(digits)), y)
    assert "copy among the predictors: 'inches'" in str(caught[0].message)
    # A rounded copy could also be a very strong effect, for which g is too small.
    assert len(caught) == (2 if digits == 3 else 1)


def test_the_figures_of_bas(public_data):
    pima, births = (
        pd.read_csv(public_data / "regression" / name) for name in ("Pima.tr.csv", "birthwt.csv")
    )
    fit = bm.select_variables(pima.drop(columns="type"), pima["type"], family="binomial")
    expected = [0.4262, 1.0, 0.0706, 0.1262, 0.6190, 0.8129, 0.6729]
    np.testing.assert_allclose(fit.pip, expected, atol=5e-5)
    fit = bm.select_variables(births.drop(columns=["ftv", "race"]), births.ftv, family="poisson")
    expected = [0.0766, 0.9346, 0.2366, 0.0697, 0.0947, 0.1478, 0.0842, 0.0731]
    np.testing.assert_allclose(fit.pip, expected, atol=5e-5)
    with pytest.warns(bm.InputWarning, match=r"separated by 'bwt'\."):
        fit = bm.select_variables(births.drop(columns="low"), births.low, family="binomial")
    assert fit.top_models[0].predictors == ("bwt",)
