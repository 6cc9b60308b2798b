import definitions as dense
import numpy as np
import pytest
from definitions import OBJECTIVES, quiet_partition

import blockmix as bm
from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.search import couplings, landscapes, partition

F, F_GAMMA, H = bm.OneStep(), bm.Discounted(0.9), bm.Mixture()
MODELS = {
    "dumbbell": lambda: bm.models.dumbbell(0.08, 0.03),
    "sensitive": lambda: bm.models.dumbbell(0.16, 0.006),
    "ising": lambda: bm.models.curie_weiss(8, 1.5),
}


@pytest.mark.parametrize(
    ("model", "k", "mass", "objective", "known"),
    [
        ("dumbbell", 2, None, F, 0.00630),
        ("dumbbell", 4, None, F, 0.7153),
        ("dumbbell", 4, None, F_GAMMA, 1.2029),
        ("sensitive", 4, None, F, 0.5131),
        ("sensitive", 4, None, F_GAMMA, 0.6863),
        ("ising", 4, None, F, 0.5709),
        ("ising", 4, None, F_GAMMA, 0.8758),
        ("ising", 4, None, H, 19.4566),
        ("ising", 4, "balanced", F, 1.4793),
        ("ising", 4, "balanced", F_GAMMA, 5.031),
        ("ising", 4, "balanced", H, 19.826),
    ],
)
def test_auto_reaches_what_long_annealing_does(model, k, mass, objective, known):
    for seed in (0, 1):
        best = quiet_partition(MODELS[model](), k, objective, mass=mass, rng=seed)
        assert best.value <= known + (0.005 if objective == H else 0.02 * known)


@pytest.mark.parametrize(
    ("name", "known", "bound"),
    [
        ("chains/msmbuilder_tProb.mtx", 0.0033, 0),
        ("chains/deeptime_P_rev_251x251.dat", 0.0015, 0),
        ("graphs/dolphins.mtx", 0.182, 0),
        ("graphs/USPowerGrid.mtx", 0.538, 0.07),
        ("graphs/luxembourg.mtx", 0.873, 0.36),
    ],
)
def test_public_chains(public_data, name, known, bound):
    best = bm.partition(bm.read_chain(public_data / name), 4, rng=0)
    assert bound <= best.lower_bound <= best.value <= 1.02 * known


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("mass", [None, "balanced"])
def test_the_matrix_free_search_does_as_well_as_the_dense(objective, mass, monkeypatch):
    chain = dense.random_chain(0, 400, density=0.005, spread=0.5, lazy=0.2)
    small, random = (
        quiet_partition(chain, 5, objective, mass=mass, method=method, starts=2, rng=0).value
        for method in ("auto", "random")
    )
    monkeypatch.setattr(landscapes, "DENSE_STATES", 10)
    monkeypatch.setattr(landscapes, "_ALWAYS_DENSE", 10)
    monkeypatch.setattr(partition, "_EMBEDDED_STATES", 10)
    large = quiet_partition(chain, 5, objective, mass=mass, rng=0)
    assert large.value - small <= 0.03 * (random - small)


def test_a_pruned_filter_does_not_mislead_on_a_graph_with_hubs(public_data):
    with pytest.warns(bm.InputWarning, match="largest"):
        chain = bm.read_chain(public_data / "graphs/ca-GrQc.txt", largest_component=True)
    for_f, best = (bm.partition(chain, 4, objective, rng=0) for objective in (F, F_GAMMA))
    assert best.value < 0.97 * bm.score(chain, for_f.labels, F_GAMMA)


@pytest.mark.parametrize("objective", [F, bm.Discounted(0.99)])
def test_a_line_gets_its_regular_pattern(objective):
    chain = bm.Chain.from_graph(np.eye(400, k=1) + np.eye(400, k=-1), lazy=0.1)
    regular = bm.score(chain, np.arange(400) // 2 % 2, objective)
    assert bm.partition(chain, 2, objective, rng=0).value <= regular


@pytest.mark.parametrize("kind", ["walk", "metropolis", "triangular"])
def test_a_shuffled_lattice_gets_its_regular_pattern(kind):
    i, j = np.divmod(np.random.default_rng(0).permutation(50**2), 50)
    across, down = i[:, None] - i, j[:, None] - j
    graph, pattern = np.abs(across) + np.abs(down) == 1, (i + 2 * (j // 2)) % 4
    if kind == "metropolis":
        chain = bm.models.metropolis(-((i - 25) ** 2 + (j - 25) ** 2) / 1000, graph)
    elif kind == "triangular":
        chain = bm.Chain.from_graph(graph | (across * down == 1), lazy=1 / 7)
        pattern = (i + 2 * j) % 7
    else:
        chain = bm.Chain.from_graph(graph, lazy=0.01)
    best = bm.partition(chain, pattern.max() + 1, starts=1, rng=0)
    assert best.value < 1.2 * bm.score(chain, pattern)


def test_growth_reaches_both_sides_of_a_periodic_chain():
    with pytest.warns(bm.InputWarning, match="periodic"):
        chain = bm.Chain.from_graph(np.eye(600, k=1) + np.eye(600, k=-1))
    assert bm.partition(chain, 2, starts=1, rng=0).value < 0.005


def test_the_scale_of_the_weights_does_not_matter():
    chain = MODELS["ising"]()
    values = [bm.partition(chain, 4, bm.Horizon([w, w]), rng=0).value / w for w in (1, 1e-14, 1e14)]
    assert values == pytest.approx([values[0]] * 3, rel=0.005)


def test_a_large_search_skips_the_modes_until_they_are_asked_for():
    chain = bm.models.curie_weiss(13, 1.5)
    for_f, best = (bm.partition(chain, 4, o, rng=0) for o in (F, bm.Horizon([1, 1e-9])))
    assert best.value <= bm.score(chain, for_f.labels, bm.Horizon([1, 1e-9]))
    assert (best.candidates, best.pool_guarantee) == ((), None)
    assert best.certificate.estimated
    assert best.certificate.lower_bound == best.lower_bound
    assert best.certificate.sandwich[0] <= best.value <= best.certificate.sandwich[1]


def test_the_pruned_filter_is_nearly_the_filter():
    chain = dense.random_chain(1, 60, density=0.05)
    S = operator_of(chain).matrix.toarray()
    exact = S @ S @ np.linalg.inv(np.eye(60) - 0.5 * S @ S)
    pruned = couplings.pruned_filter(chain, bm.Discounted(0.5), chain.pi.min())
    assert pruned.toarray() == pytest.approx(exact, abs=0.005)
