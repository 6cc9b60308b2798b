"""Blocks of limited size."""

import functools
from concurrent.futures import ThreadPoolExecutor

import definitions as dense
import numpy as np
import pytest
from scipy import sparse

import blockmix as bm
from blockmix._listed.bounds.sized import least_cost
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.sized import swaps, trace
from blockmix._listed.search.sized.limits import SizeLimits
from blockmix._listed.search.sized.lumped_operator import LumpedOperator

F, TIME = bm.OneStep(), bm.Relaxation()
OBJECTIVES = [*dense.OBJECTIVES, TIME]


@functools.cache
def small_partitions(n, size):
    every = (labels for k in range(2, n + 1) for labels in dense.all_partitions(n, k))
    return [labels for labels in every if np.bincount(labels).max() <= size]


def literal(chain, labels, objective):
    if objective == TIME:
        return 1 / (1 - dense.modulus(chain, labels))
    return dense.objective_value(chain, labels, objective)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_bound_holds_for_any_number_of_blocks_and_the_value_is_true(objective, size):
    for seed, (spread, lazy) in enumerate([(0.3, 0), (3, 0), (3, 0.6), (1, 0.9)]):
        chain = dense.random_chain(seed, 6, spread=spread, lazy=lazy)
        best = bm.partition(chain, objective=objective, size=size, rng=seed)
        optimum = min(literal(chain, labels, objective) for labels in small_partitions(6, size))
        assert np.bincount(best.labels).max() <= size
        assert best.value == pytest.approx(literal(chain, best.labels, objective))
        assert best.lower_bound == best.certificate.lower_bound <= optimum
        assert (best.band, best.embedding, best.pool_guarantee) == (None, None, None)
        if size == 1:
            assert best.lower_bound >= (0.999 if objective != bm.Mixture(0.3) else 0.9) * optimum


@pytest.mark.parametrize("objective", dense.OBJECTIVES)
def test_the_bound_that_dismisses_a_partition_is_below_its_cost(objective):
    for seed in range(4):
        chain = dense.random_chain(seed, 12, spread=2, lazy=0.3 * seed)
        for labels in (dense.random_labels(seed, 12, 6), np.arange(12)):
            assert least_cost(chain, labels, objective) <= cost_of(chain, objective, labels)


def test_the_bounds_that_need_no_eigenvalue_are_of_use():
    chain = bm.models.curie_weiss(11, 1.5)
    best = bm.partition(chain, size=2, rng=0)
    assert 0.99 * best.value < best.lower_bound <= best.value
    assert bm.partition(chain, objective=TIME, size=2, method="random", rng=0).lower_bound > 5


@pytest.mark.parametrize(("size", "known"), [(2, 21), (16, 13)])
def test_small_blocks_give_a_magnet_most_of_the_gain(size, known):
    chain = bm.models.curie_weiss(12, 1.5)
    best = bm.partition(chain, objective=TIME, size=size, rng=0)
    assert best.value < known
    assert best.value == pytest.approx(bm.relaxation_time(bm.averaged(chain, best.labels)))


@pytest.mark.parametrize("objective", [F, TIME])
def test_the_search_beats_its_baseline_and_its_start_on_any_workers(objective):
    chain = dense.random_chain(0, 61, density=0.05, spread=2, lazy=0.3)
    search = functools.partial(bm.partition, chain, objective=objective, size=3)
    best, random = search(rng=0), search(method="random", rng=0)
    assert best.value < 0.97 * random.value
    assert search(start=best.labels, rng=1).value <= best.value
    assert search(start=np.arange(61), rng=0).value < random.value
    with ThreadPoolExecutor(1) as executor:
        assert np.array_equal(search(rng=0, executor=executor).labels, best.labels)


@pytest.mark.parametrize("objective", [F, TIME])
@pytest.mark.parametrize("method", ["auto", "random"])
@pytest.mark.parametrize("band", [(0.06, 0.075), (0.0, 0.055)])
def test_a_band_holds_too(objective, method, band):
    chain = dense.random_chain(0, 60, density=0.05, spread=0.5)
    best = bm.partition(chain, objective=objective, size=4, mass=band, method=method, rng=0)
    assert best.band == band
    assert band[0] <= best.masses.min() <= best.masses.max() <= band[1]
    assert np.bincount(best.labels).max() <= 4


