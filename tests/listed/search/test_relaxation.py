import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import definitions as dense
import numpy as np
import pytest
from definitions import cases, quiet_partition
from hypothesis import given, settings
from hypothesis import strategies as st

import blockmix as bm
from blockmix._listed.algebra.operator import operator_of, rows_of
from blockmix._listed.partition.lumping import block_flows
from blockmix._listed.search import lumped_annealing, lumped_moves, smoothing

RELAXATION = bm.Relaxation()
few = settings(max_examples=8)


def fastest(chain, k, **options):
    return quiet_partition(chain, k, RELAXATION, **{"rng": 0, "starts": 5, **options})


def ring(n, lazy):
    return bm.Chain.from_graph(np.roll(np.eye(n), 1, 1) + np.roll(np.eye(n), -1, 1), lazy=lazy)


@given(cases())
def test_the_score_is_the_relaxation_time_of_gp(case):
    chain, labels = case
    value = bm.score(chain, labels, RELAXATION)
    assert 1 - 1 / value == pytest.approx(dense.modulus(chain, labels), abs=1e-9)
    assert value == pytest.approx(bm.relaxation_time(bm.averaged(chain, labels)))


@few
@given(cases(most=7, most_blocks=5), st.sampled_from([None, "balanced"]))
def test_exact_and_auto_find_the_optimum(case, mass):
    chain, k = case[0], case[1].max() + 1
    exact, auto = (fastest(chain, k, mass=mass, method=method) for method in ("exact", "auto"))
    least = min(dense.modulus(chain, p) for p in dense.allowed_partitions(chain, k, exact.band))
    assert 1 - 1 / exact.value == pytest.approx(least, abs=1e-9)
    assert exact.value * (1 - 1e-8) <= exact.lower_bound <= 1 / (1 - least)
    assert auto.value == pytest.approx(exact.value, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(("n", "k", "lazy"), [(8, 2, 0.2), (9, 3, 0.5), (8, 3, 0.1)])
def test_of_equally_fast_partitions_the_lowest_f_is_chosen(method, n, k, lazy):
    chain = ring(n, lazy)
    best = fastest(chain, k, method=method)
    rivals = list(dense.allowed_partitions(chain, k, best.band))
    moduli = np.array([dense.modulus(chain, labels) for labels in rivals])
    tied = [bm.score(chain, rivals[i]) for i in np.flatnonzero(moduli < moduli.min() + 1e-7)]
    assert bm.score(chain, best.labels) == pytest.approx(min(tied))


@few
@given(cases(most=30, most_blocks=14), st.sampled_from([None, "balanced"]))
def test_auto_is_never_slower_than_its_starts(case, mass):
    chain, k = case[0], case[1].max() + 1
    best = fastest(chain, k, mass=mass)
    assert len(best.masses) == k
    assert best.lower_bound <= best.value == bm.score(chain, best.labels, RELAXATION)
    for method in ("auto", "spectral"):
        for_f = quiet_partition(chain, k, mass=mass, method=method, starts=5, rng=0)
        assert best.value <= bm.score(chain, for_f.labels, RELAXATION) * (1 + 1e-8)


@pytest.mark.parametrize(
    ("model", "parameters", "known"),
    [
        ("dumbbell", (0.08, 0.03), 1.043),
        ("dumbbell", (0.16, 0.006), 1.008),
        ("curie_weiss", (8, 1.5), 3.30),
        ("curie_weiss", (10, 1.3, 0.05), 2.65),
    ],
)
def test_auto_reaches_what_long_annealing_does(model, parameters, known):
    assert fastest(getattr(bm.models, model)(*parameters), 4).value <= 1.02 * known


@pytest.mark.parametrize("seed", [1, 2])
def test_the_dumbbells_many_optima_are_told_apart_by_f(seed):
    chain = bm.models.dumbbell(0.08, 0.03)
    assert bm.score(chain, fastest(chain, 4, rng=seed).labels) < 0.83  # Most have 1 to 1.4.


@pytest.mark.parametrize("name", ["USPowerGrid.mtx", "luxembourg.mtx"])
def test_a_large_graph_becomes_stationary_in_two_steps_and_keeps_a_low_f(public_data, name):
    chain = bm.read_chain(public_data / "graphs" / name)
    best, for_f = fastest(chain, 4), bm.partition(chain, 4, starts=5, rng=0)
    assert best.value < 1.0005 < bm.score(chain, for_f.labels, RELAXATION)
    assert bm.score(chain, best.labels) < 1.1 * for_f.value


def test_many_blocks_gain_too():
    chain = dense.random_chain(0, 100, density=0.04, lazy=0.1)
    rivals = quiet_partition(chain, 16, starts=2, rng=0), fastest(chain, 16, method="random")
    times = [bm.score(chain, rival.labels, RELAXATION) for rival in rivals]
    assert fastest(chain, 16).value - 1 < 0.8 * (min(times) - 1)


def test_the_papers_figures_are_none_and_workers_change_nothing():
    chain = dense.random_chain(0, 12)
    best = fastest(chain, 3)
    found = pickle.loads(pickle.dumps(best)).certificate
    figures = ("relaxation", "eigengap", "width", "rounding_error", "sandwich", "principal_angles")
    assert [getattr(found, name) for name in figures] == [None] * 6
    assert (best.pool_guarantee, found.two_block) == (None, None)
    assert "sandwich" not in repr(found)
    assert best.value <= best.candidates[0].value
    with ThreadPoolExecutor(1) as executor:
        assert np.array_equal(fastest(chain, 3, executor=executor).labels, best.labels)


@pytest.mark.parametrize("method", ["auto", "exact", "random", "spectral"])
def test_a_periodic_chain_with_a_block_for_each_state_never_settles(method):
    with pytest.warns(bm.InputWarning, match="periodic"):
        chain = ring(6, 0)
    best = fastest(chain, 6, method=method)
    assert 1e10 < best.lower_bound < best.value == math.inf
    assert fastest(chain, 3, method=method).value < math.inf


def test_gaps_near_round_off_are_searched_and_those_below_it_admitted():
    assert fastest(bm.models.curie_weiss(6, 12.0), 10, mass=None).value < 2
    with pytest.warns(bm.InputWarning, match="limit of double precision"):
        frozen = fastest(bm.models.curie_weiss(5, 40.0), 10)
    assert 1e9 < frozen.lower_bound < frozen.value


@given(cases(most=30))
def test_the_sweep_finds_the_fastest_threshold_cut(case):
    chain = case[0]
    values, functions = dense.eigenpairs(chain)
    first, second = np.argsort(np.abs(values))[:2]
    phi = functions[:, first].round(9)
    if abs(values[second]) - abs(values[first]) > 1e-6:
        least = min(dense.modulus(chain, (phi > level) * 1) for level in np.unique(phi)[:-1])
        best = fastest(chain, 2, mass=None, method="sweep")
        assert 1 - 1 / best.value == pytest.approx(least, abs=1e-9)


def test_exact_refuses_more_factorisations_than_it_can_do():
    with pytest.raises(bm.InputError, match="limit of the method 'exact'"):
        fastest(ring(400, 0.5), 399, mass=None, method="exact")


@pytest.mark.parametrize(("barrier", "keep_f"), [(False, False), (False, True), (True, False)])
def test_the_moves_keep_their_totals_exact(barrier, keep_f):
    chain, k = dense.random_chain(0, 40, density=0.2, lazy=0.2), 5
    start = dense.random_labels(0, 40, k).astype(np.int16)
    blocks = lumped_annealing._blocks(chain, start.copy(), keep_f)

    def inverses(of):
        return smoothing.barrier_inverses(*lumped_annealing._eigenpairs(of.flows, of.masses), 0.9)

    blocks = blocks._replace(inverses=inverses(blocks)) if barrier else blocks
    graph = lumped_moves.Graph(*rows_of(chain.P), rows_of(operator_of(chain).matrix)[2], chain.pi)
    warm = (2e5, 0.0, 1.0, 1e3, 0.1, 0.3, 1e3, 0.1, 0.0 if keep_f else 0.5, 4, 0.9, 1.0)
    room, seed = lumped_moves.scratch_for(k), np.uint64(1)
    lumped_moves.lumped_sweeps(
        graph, np.arange(40), blocks, room, lumped_moves.Settings(*warm), seed
    )
    afresh = lumped_annealing._blocks(chain, blocks.labels, keep_f)
    assert np.mean(blocks.labels != start) > 0.5
    for name in ("flows", "masses", "field", "forms"):
        assert getattr(blocks, name) == pytest.approx(getattr(afresh, name), abs=1e-12)
    assert not barrier or blocks.inverses == pytest.approx(inverses(afresh), rel=1e-6)


@given(cases(), st.integers(1, 6))
def test_the_power_mean_is_that_of_the_moduli(case, doublings):
    chain, labels = case
    flows, masses = block_flows(chain, labels), np.bincount(labels, chain.pi)
    values = np.linalg.eigvalsh(flows / np.sqrt(np.outer(masses, masses)))[:-1]
    literal = np.mean(values**2**doublings) ** 0.5**doublings
    work = lumped_moves.scratch_for(len(masses)).matrices
    above, below = (
        smoothing.power_mean(flows, masses, c * literal, doublings, work) for c in (2, 0.9)
    )
    assert (above, below) == (pytest.approx(literal), math.inf)
