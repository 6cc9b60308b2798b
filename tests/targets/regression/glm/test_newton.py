import numpy as np
import pytest
from scipy.special import logit
from targets.regression.glm.literal_glm import literal_fit, simulated

from blockmix._targets.regression.glm.newton import data_of
from blockmix._targets.regression.glm.summaries import fits
from blockmix._targets.regression.posterior.fits import scaled

FAMILIES = ["binomial", "poisson"]


def fitted(family, X, y):
    vectors, _, lengths = scaled(X, np.arange(X.shape[1]))
    found = fits(data_of(vectors, y, family), np.arange(X.shape[1])[None])
    return found, found.batch.slopes[0] / lengths


def assert_literal(family, X, y):
    (found, slopes), truth = fitted(family, X, y), literal_fit(family, X, y)
    if truth is None:
        assert np.isnan(found.heights[0])
        return "singular"
    assert found.separated[0] == truth.separated
    assert found.heights[0] == pytest.approx(truth.height, rel=1e-9, abs=1e-6)
    assert found.batch.statistics[0] == pytest.approx(truth.wald, rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(slopes, truth.slopes, rtol=1e-5, atol=1e-7)
    return "separated" if truth.separated else "regular"


@pytest.mark.parametrize("family", FAMILIES)
def test_small_tables_of_every_kind_are_fitted_as_defined(family):
    rng, kinds = np.random.default_rng(0), []
    while len(kinds) < 120:
        X = rng.normal(size=(rng.integers(4, 16), rng.integers(1, 5)))
        X = X.round() if len(kinds) % 2 else X  # Ties make separation partial.
        y = rng.poisson(np.exp(X[:, 0] - 0.5)).astype(float)
        y = np.minimum(y, 1) if family == "binomial" else y
        if np.ptp(y) and np.ptp(X, axis=0).all():
            kinds.append(assert_literal(family, X, y))
    assert set(kinds) == {"regular", "separated", "singular"}


def test_hard_fits_are_not_taken_for_separated():
    X, y = simulated("binomial", rows=2500, effects=(25, 0, -10))
    assert assert_literal("binomial", X, y) == "regular"
    X, y = simulated("binomial")
    X[y.argmax(), 0] = 1e3
    assert assert_literal("binomial", X, y) == "regular"
    X, y = simulated("poisson", effects=(5, 0, -2), level=20)
    assert y.max() > 1e6
    assert assert_literal("poisson", X, y) == "regular"


def test_a_separated_factor_gains_a_half_in_each_cell():
    X = np.repeat([0.0, 1.0], [10, 6])[:, None]
    y = np.repeat([0.0, 1.0, 0.0], [6, 4, 6])
    assert fitted("binomial", X, y)[1] == pytest.approx(logit(0.5 / 7) - logit(4.5 / 11))
    assert fitted("poisson", X, y)[1] == pytest.approx(np.log(0.5 / 6) - np.log(4.5 / 10))
