import dataclasses
import pickle

import definitions as dense
import numpy as np
import pytest
from definitions import OBJECTIVES, cases, quiet_partition
from hypothesis import given
from hypothesis import strategies as st

import blockmix as bm
from blockmix._listed.search import pool, rounding
from blockmix._listed.search.kmeans import kmeans

METHODS = ["auto", "spectral", "random", "exact"]


@given(cases(most=9), st.sampled_from(OBJECTIVES), st.sampled_from(METHODS), st.booleans())
def test_every_result_keeps_its_promises(case, objective, method, banded):
    chain, k = case[0], case[1].max() + 1
    mass = "balanced" if banded else None
    best = quiet_partition(chain, k, objective, mass=mass, method=method, starts=5, rng=0)
    assert best.masses == pytest.approx(np.bincount(best.labels, chain.pi))
    assert len(best.masses) == k
    assert np.all(np.diff(best.masses) <= 0)
    assert best.masses[-1] > 0
    assert best.value == bm.score(chain, best.labels, objective) == best.certificate.value
    assert best.lower_bound == best.certificate.lower_bound <= best.value
    assert (best.band is not None) == banded
    assert (
        not banded
        or best.band[0] - 1e-12 <= best.masses[-1] <= best.masses[0] <= best.band[1] + 1e-12
    )


