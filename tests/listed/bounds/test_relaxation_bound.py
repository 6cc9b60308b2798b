import definitions as dense
import numpy as np
import pytest
from definitions import cases, quiet_partition
from hypothesis import given
from hypothesis import strategies as st

import blockmix as bm
from blockmix._listed.bounds.analytic import analytic_bound
from blockmix._listed.bounds.relaxation import heavy_state_bound

RELAXATION = bm.Relaxation()


@given(cases(most=7, most_blocks=4), st.sampled_from([None, "balanced"]), st.booleans())
def test_no_partition_beats_the_bound(case, mass, tighten):
    chain, k = case[0], case[1].max() + 1
    some = quiet_partition(chain, k, RELAXATION, mass=mass, method="random", rng=0)
    least = min(dense.modulus(chain, p) for p in dense.allowed_partitions(chain, k, some.band))
    bound = bm.certify(chain, some.labels, RELAXATION, mass=some.band, tighten=tighten).lower_bound
    assert 1 <= some.lower_bound <= bound <= 1 / (1 - least)


@pytest.mark.parametrize("seed", range(12))
def test_the_heavy_state_bound_holds_where_it_bites(seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((7, 7)) + np.diag([rng.uniform(4, 9), *rng.random(6)])
    chain, k = bm.Chain.from_graph(weights + weights.T, lazy=rng.uniform(0.3, 0.8)), 2 + seed % 2
    band = quiet_partition(chain, k, method="random", rng=0).band
    least = min(dense.modulus(chain, labels) for labels in dense.allowed_partitions(chain, k, band))
    assert heavy_state_bound(chain, k, band) <= least
    assert k == 2 or heavy_state_bound(chain, k, band) > 0


def test_a_heavy_state_says_more_than_the_mean_eigenvalue():
    chain, band = bm.models.curie_weiss(10, 1.3, 0.05), (0.15, 0.35)
    mean = analytic_bound(chain, 4, bm.Mixture(), band) / 3
    some = bm.partition(chain, 4, RELAXATION, method="random", rng=0)
    assert some.lower_bound >= 1 / (1 - heavy_state_bound(chain, 4, band)) > 1 / (1 - mean)


def test_the_bound_is_met_where_every_partition_is_alike():
    chain = bm.Chain(0.75 * np.eye(8) + 0.25 / 8)
    found = bm.certify(chain, np.arange(8) % 3, RELAXATION)
    assert found.lower_bound <= found.value
    assert (found.lower_bound, found.value) == pytest.approx((4, 4))
