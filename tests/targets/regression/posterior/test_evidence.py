import numpy as np
import pytest
from targets.regression.literal_posterior import literal_evidence

from blockmix._targets.regression.posterior import evidence

PRIORS = [7.5, *evidence.PRIORS_ON_G]
# Rows, columns and 1 - R^2: tiny, null, saturated, nearly perfect, and large.
MODELS = [
    (3, 1, 0.4),
    (5, 3, 1e-6),
    (20, 0, 1.0),
    (20, 1, 0.999),
    (47, 8, 0.15),
    (300, 250, 0.1),
    (300, 5, 1e-12),
    (100_000, 12, 0.9999),
    (100_000, 40, 0.3),
]


@pytest.mark.parametrize("g", PRIORS)
@pytest.mark.parametrize(("n", "k", "u"), MODELS)
def test_quadrature_and_interpolation_match_brute_force(g, n, k, u):
    log, mean = literal_evidence(g, n, k, u)
    values, weights = evidence.shrinkage(g, n, k, u)
    assert evidence.log_evidence(g, n, k, u) == pytest.approx(log, abs=1e-6)
    assert values @ weights == pytest.approx(mean, abs=1e-6)
    prior = evidence.g_prior(g, n)
    found = evidence.evidence_and_shrinkage(prior, evidence.new_table(prior), k, u)
    assert found == pytest.approx((log, mean), abs=1e-5)


def test_cells_that_share_a_row_of_the_table_do_not_mix():
    prior, rng = evidence.g_prior("zellner-siow", 60), np.random.default_rng(0)
    table, ks, us = evidence.new_table(prior, 4), rng.integers(9, size=200), rng.random(200)
    found = [
        evidence.evidence_and_shrinkage(prior, table, k, u)[0] for k, u in zip(ks, us, strict=True)
    ]
    np.testing.assert_allclose(found, evidence.log_evidence("zellner-siow", 60, ks, us), atol=1e-5)
