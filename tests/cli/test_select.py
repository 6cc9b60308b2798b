import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from targets.regression.literal_posterior import literal, regression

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
        (FRAME, ["--plot", "a.txt"], "must end in"),
    ],
)
def test_refusals(select, frame, flags, message):
    result = select(frame, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
