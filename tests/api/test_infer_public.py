"""Published models that are solved in a moment. The benchmark runs all of them."""

import numpy as np
import pytest

import blockmix as bm

NETWORKS = ["asia", "alarm", "andes", "hailfinder", "munin", "pathfinder", "pigs", "win95pts"]


def require_published(result, path):
    numbers = [len(result.marginals)]
    for marginal in result.marginals.values():
        numbers += [len(marginal), *marginal]
    assert result.exact
    np.testing.assert_allclose(numbers, np.array(path.read_text().split()[1:], float), atol=1e-5)


@pytest.mark.parametrize("name", NETWORKS)
def test_bif(public_data, name):
    folder = public_data / "models" / "bif"
    result = bm.infer(bm.read_model(folder / f"{name}.bif.gz"), folder / f"{name}.bif.evid.json")
    require_published(result, folder / f"{name}.bif.MAR")


@pytest.mark.parametrize("name", ["CSP_12", "ObjectDetection_11", "Promedus_24", "Segmentation_11"])
def test_uai(public_data, name):
    folder = public_data / "models" / "uai"
    result = bm.infer(bm.read_model(folder / f"{name}.uai"), str(folder / f"{name}.uai.evid"))
    require_published(result, folder / f"{name}.uai.MAR")


def test_other_dialects(public_data):
    folder = public_data / "models" / "formats"
    clinic = bm.infer(bm.read_model(folder / "ChestClinic.uai"), folder / "ChestClinic.evid")
    assert np.exp(clinic.log_z) == pytest.approx(0.11029, abs=1e-5)  # P(X-ray is abnormal).
    child = bm.read_model(folder / "child.bif.gz")
    assert child.states["LowerBodyO2"] == ("<5", "5-12", "12+")
    assert bm.infer(child).log_z == pytest.approx(0, abs=1e-6)
    pedigree = bm.infer(bm.read_model(folder / "pedigree1.uai"), folder / "pedigree1.evid")
    assert (pedigree.exact, len(pedigree.marginals)) == (True, 334)