@pytest.mark.parametrize("k", [40, 150])
@pytest.mark.parametrize(
    ("objective", "by_members"),
    [(F, False), (F, True), (bm.Mixture(), False), (bm.Discounted(0.5), False)],
)
def test_the_moves_keep_their_totals_exact(objective, by_members, k):
    chain, labels = dense.random_chain(0, 200, density=0.005), dense.random_labels(0, 200, k)
    blocks = SizeLimits(int(np.bincount(labels).max()), None).blocks(chain.pi, labels)
    couplings = trace._couplings(chain, objective, blocks.size)[0]._replace(by_members=by_members)
    assert couplings.two_step == (objective == F)
    rings, crossings = swaps.rings_of(labels), np.zeros(k)
    swaps.add_crossings(couplings, blocks.labels, rings, crossings)
    forms = np.bincount(labels, chain.pi * couplings.diagonal) + crossings
    warm = np.full(20, 0.05), np.uint64(0)
    swaps.anneal_trace(blocks, rings, couplings, np.arange(200), forms, crossings, *warm)
    P, member = chain.P.toarray(), np.eye(k)[blocks.labels]
    B = P if objective == bm.Mixture() else P @ P
    B = B @ np.linalg.inv(np.eye(200) - getattr(objective, "gamma", 0) * B)
    assert np.mean(blocks.labels != labels) > 0.5
    assert np.array_equal(blocks.sizes, np.bincount(blocks.labels))
    assert forms == pytest.approx(chain.pi @ (member * (B @ member)))


def test_the_lumped_operator_is_g_s_g():
    chain, labels = dense.random_chain(0, 30, spread=2), dense.random_labels(0, 30, 12)
    lumped, root = LumpedOperator.of(chain, labels), np.sqrt(chain.pi)
    symmetric = root[:, None] * (bm.averaged(chain, labels, "GPG").operator @ np.diag(1 / root))
    panel = np.random.default_rng(0).standard_normal((12, 4))

    def on_states(values):
        return lumped.on_states(values, np.empty((30, *values.shape[1:])))

    spread = on_states(panel)
    centred = spread - np.outer(root, root @ spread)
    assert on_states(lumped.root) == pytest.approx(root)
    assert on_states(lumped.product(panel[:, 0].copy())) == pytest.approx(symmetric @ spread[:, 0])
    expected = 2 * 9 * symmetric @ symmetric @ centred - centred
    assert on_states(lumped.chebyshev(panel, 3.0, 2)) == pytest.approx(expected)


def test_a_hub_does_not_make_the_search_quadratic():
    n = 30_000
    spokes = sparse.coo_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    chain = bm.Chain.from_graph(spokes + spokes.T, lazy=0.5)
    assert trace._couplings(chain, F, 2)[1] < 10 * chain.P.nnz


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give k, the number of blocks, or size"),
        ({"k": 2, "size": 2}, "Give only one"),
        ({"k": 1025}, "give size in its place"),
        ({"size": 2048}, "from 1 to 2,047"),
        ({"size": 2, "method": "spectral"}, "needs k"),
        ({"size": 2, "objective": bm.Discounted(0.5)}, "limited to 1,200 states"),
        ({"size": 2, "mass": (0, 0.01)}, "alone has mass"),
        ({"size": 2, "mass": (0.1, 1)}, "at least 1,024 blocks"),
        ({"size": 2, "mass": (9e-4, 1)}, "some may exist"),
        ({"size": 2, "mass": "even"}, "mass must be"),
        ({"size": 2, "start": np.arange(2048) // 3}, "a block of 3 states"),
        ({"size": 2, "start": np.arange(2048) // 2, "mass": (0.1, 1)}, "outside the band"),
        ({"k": 3, "start": np.arange(2048) % 2}, "start has 2 blocks"),
        ({"start": np.arange(2048) % 2, "method": "random"}, "Only the method 'auto'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.partition(bm.models.curie_weiss(11, 1.5), **options)
