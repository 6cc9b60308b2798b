import definitions as dense
import numpy as np
import pytest

import blockmix as bm
from blockmix._listed.kernels.comparison import kernel_for
from blockmix._listed.search.problem import Scored
from blockmix._listed.search.ties import fastest_mixing


@pytest.mark.parametrize("objective", [bm.OneStep(), bm.Mixture()])
def test_a_tie_goes_to_the_faster_kernel_but_never_above_the_ceiling(objective):
    chain = dense.random_chain(0, 30, density=0.05)
    partitions = [dense.random_labels(seed, 30, 3) for seed in range(10)]
    slow, *_, fast = sorted(
        partitions, key=lambda labels: -bm.relaxation_time(kernel_for(chain, labels, objective))
    )

    def chosen(cost, ceiling=np.inf):
        found = [Scored(1.0, slow), Scored(cost, fast)]
        return fastest_mixing(chain, objective, found, ceiling).labels

    assert chosen(1.0) is chosen(1.0003) is fast
    assert chosen(1.001) is chosen(1.0003, ceiling=1.0) is slow


@pytest.mark.parametrize("seed", range(3))
def test_the_default_takes_a_fast_one_of_the_dumbbells_many_optima(seed):
    chain = bm.models.dumbbell(0.08, 0.03)
    best, papers = (bm.partition(chain, 4, method=m, rng=seed) for m in ("auto", "spectral"))
    assert best.value <= papers.value
    assert bm.score(chain, best.labels, bm.Relaxation()) < 1.55
