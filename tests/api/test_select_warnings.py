"""Any warning that a test does not expect is an error, so each remedy is shown to be quiet."""

import numpy as np
import pytest

import blockmix as bm

SAFE = {"g": "zellner-siow", "inclusion": (1, 1)}
SHORT = {"steps": 10_000, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The chains")


def planted(rows, columns, effects, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    return X, X[:, : len(effects)] @ effects + rng.normal(size=rows)


@pytest.mark.parametrize(("rows", "columns"), [(12, 18), (30, 300), (100, 120), (600, 500)])
def test_a_prior_that_fills_the_model_is_reported(rows, columns):
    X, y = planted(rows, columns, [3])
    with pytest.warns(bm.InputWarning, match=r"sets the model's size.*inclusion=\(1, 1\)"):
        bm.select_variables(X, y, steps=2000, rng=0)


@pytest.mark.parametrize("inclusion", [0.4, (500, 500), {0: 0.01}])
def test_any_form_of_a_generous_prior_is_reported(inclusion):
    X, y = planted(100, 200, [3])
    with pytest.warns(bm.InputWarning, match="sets the model's size"):
        bm.select_variables(X, y, inclusion=inclusion, steps=2000, rng=0)
    assert bm.select_variables(X, y, **SAFE, **SHORT).pip.sum() < 2


def test_a_hopeless_prior_is_reported_before_sampling():
    # The warning is an error here; the refusal of `steps` would come with the sampler.
    with pytest.raises(bm.InputWarning, match="enough to fill the 29 degrees of freedom"):
        bm.select_variables(*planted(30, 1000, [3]), steps=0)


def test_a_prior_that_empties_the_model_is_reported():
    X, y = planted(100, 8, [1])
    with pytest.warns(bm.InputWarning, match="so sparse that it keeps out 0"):
        bm.select_variables(X, y, inclusion=1e-25)


@pytest.mark.parametrize(
    ("effects", "g", "message"),
    [
        ([100, 2], None, "hides strong evidence for 1"),
        ([100, 2], 30, "hides strong evidence for 1"),
        ([100], None, "too small for so close a fit"),
        ([1], 1e15, "hides strong evidence for 0"),
    ],
)
def test_a_misleading_g_is_reported(effects, g, message):
    X, y = planted(30, 4, effects)
    with pytest.warns(bm.InputWarning, match=f"{message}.*zellner-siow"):
        bm.select_variables(X, y, g=g)
    fit = bm.select_variables(X, y, **SAFE)
    np.testing.assert_allclose(fit.coefficients[: len(effects)], effects, atol=0.45)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("rows", "columns", "effects"),
    [(15, 4, [1]), (30, 10, []), (50, 12, [1] * 6), (100, 40, [2, 1]), (1000, 60, [0.2] * 40)],
)
def test_ordinary_data_raise_no_warning(rows, columns, effects, seed):
    assert bm.select_variables(*planted(rows, columns, effects, seed), **SHORT).converged


@pytest.mark.parametrize("values", [(0, 1), (False, True), (-1, 1), (1, 2)])
def test_a_response_of_two_values_is_said_to_be_fitted_as_gaussian(values):
    X, y = planted(50, 3, [1])
    with pytest.warns(bm.InputWarning, match="fitted as Gaussian"):
        bm.select_variables(X, np.where(y > 0, *values))


@pytest.mark.filterwarnings("ignore:Each chain made only", "ignore:The chains")
def test_every_copy_is_found_in_a_wide_table():
    X, y = planted(40, 3000, [3])
    X[:, 2500], X[:, 2999] = 1e6 - X[:, 17], X[:, 1200] / 1e6
    with pytest.warns(bm.InputWarning, match="2500 repeats column 17.*other repeats are 2999\\."):
        bm.select_variables(X, y, inclusion=0.001, steps=200, rng=0)
