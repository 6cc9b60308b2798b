"""`--family`, `-o` and `--predict`."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from targets.regression.glm.literal_glm import simulated

import blockmix as bm
from blockmix._cli.main import main

X, Y = simulated("binomial", columns=3)
TABLE = pd.DataFrame(X, columns=["a", "=b", "c"]).assign(site=["n", "s", "w"] * 20)
WORDS = np.where(Y, "sick", "healthy")
PREDICT = "--predict", "new.csv", "--predictions-to", "out.csv"


@pytest.fixture
def select(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(y, *flags):
        TABLE.assign(y=y).to_csv("data.csv", index=False)
        return CliRunner().invoke(main, ["select", "data.csv", "--response", "y", *flags])

    return run


@pytest.mark.parametrize(("y", "event"), [(WORDS, "sick"), (Y > 0, True), (Y + 1, 2)])
def test_every_output_names_the_event(select, tmp_path, y, event):
    found = json.loads(select(y, "--family", "binomial", "--json").stdout)
    assert (found["family"], repr(found["event"])) == ("binomial", repr(event))
    fit = bm.select_variables(TABLE, Y, family="binomial")
    assert list(found["coefficients"].values()) == pytest.approx(fit.coefficients)
    assert f"event {event!r} (Laplace" in select(y, "--family", "binomial").stdout


def test_the_report_names_the_family_and_its_scale(select, tmp_path):
    assert select(WORDS, "--family", "binomial", "--report", "page.html").exit_code == 0
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("sick", "Laplace approximation", "log odds"))


def test_advice_is_worded_in_flags(select):
    assert "--family binomial" in select(Y).stderr
    refused = select(WORDS)
    assert refused.exit_code == 2
    assert "'y' holds text" in refused.stderr
    assert "--family binomial" in refused.stderr
    refused = select(Y, "--family", "poisson", "--g", "empirical")
    assert "--g empirical does not work with --family poisson" in refused.stderr
    assert "--g zellner-siow or --g hyper-g/n" in refused.stderr


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_results_and_predictions_are_written(select, family):
    y = simulated(family, columns=3)[1] + 0.5 * (family == "gaussian")
    fit, new = bm.select_variables(TABLE, y, family=family), TABLE[1:3]
    new.iloc[:, ::-1].assign(other="?").set_axis(["ann", "bob"]).to_csv("new.csv")
    result = select(y, "--family", family, "-o", "results.csv", *PREDICT)
    assert result.exit_code == 0, result.stderr
    written = pd.read_csv("out.csv", index_col="row")
    assert list(written.index) == ["ann", "bob"]
    np.testing.assert_allclose(written.T, [fit.predict(new), *fit.predict_interval(new)], rtol=1e-6)
    results = pd.read_csv("results.csv", index_col="predictor")
    assert results.coefficient["(intercept)"] == pytest.approx(fit.intercept)
    assert list(results.level["site"]) == ["s", "w"]
    own = results.loc[["a", "'=b", "c", "site"]]
    np.testing.assert_allclose(own.inclusion, fit.pip[[0, 1, 2, 3, 3]], atol=1e-9)
    figures = own[["coefficient", "sd", "low", "high"]].T
    np.testing.assert_allclose(figures, [fit.coefficients, fit.sd, *fit.interval()], rtol=1e-6)


def test_a_row_with_a_gap_is_refused_or_left_blank(select):
    TABLE[:3].assign(a=[0.1, None, 0.2]).to_csv("new.csv", index=False)
    refused = select(Y, "--family", "binomial", *PREDICT)
    assert refused.exit_code == 2
    assert all(words in refused.stderr for words in ("new.csv", "'a'", "--drop-missing"))
    result = select(Y, "--family", "binomial", "--drop-missing", *PREDICT)
    assert "1 of 3 predictions blank" in result.stderr
    assert pd.read_csv("out.csv", index_col="row").low.isna().to_dict() == {1: 0, 2: 1, 3: 0}


@pytest.mark.parametrize(
    ("new", "flags", "message"),
    [
        (TABLE, PREDICT[:2], "go together"),
        (TABLE, (*PREDICT[:3], "new.csv"), "would overwrite"),
        (TABLE, (*PREDICT[:3], "results.csv"), "would overwrite"),
        (TABLE.drop(columns="c"), PREDICT, "no column 'c'"),
        (TABLE.assign(site="e"), PREDICT, "holds 'e', but the fit had only the levels"),
        (TABLE.assign(c="high"), PREDICT, "holds 'high', but the fit had only numbers"),
        (TABLE[:0], PREDICT, "new.csv"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(select, tmp_path, new, flags, message):
    new.to_csv("new.csv", index=False)
    result = select(Y, "--family", "binomial", "-o", "results.csv", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "new.csv"}
