import numpy as np
import pytest

import blockmix as bm
from blockmix._io.regression import read_regression


def fit(folder, name, response, **options):
    path = folder / "regression" / f"{name}.csv"
    X, y, names = read_regression(path, response, [], lambda note: None)
    return bm.select_variables(X, y, names=names, **options)


@pytest.mark.parametrize(
    ("inclusion", "digits", "published"),
    [
        (1 / 2, 7, [0.9996351, 0.1737658, 0.4056392, 0.1665853, 0.1535886, 0.2129325]),
        (1 / 3, 8, [0.99971415, 0.09267430, 0.23916017, 0.09089754, 0.08273046, 0.10625062]),
    ],
)
def test_attitude_to_every_digit_of_the_bms_manual(public_data, inclusion, digits, published):
    pip = fit(public_data, "attitude", "rating", inclusion=inclusion).pip
    assert pip.round(digits).tolist() == published


def test_growth_data_near_the_bms_manual(public_data):
    found = fit(public_data, "datafls", "y", g=1681, steps=50_000, rng=0)
    names = ["GDP60", "Confucian", "LifeExp", "EquipInv", "SubSahara"]
    pip = found.pip[[found.names.index(name) for name in names]]
    np.testing.assert_allclose(pip, [0.999, 0.988, 0.942, 0.922, 0.713], atol=0.05)


@pytest.mark.parametrize("sampler", ["averaged", "toggle", "swap"])
@pytest.mark.filterwarnings("ignore:The chains")  # Every run counts, whatever its verdict.
def test_standard_errors_cover_the_truth_on_the_crime_data(public_data, sampler):
    exact = fit(public_data, "UScrime_log", "y")
    runs = [
        fit(public_data, "UScrime_log", "y", sampler=sampler, steps=10_000, rng=seed)
        for seed in range(100)
    ]
    scores = np.array([(run.pip - exact.pip) / run.mcse for run in runs])
    # Errors within a run are correlated, so this share has a standard deviation of about 0.01.
    assert 0.905 < np.mean(np.abs(scores) < 1.96) < 0.985
    pooled = np.array([run.pip for run in runs])
    assert (np.abs(pooled.mean(axis=0) - exact.pip) < 4 * pooled.std(axis=0) / 10).all()


@pytest.mark.parametrize("sampler", ["exact", "averaged"])
@pytest.mark.parametrize(
    ("options", "published", "tolerance"),
    [
        ({"g": "zellner-siow"}, [0.8498, 0.2704, 0.9735, 0.6643, 0.4477, 0.3657], 5e-5),
        # BAS approximates this integral.
        ({"g": "hyper-g/n"}, [0.8479, 0.2720, 0.9723, 0.6639, 0.4492, 0.3656], 4e-4),
        ({"g": "empirical"}, [0.8541, 0.2909, 0.9725, 0.6655, 0.4600, 0.3871], 5e-5),
        ({"always": ["Po1", "Ineq"]}, [0.8593, 0.2355, 0.9810, 1, 0.1314, 0.3539], 5e-5),
    ],
)
def test_crime_data_against_bas(public_data, options, published, tolerance, sampler):
    found = fit(public_data, "UScrime_log", "y", **options, sampler=sampler, steps=30_000, rng=0)
    at = [found.names.index(name) for name in ["M", "So", "Ed", "Po1", "Po2", "Time"]]
    assert (np.abs(found.pip[at] - published) <= tolerance + 4 * found.mcse[at]).all()