def test_results_are_frozen_and_can_be_stored():
    best = bm.partition(bm.models.dumbbell(0.1, 0.1), 2, rng=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.value = 0
    with pytest.raises(ValueError, match="read-only"):
        best.labels[0] = 1
    assert pickle.loads(pickle.dumps(best)).certificate.gap == best.certificate.gap
    assert f"{best.value:.6g}" in repr(best)
    assert f"{best.value:.6g}" in best._repr_html_()


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_kmeans_ends_at_a_fixed_point(seed, k):
    rng = np.random.default_rng(seed)
    weights = np.exp(20 * rng.standard_normal(30))
    points = rng.standard_normal((30, 3)) / np.sqrt(weights)[:, None]
    labels = kmeans(points.T.copy(), weights, k, seed)
    centres = [
        np.average(points[labels == i], axis=0, weights=weights[labels == i]) for i in range(k)
    ]
    squares = ((points[:, None] - np.array(centres)) ** 2).sum(axis=2)
    assert np.all(squares[np.arange(30), labels] <= squares.min(axis=1) * (1 + 1e-9))


def test_one_seed_gives_every_objective_one_pool():
    chain = bm.models.curie_weiss(6, 1.2)
    pools = [
        sorted(
            c.rounding_error for c in bm.partition(chain, 4, o, method="spectral", rng=3).candidates
        )
        for o in OBJECTIVES
    ]
    assert len(pools[0]) > 1
    assert pools == [pools[0]] * 4


@pytest.mark.parametrize("method", ["auto", "spectral"])
@pytest.mark.parametrize("mass", [None, "balanced"])
@pytest.mark.parametrize("k", [3, 12])
def test_a_chain_that_is_all_one_eigenvalue_still_gets_k_blocks(method, mass, k):
    best = bm.partition(bm.Chain(np.full((12, 12), 1 / 12)), k, mass=mass, method=method, rng=0)
    assert set(best.labels) == set(range(k))
    assert best.lower_bound == 0 == pytest.approx(best.value, abs=1e-25)


@given(cases(most=30), st.sampled_from(OBJECTIVES), st.sampled_from([None, (0.1, 0.9)]))
def test_the_sweep_finds_the_best_threshold_cut(case, objective, band):
    chain = case[0]
    values, functions = dense.eigenpairs(chain)
    rank = np.argsort(values if isinstance(objective, bm.Mixture) else np.abs(values))
    phi = functions[:, rank[0]].round(9)
    cuts = [(phi > level).astype(int) for level in np.unique(phi)[:-1]]
    cuts = [cut for cut in cuts if band is None or band[0] <= chain.pi @ cut <= band[1]]
    if cuts and abs(abs(values[rank[1]]) - abs(values[rank[0]])) > 1e-6:
        best = quiet_partition(chain, 2, objective, mass=band, method="sweep")
        literal = min(dense.objective_value(chain, cut, objective) for cut in cuts)
        assert best.value == pytest.approx(literal, abs=1e-10)


def test_the_sweep_ignores_the_order_of_the_states():
    chain = bm.models.curie_weiss(8, 1.5)
    order = np.random.default_rng(0).permutation(256)
    shuffled = bm.Chain(chain.P[order][:, order])
    a, b = (quiet_partition(c, 2, mass=None, method="sweep") for c in (chain, shuffled))
    assert bm.disagreement(shuffled, a.labels[order], b.labels) == 0


@pytest.mark.parametrize(
    ("model", "k", "objective", "method", "printed"),
    [
        ("dumbbell", 2, bm.OneStep(), "sweep", "1.01e-11"),
        ("dumbbell", 4, bm.OneStep(), "spectral", "6.55e-07"),
        ("dumbbell", 4, bm.Discounted(0.9), "spectral", "6.55e-07"),
        ("ising", 2, bm.OneStep(), "sweep", "1.53e-04"),
    ],
)
def test_the_papers_distances(model, k, objective, method, printed):
    chain = bm.models.dumbbell(0.08, 0.03) if model == "dumbbell" else bm.models.curie_weiss(8, 1.5)
    best = quiet_partition(chain, k, objective, mass=None, method=method, rng=0)
    assert f"{bm.worst_case_tv(bm.averaged(chain, best.labels), 10).values[10]:.2e}" == printed


def test_a_collapse_is_reported():
    with pytest.warns(bm.InputWarning, match=r"collapsed: one block holds 9\d\.\d%"):
        bm.partition(bm.models.curie_weiss(8, 1.5), 4, mass=None, method="spectral", rng=0)


def test_exact_reaches_ten_million_partitions():
    chain = dense.random_chain(0, 14)
    exact, auto = (quiet_partition(chain, 4, mass=None, method=m, rng=0) for m in ("exact", "auto"))
    assert exact.value == pytest.approx(auto.value)
    assert exact.certificate.gap < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1}, "from 2 to 40, not 1"),
        ({"k": 41}, "from 2 to 40, not 41"),
        ({"k": 2.5}, "not 2.5"),
        ({"method": "best"}, "method must be"),
        ({"method": "sweep"}, "two blocks, not 4"),
        ({"method": "exact"}, "more than 200,000,000 partitions"),
        ({"starts": 0}, "starts must be"),
        ({"mass": "even"}, "mass must be"),
        ({"mass": (0.3, 0.2)}, "high end"),
        ({"executor": 2}, "executor must be"),
        ({"k": 2, "method": "sweep", "mass": (0.4999, 0.5001)}, "No threshold cut"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.partition(dense.random_chain(0, 40), **{"k": 4, **options})


@pytest.mark.parametrize("objective", [bm.OneStep(), bm.Mixture(), bm.Relaxation()])
def test_a_start_is_improved_on_and_left_as_it_was(objective):
    chain = dense.random_chain(0, 30, density=0.1, lazy=0.5)
    poor = np.arange(30) // 10
    best = dense.quiet_partition(chain, objective=objective, start=poor, mass=None, rng=0)
    again = dense.quiet_partition(chain, 3, objective, start=best.labels, mass=None, rng=1)
    assert again.value <= best.value < bm.score(chain, poor, objective)
    assert np.array_equal(poor, np.arange(30) // 10)


def test_a_start_outside_the_band_is_moved_with_a_warning():
    with pytest.warns(bm.InputWarning, match="moved to bring it into the band"):
        best = bm.partition(bm.models.dumbbell(0.08, 0.03), start=np.arange(40) == 0, rng=0)
    assert best.masses.min() >= 0.3


@pytest.mark.parametrize("mass", [None, "balanced"])
def test_rounding_a_sample_does_about_as_well_as_rounding_every_state(mass, monkeypatch):
    chain = bm.models.curie_weiss(10, 1.5)
    whole = dense.quiet_partition(chain, 3, mass=mass, method="spectral", starts=20, rng=0)
    monkeypatch.setattr(rounding, "_SAMPLE_PER_BLOCK", 150)
    monkeypatch.setattr(rounding, "_MIN_THINNING", 2)
    sampled = dense.quiet_partition(chain, 3, mass=mass, method="spectral", starts=20, rng=0)
    errors = [min(error for _, error in found.candidates) for found in (whole, sampled)]
    assert sampled.candidates != whole.candidates
    assert errors[1] < 1.05 * errors[0]
    assert sampled.value < 1.1 * whole.value


def test_restarts_on_new_samples_lower_f(monkeypatch):
    chain = bm.models.curie_weiss(10, 1.5)
    monkeypatch.setattr(rounding, "_SAMPLE_PER_BLOCK", 40)
    monkeypatch.setattr(rounding, "_MIN_THINNING", 2)

    def values():
        options = {"method": "spectral", "starts": 2}
        return np.array([dense.quiet_partition(chain, 3, rng=s, **options).value for s in range(4)])

    restarted = values()
    monkeypatch.setattr(pool, "_GENERATIONS", 0)
    plain = values()
    assert (restarted <= plain).all()
    assert restarted.mean() < plain.mean()


def test_the_embedding_is_the_bottom_eigenfunctions():
    chain = dense.random_chain(0, 12)
    values, functions = dense.eigenpairs(chain)
    embedding = bm.partition(chain, 3, method="spectral", rng=0).embedding
    assert np.abs(embedding) == pytest.approx(np.abs(functions[:, np.argsort(values**2)[:2]]))
    assert bm.partition(chain, 3, method="random", rng=0).embedding is None
