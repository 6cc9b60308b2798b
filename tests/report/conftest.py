import pytest

import blockmix as bm
from blockmix._listed.kernels.comparison import compare


@pytest.fixture(scope="session")
def comparison_of():
    def build(chain, k=4, objective=None, method="spectral"):
        objective = objective or bm.OneStep()
        best, random = (
            bm.partition(chain, k, objective, method=m, rng=0) for m in (method, "random")
        )
        return compare(chain, objective, best, random)

    return build


@pytest.fixture(scope="session")
def comparison(comparison_of):
    return comparison_of(bm.models.dumbbell(0.08, 0.03))
