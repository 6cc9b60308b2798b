import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import blockmix as bm

rng = np.random.default_rng(0)
SITE = rng.integers(3, size=60)
TOWN = np.array(["north", "east", "west"])[SITE]
X = pd.DataFrame({"dose": rng.normal(size=60), "site": TOWN, "noise": rng.normal(size=60)})
Y = pd.Series(X["dose"] + np.array([0, 2, 0])[SITE] + rng.normal(size=60))


def literal_pip(blocks, y, priors):
    """Each block of columns enters whole, with its own prior probability; g is the rows."""
    n, models = len(y), np.arange(2 ** len(blocks))[:, None] >> np.arange(len(blocks)) & 1
    weights = []
    for model in models:
        design = np.column_stack([np.ones(n), *(blocks[j] for j in np.flatnonzero(model))])
        left = np.var(y - design @ np.linalg.lstsq(design, y)[0]) / np.var(y)
        evidence = (1 + n) ** ((n - design.shape[1]) / 2) * (1 + n * left) ** ((1 - n) / 2)
        weights.append(evidence * np.where(model, priors, 1 - np.array(priors)).prod())
    return weights @ models / sum(weights)


BLOCKS = [X["dose"], np.eye(3)[SITE, 1:], X["noise"]]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (X, {}),
        (X.astype({"site": "string"}), {}),
        (X.astype(object), {}),
        (X.assign(site=pd.Categorical(SITE, [2, 7, 0, 1])), {}),
        (X.assign(site=pd.cut(SITE, 3)), {}),
        (X.assign(site=SITE), {"factors": ["site"]}),
        (X.assign(site=SITE / 2), {"factors": "site"}),
        (X.assign(site=[f"{10 * k} mg" for k in SITE]), {"factors": ["site"]}),
        (X.assign(site=np.array(["1st", "2nd", "3rd"])[SITE]), {}),
        (X.assign(site=np.array(["0-17", "18-64", "65+"])[SITE]), {}),
        (X.assign(site=SITE).to_numpy(), {"factors": [1]}),
        (X.to_numpy().tolist(), {}),
        (csr_array(X.assign(site=SITE).to_numpy()), {"factors": [1]}),
    ],
)
def test_a_factor_enters_or_leaves_whole(table, options):
    fit = bm.select_variables(table, Y.to_numpy(), **options)
    np.testing.assert_allclose(fit.pip, literal_pip(BLOCKS, Y, [0.5] * 3), atol=1e-9)
    assert len(fit.coefficients) == len(fit.sd) == len(fit.coefficient_names) == 4
    # The baseline differs between these tables, and the predictions do not.
    np.testing.assert_allclose(fit.predict(table), bm.select_variables(X, Y).predict(X))


def test_coefficients_of_a_factor_are_differences_from_its_first_level():
    fit = bm.select_variables(X, Y)
    assert fit.levels == {"site": ("east", "north", "west")}
    assert fit.coefficient_names == ("dose", "site[north]", "site[west]", "noise")
    rows = pd.DataFrame({"dose": 0, "site": ["east", "north", "west"], "noise": 0})
    np.testing.assert_allclose(fit.predict(rows) - fit.intercept, [0, *fit.coefficients[1:3]])


@pytest.mark.parametrize("kind", [bool, "boolean", object])
def test_booleans_are_zero_and_one(kind):
    fit = bm.select_variables(X.assign(site=pd.Series(SITE == 1, dtype=kind)), Y)
    coded = bm.select_variables(X.assign(site=1.0 * (SITE == 1)), Y)
    np.testing.assert_allclose(fit.coefficients, coded.coefficients)


def test_priors_by_name():
    fit = bm.select_variables(X, Y, inclusion={"noise": 0.9, "site": 1e-4})
    np.testing.assert_allclose(fit.pip, literal_pip(BLOCKS, Y, [0.5, 1e-4, 0.9]), atol=1e-9)
    fit = bm.select_variables(X, Y, always="noise", inclusion=pd.Series({"dose": 1e-6}))
    np.testing.assert_allclose(fit.pip, literal_pip(BLOCKS, Y, [1e-6, 0.5, 1]), atol=1e-9)
    assert fit.always == ("noise",)
    assert all("noise" in model.predictors for model in fit.top_models)


def test_every_column_may_be_always_in():
    fit = bm.select_variables(X, Y, always=X.columns)
    assert (fit.pip.tolist(), fit.credible_sets, fit.groups) == ([1, 1, 1], (), ())
    assert (fit.sd > 0).all()


def test_rows_with_gaps_are_dropped_and_counted():
    table, y = X.astype({"dose": "Float64"}), Y.mask(Y.index == 9)
    table.loc[3, "dose"], table.loc[[3, 5], "site"] = pd.NA, None
    table.loc[9, "site"] = "seen only in a dropped row"
    with pytest.warns(bm.InputWarning, match="Dropped 3 of 60 rows.*response and 'site', 'dose'"):
        fit = bm.select_variables(table, y, missing="drop")
    complete = bm.select_variables(X.drop([3, 5, 9]), Y.drop([3, 5, 9]))
    assert (fit.rows, fit.levels) == (57, complete.levels)
    np.testing.assert_allclose(fit.coefficients, complete.coefficients)


