"""Tables on which selection once misled."""

import numpy as np
import pandas as pd
import pytest

import blockmix as bm


@pytest.fixture
def fit(public_data):
    def run(name, types=None, **options):
        table = pd.read_csv(public_data / name, dtype=types)
        table = table.drop(columns="Unnamed: 0", errors="ignore")
        return bm.select_variables(table.drop(columns="y"), table["y"], rng=0, **options)

    return run


def pip(selection):
    return pd.Series(selection.pip, selection.names)


def test_the_gap_between_a_total_and_its_parts(fit):
    found = fit("faults/gap3_p200.csv", inclusion=0.01, steps=20_000)
    assert found.pip[:4].min() > 0.999
    assert sorted(s.predictors for s in found.credible_sets) == [(f"x{j}",) for j in (1, 2, 3, 4)]


@pytest.mark.filterwarnings("ignore:The chains")
def test_more_predictors_than_rows(fit):
    with pytest.warns(bm.InputWarning, match=r"29 degrees of freedom.*inclusion=\(1, 1\)"):
        fit("faults/wide_default.csv", steps=2000)
    assert fit("faults/wide_default.csv", inclusion=(1, 1), steps=20_000).pip[0] > 0.99


@pytest.mark.parametrize("g", ["zellner-siow", "hyper-g/n", "empirical"])
def test_a_strong_effect_beside_a_huge_one(fit, g):
    with pytest.warns(bm.InputWarning, match="'x2'.*zellner-siow"):
        assert fit("faults/fixed_g.csv").pip[1].round(3) == 0.174
    found = fit("faults/fixed_g.csv", g=g)
    assert (found.pip[1].round(3), found.coefficients[1].round(2)) == (1, 1.99)


def test_many_proxies(fit):
    found = fit("faults/many_proxies.csv", inclusion=0.01, steps=20_000)
    [signal], [group] = found.credible_sets, found.groups
    assert group.predictors == tuple(f"x{j}" for j in range(1, 26))
    assert set(signal.predictors) <= set(group.predictors)
    assert len(signal.predictors) >= 23


@pytest.mark.filterwarnings("ignore:Column 'snp22' repeats")
def test_fine_mapping(fit):
    found = fit("regression/n3finemapping.csv.gz", inclusion=0.003, precision=0.01)
    causal = {"snp403", "snp653", "snp773"}
    held = sorted(sorted(causal.intersection(s.predictors)) for s in found.credible_sets)
    assert held == [["snp403"], ["snp653"], ["snp773"]]
    # Nothing can stand in for snp653.
    assert causal - {name for group in found.groups for name in group.predictors} == {"snp653"}
    assert found.converged
    assert found.mcse.max() < 0.01


@pytest.mark.filterwarnings("ignore:Column 'snp22' repeats", "ignore:The chains")
@pytest.mark.filterwarnings("ignore:Each chain made only")
def test_fine_mapping_under_the_default_prior(fit):
    with pytest.warns(bm.InputWarning, match=r"sets the model's size.*inclusion=\(1, 1\)"):
        fit("regression/n3finemapping.csv.gz", steps=1000)


def test_numbered_sites(fit):
    assert pip(fit("faults/int_categorical.csv"))["site"].round(3) == 0.093
    assert pip(fit("faults/int_categorical.csv", {"site": "category"}))["site"] > 0.9999
    assert pip(fit("faults/int_categorical.csv", factors=["site"]))["site"] > 0.9999


def test_awkward_columns(fit):
    assert list(fit("faults/text_factor.csv").levels) == ["site"]
    with pytest.warns(bm.InputWarning, match="fitted as Gaussian"):
        fit("faults/binary.csv")
    with pytest.warns(bm.InputWarning, match="Dropped 3 of 120 rows"):
        assert fit("faults/na_cells.csv", missing="drop").rows == 117
    with pytest.warns(bm.InputWarning, match="'x3', 'x6', 'x10' are constant"):
        assert np.flatnonzero(fit("faults/monomorphic.csv").pip == 0).tolist() == [2, 5, 9]


@pytest.mark.parametrize("name", ["UScrime_log", "protein_raw", "ozone35", "datafls", "diabetes64"])
def test_ordinary_studies_raise_no_warning(fit, name):
    assert fit(f"regression/{name}.csv", steps=20_000).converged
