import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from targets.regression.literal_posterior import literal, regression

import blockmix as bm
from blockmix._cli.main import main

X, Y = regression(d=4)
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(y=Y)
TOWNS = [f"town {letter}{number}" for letter in "abc" for number in range(10)]


@pytest.fixture
def select(tmp_path):
    def run(frame, *flags, **writing):
        path = tmp_path / "data.csv"
        frame.to_csv(path, **{"index": False, **writing})
        return CliRunner().invoke(main, ["select", str(path), "--response", "y", *flags])

    return run


def pip_of(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["pip"]


def expected(X=X, names="abcd", **priors):
    return pytest.approx(dict(zip(names, literal(X, Y, **priors).pip, strict=True)))


def test_priors_and_dropped_columns(select):
    assert pip_of(select(FRAME, "--json", "--inclusion", "0.2")) == expected(inclusion=0.2)
    found = pip_of(select(FRAME, "--json", "--inclusion", "1,4", "--g", "9", "--drop", "B"))
    assert found == expected(X[:, [0, 2, 3]], "acd", g=9, inclusion=(1, 4))


@pytest.mark.parametrize(
    ("frame", "writing"),
    [
        (FRAME, {"index": True}),
        (FRAME, {"index": True, "index_label": "rownames"}),
        (FRAME, {"index": True, "index_label": False}),
        (FRAME, {"index": True, "index_label": "ID", "sep": ";", "decimal": ","}),
        (FRAME.set_axis(TOWNS), {"index": True, "index_label": "town", "encoding": "utf-16"}),
    ],
)
def test_row_names_are_left_out_and_reported(select, frame, writing):
    result = select(frame, "--json", **writing)
    assert pip_of(result) == expected()
    assert "for row names" in result.stderr


def test_a_measurement_named_like_an_index_is_a_predictor(select):
    found = pip_of(select(FRAME.rename(columns={"a": "NO"}), "--json"))
    assert found == expected(names=["NO", "b", "c", "d"])


def test_logical_columns_count_as_zero_and_one(select):
    flags = X[:, 3] > 0
    found = pip_of(select(FRAME.assign(d=flags), "--json"))
    assert found == expected(np.column_stack([X[:, :3], flags]))


def test_sampling_depends_on_the_seed_alone(select):
    flags = "--sampler", "averaged", "--steps", "2000", "--chains", "3"
    first = select(FRAME, *flags, "--workers", "1").stdout
    assert "std. error" in first
    assert "a, b" in first.partition("interchangeable predictors")[2]
    assert select(FRAME, *flags, "--workers", "3").stdout == first
    assert select(FRAME, *flags, "--seed", "1").stdout != first


def test_json_and_plot(select, tmp_path):
    fields = json.loads(select(FRAME, "--json", "--plot", str(tmp_path / "a.png")).stdout)
    assert fields["mcse"] == dict.fromkeys("abcd", 0.0)
    assert list(fields["coefficients"].values()) == pytest.approx(literal(X, Y).coefficients)
    assert sum(model["probability"] for model in fields["top_models"]) == pytest.approx(1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def spoiled(cell):
    frame = FRAME.astype(object)
    frame.loc[6, "c"] = cell
    return frame


@pytest.mark.parametrize(
    ("frame", "flags", "message"),
    [
        (FRAME.assign(town=TOWNS), [], "Column 'town' holds text"),
        (FRAME.assign(town=TOWNS), [], "--drop 'town'"),
        (FRAME.assign(y=2), [], "Column 'y' is constant"),
        (FRAME.assign(gap=None), [], "column 'gap': the cell is blank"),
        (FRAME.assign(flag=[True, False, None] * 10), [], "Line 4, column 'flag'"),
        (spoiled(None), [], "Line 8, column 'c': the cell is blank"),
        (spoiled("NA"), [], "Line 8, column 'c': 'NA'"),
        (spoiled("<0.1"), [], "Line 8, column 'c': '<0.1'"),
        (FRAME.set_axis([*TOWNS[1:], "Total"]).reset_index(), [], "Line 31, 'Total'"),
        (FRAME.set_axis(list("aacdy"), axis=1), [], "named 'a'"),
        (FRAME.drop(columns="y"), [], "no column 'y'"),
        (FRAME[["a", "y"]], ["--drop", "a"], "No column is left"),
        (FRAME, ["--drop", "y"], "is the response"),
        (FRAME, ["--inclusion", "0,2"], "--inclusion must be"),
        (FRAME, ["--inclusion", "half"], "--inclusion must be"),
        (FRAME, ["--always", "y"], "is the response"),
        (FRAME, ["--always", "a", "--drop", "a"], "'a' is dropped"),
        (FRAME, ["--factor", "e"], "no column 'e'"),
        (FRAME, ["--factor", "a"], "30 levels in 30 rows"),
        (FRAME, ["--g", "siow"], "one of 'zellner-siow'"),
        (FRAME.assign(y=TOWNS), [], "The response must be a number"),
        (spoiled("<0.1"), ["--drop-missing"], "Line 8, column 'c': '<0.1'"),
        (FRAME, ["--report", "a.txt"], "must end in"),
        (FRAME, ["--plot", "a.txt"], "must end in"),
    ],
)
def test_refusals(select, frame, flags, message):
    result = select(frame, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


SITES = np.array(["north", "east", "west"])[np.arange(30) % 3]


def library_pip(frame, **options):
    fit = bm.select_variables(frame.drop(columns="y"), frame["y"], **options)
    return pytest.approx(dict(zip(fit.names, fit.pip, strict=True)))


def test_factors_covariates_and_priors_on_g(select):
    frame = FRAME.assign(site=SITES, batch=np.arange(30) % 4 * 5)
    flags = "--factor", "Batch", "--always", "D", "--always", "site", "--g", "hyper-g/n"
    result = select(frame, "--json", *flags)
    options = {"factors": ["batch"], "always": ["d", "site"], "g": "hyper-g/n"}
    assert pip_of(result) == library_pip(frame, **options)
    fields = json.loads(result.stdout)
    assert fields["levels"]["batch"] == ["0", "5", "10", "15"]
    low, high = fields["interval"]["site[west]"]
    assert low < fields["coefficients"]["site[west]"] < high
    assert "\n  west " in select(frame, *flags).stdout


def test_a_level_is_the_same_however_its_accent_is_stored(select):
    frame = FRAME.assign(site=["M\u00e1laga", "Ma\u0301laga", "Leeds"] * 10)
    levels = json.loads(select(frame, "--json").stdout)["levels"]
    assert levels == {"site": ["Leeds", "M\u00e1laga"]}


def test_json_keeps_its_released_keys(select):
    fields = json.loads(select(FRAME, "--json", "--inclusion", "0.2").stdout)
    released = "format rows sampler pip mcse rhat coefficients intercept size_probabilities"
    assert set(fields) >= {*released.split(), "top_models", "groups"}
    assert (fields["format"], fields["converged"], fields["warnings"]) == (1, True, [])
    assert ["a", "b"] in [found["predictors"] for found in fields["credible_sets"]]


def test_rows_with_gaps_are_dropped_on_request(select):
    frame = FRAME.assign(site=SITES, flag=X[:, 3] > 0).astype(object)
    for row, (column, mark) in enumerate(
        {"a": None, "site": "NA", "flag": "", "y": "#N/A"}.items()
    ):
        frame.loc[row + 3, column] = mark
    refusal = select(frame).stderr
    assert "4 columns cannot" in refusal
    assert "--drop-missing" in refusal
    result = select(frame, "--json", "--drop-missing")
    assert pip_of(result) == library_pip(frame.drop([3, 4, 5, 6]))
    assert "Dropped 4 of 30 rows" in result.stderr
    assert json.loads(result.stdout)["dropped_rows"] == 4


@pytest.mark.parametrize(
    "form", ["${}", "{} €", "US$ {}", "EUR {}", "-£{}", "({})", "{}kg", "{} mg/dL", "{}°C", "<{}"]
)
@pytest.mark.parametrize("place", [0, 2])
def test_numbers_with_units_are_refused_wherever_they_stand(select, form, place):
    frame = FRAME.copy()
    frame.insert(place, "income", [form.format(10.5 + 3 * k) for k in range(30)])
    result = select(frame)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "'income' holds text among numbers" in result.stderr


def test_identifiers_that_start_with_digits_are_row_names(select):
    wells = FRAME.set_axis([f"{k}A" for k in range(30)])
    assert pip_of(select(wells, "--json", index=True, index_label="sample_id")) == expected()


def test_a_refusal_names_every_offending_column(select):
    frame = spoiled("?").assign(day="2024-03-01", town=TOWNS, gap=[None, *range(29)])
    result = select(frame)
    assert result.exit_code == 2
    for cause in ("'?' is not a finite", "'day' holds dates", "30 levels", "column 'gap'"):
        assert cause in result.stderr


def test_warnings_name_flags(select):
    result = select(FRAME.assign(y=Y + 1e4 * X[:, 3], one=1))
    assert result.exit_code == 0
    assert "Pass --g zellner-siow" in result.stderr
    assert "'one' is constant" in result.stderr


def test_precision_stops_sampling_early(select):
    flags = "--sampler", "averaged", "--precision", "0.02", "--json"
    fields = json.loads(select(FRAME, *flags).stdout)
    assert 0 < fields["steps"] < 250_000
    assert max(fields["mcse"].values()) < 0.02
    assert sum(move["share"] for move in fields["moves"]) == pytest.approx(1)


@pytest.mark.parametrize("sampler", ["exact", "averaged"])
def test_the_report(select, tmp_path, sampler):
    frame = FRAME.assign(site=SITES, one=1).rename(columns={"a": "<script>$a^$"})
    flags = "--sampler", sampler, "--steps", "5000", "--inclusion", "0.2", "--json"
    fields = json.loads(select(frame, *flags, "--report", str(tmp_path / "r.html")).stdout)
    page = (tmp_path / "r.html").read_text()
    assert page.count("<svg") == 3
    assert "<script>" not in page
    assert str(tmp_path) not in page
    low, high = fields["interval"]["c"]
    for text in ("&lt;script&gt;$a^$", "site[west]", "is constant", f"{low:.3g} to {high:.3g}"):
        assert text in page
    assert ("largest R-hat" in page) == (sampler != "exact")
    assert fields["rhat"]["one"] == (1 if sampler == "exact" else None)
    assert ">nan<" not in page


def test_public_tables(public_data):
    def run(name, response):
        flags = "--response", response, "--json", "--steps", "2000"
        return CliRunner().invoke(main, ["select", str(public_data / name), *flags])

    protein = run("regression/protein_raw.csv", "y")
    assert pip_of(protein) == library_pip(pd.read_csv(public_data / "regression/protein_raw.csv"))
    assert "warning" not in protein.stderr
    dollars = run("faults/reg_dollar_first.csv", "price")
    assert dollars.exit_code == 2
    assert "'income' holds text among numbers, such as '$10.5'" in dollars.stderr
    assert "--inclusion 1,1" in run("faults/wide_default.csv", "y").stderr