def test_constant_columns_get_no_mass_and_change_nothing_else():
    table = X.assign(one=1, town="Leeds")[["one", "dose", "site", "town", "noise"]]
    with pytest.warns(bm.InputWarning, match="'one', 'town' are constant"):
        fit = bm.select_variables(table, Y, inclusion=(1, 1))
    plain = bm.select_variables(X, Y, inclusion=(1, 1))
    np.testing.assert_allclose(fit.pip, np.insert(plain.pip, [0, 2], 0))
    np.testing.assert_allclose(fit.sd, np.insert(plain.sd, [0, 3], 0))
    np.testing.assert_allclose(fit.size_probabilities, [*plain.size_probabilities, 0, 0])
    np.testing.assert_allclose(fit.predict(table.assign(town="York")), plain.predict(X))
    assert fit.top_models == plain.top_models


@pytest.mark.parametrize("odd", ["North ", "north.", "\uff4eorth", "?"])
def test_a_misspelt_level_is_pointed_out(odd):
    with pytest.warns(bm.InputWarning, match="'site' has the level") as caught:
        bm.select_variables(X.assign(site=[odd, *TOWN[1:]]), Y)
    assert repr(odd) in str(caught[0].message)


@pytest.mark.parametrize(
    "row",
    [X.iloc[7], X.iloc[7, ::-1], X.iloc[7].to_dict(), X.iloc[7].tolist(), X.iloc[[7], ::-1]],
)
def test_one_row_is_predicted_like_many(row):
    fit = pickle.loads(pickle.dumps(bm.select_variables(X, Y)))
    np.testing.assert_allclose(fit.predict(row), fit.predict(X)[7:8])
    np.testing.assert_allclose(fit.predict_interval(row), np.array(fit.predict_interval(X))[:, 7:8])


def test_prediction_matches_levels_by_value():
    table = X.assign(site=pd.Categorical(SITE))
    fit = bm.select_variables(table, Y)
    for same in (pd.Categorical(SITE, [2, 1, 0]), SITE, SITE * 1.0):
        np.testing.assert_array_equal(fit.predict(table.assign(site=same)), fit.predict(table))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X.assign(site="south"), "'site' holds 'south', but the fit had only the levels 'east'"),
        (X.assign(dose="high"), "'dose' holds 'high', but the fit had only numbers"),
        (X.assign(site=[None, *TOWN[1:]]), "'site' is nan in row 0"),
        (X.iloc[0, :2], "lacks the columns 'noise'"),
    ],
)
def test_rows_that_cannot_be_predicted(table, message):
    with pytest.raises(bm.InputError, match=message):
        bm.select_variables(X, Y).predict(table)


DAYS = pd.Timestamp("2024-01-30") + pd.to_timedelta(SITE, "D")


@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        [datetime.date(2024, 1, 1 + k) for k in SITE],
        *(DAYS.strftime(f) for f in ("%Y-%m-%d", "%d/%m/%y %H:%M", "%d.%m.%Y", "%b %d, %Y")),
    ],
)
def test_dates_are_refused_by_name_unless_they_are_called_a_factor(days):
    with pytest.raises(bm.InputError, match="'site' holds dates"):
        bm.select_variables(X.assign(site=days), Y)
    fit = bm.select_variables(X.assign(site=days), Y, factors=["site"])
    np.testing.assert_allclose(fit.pip, literal_pip(BLOCKS, Y, [0.5] * 3), atol=1e-9)


def test_a_refusal_names_every_offending_column():
    gaps = {f"gap{k}": X["dose"].mask(X.index == k) for k in range(12)}
    table = X.assign(
        day=DAYS,
        who=[f"p{k % 55}" for k in range(60)],
        price=[f"${k}" for k in SITE],
        assay=["<0.1", *X["noise"][1:]],
        huge=np.inf,
        blank=None,
        **gaps,
    )
    with pytest.raises(bm.InputError, match="19 columns cannot") as refusal:
        bm.select_variables(table, Y.mask(Y.index == 2))
    assert [name for name in table if repr(name) not in str(refusal.value)] == list(X)
    assert "y is nan in row 2" in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"always": ["Dose"]}, "always names 'Dose', but X has no such column"),
        ({"always": [True, False, False]}, "always names True"),
        ({"factors": [["site"]]}, "factors must be a list"),
        ({"factors": ["dose"]}, "'dose' holds a factor with 60 levels in 60 rows"),
        ({"inclusion": {"age": 0.1}}, "inclusion names 'age'"),
        ({"inclusion": {"dose": 1}}, "inclusion of 'dose'.*always"),
        ({"inclusion": {"dose": -0.1}}, "inclusion of 'dose'"),
        ({"g": "jzs"}, "one of 'zellner-siow'"),
        ({"missing": "impute"}, "missing must be"),
        ({"precision": 0}, "precision must be"),
        ({"y": TOWN}, "y must hold numbers"),
        ({"X": X.assign(east=SITE == 1), "always": ["site", "east"]}, "linearly dependent"),
        ({"X": X[["dose", "noise"]][:3], "y": Y[:3], "always": ["dose", "noise"]}, "too many"),
        ({"X": X.assign(dose=X["dose"][:2]), "missing": "drop"}, "58 of 60 rows have gaps"),
        ({"X": X.assign(dose=np.inf), "missing": "drop"}, "'dose' is inf"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.select_variables(**{"X": X, "y": Y, **options})
