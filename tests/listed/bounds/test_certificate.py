import definitions as dense
import numpy as np
import pytest
from definitions import OBJECTIVES, cases, quiet_partition
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import blockmix as bm
from blockmix._listed.bounds.analytic import analytic_bound
from blockmix._listed.partition.scoring import value_of

objectives = st.sampled_from(OBJECTIVES)
bands = st.sampled_from([None, "balanced"])


def filtered_spectrum(chain, objective):
    """The filter's eigenvalues in rising order, their eigenfunctions, and the objective's scale."""
    values, functions = dense.eigenpairs(chain)
    if isinstance(objective, bm.Mixture):
        return values, functions, 2 * objective.weight * (1 - objective.weight)
    order = np.argsort(values**2)
    eta = values[order] ** 2
    if isinstance(objective, bm.Discounted):
        eta = eta / (1 - objective.gamma * eta)
    elif isinstance(objective, bm.Horizon):
        eta = sum(w * eta**t for t, w in enumerate(objective.weights, 1))
    return eta, functions[:, order], 1


@given(cases(), objectives)
def test_the_papers_figures_are_their_definitions(case, objective):
    chain, labels = case
    k, pi, G = labels.max() + 1, chain.pi, dense.gibbs(chain.pi, labels)
    beta, functions, scale = filtered_spectrum(chain, objective)
    got = bm.certify(chain, labels, objective)
    overlaps = pi @ (G @ functions) ** 2
    constant = got.value - scale * beta @ overlaps
    assert not got.estimated
    assert got.relaxation == pytest.approx(constant + scale * beta[: k - 1].sum(), abs=1e-9)
    assert got.eigengap == pytest.approx(beta[k - 1] - beta[k - 2], abs=1e-9)
    assert got.width == pytest.approx(beta[-1] - beta[0], abs=1e-9)
    slopes = scale * np.array([got.eigengap, got.width])
    assert got.sandwich == pytest.approx(got.relaxation + slopes * got.rounding_error)
    assert got.sandwich[0] - 1e-10 <= got.value <= got.sandwich[1] + 1e-10
    assert got.relaxation - 1e-9 <= got.lower_bound <= got.value
    if not got.tied:
        bottom = functions[:, : k - 1]
        distortion = pi @ ((bottom - G @ bottom) ** 2).sum(axis=1)
        chordal = dense.frobenius(pi, bottom @ bottom.T * pi - (G - pi) + pi) / 2
        sines = np.sum(np.sin(got.principal_angles) ** 2)
        assert [distortion, chordal, sines] == pytest.approx([got.rounding_error] * 3, abs=1e-6)


@given(cases(most=7, most_blocks=4), objectives, bands)
def test_bound_optimum_auto_and_spectral_come_in_that_order(case, objective, mass):
    chain, k = case[0], case[1].max() + 1
    exact, auto, spectral = (
        quiet_partition(chain, k, objective, mass=mass, method=method, starts=10, rng=1)
        for method in ("exact", "auto", "spectral")
    )
    rivals = dense.allowed_partitions(chain, k, exact.band)
    optimum = min(dense.objective_value(chain, labels, objective) for labels in rivals)
    tight = bm.certify(chain, spectral.labels, objective, mass=exact.band, tighten=True)
    cheap = value_of(chain, objective, k, analytic_bound(chain, k, objective, exact.band))
    assert exact.value == pytest.approx(optimum, abs=1e-11)
    assert exact.lower_bound == pytest.approx(optimum, abs=1e-8)
    assert spectral.lower_bound <= tight.lower_bound <= max(optimum, 0)
    assert max(cheap, exact.lower_bound) <= optimum + 1e-14
    assert exact.value - 1e-12 <= auto.value <= spectral.value


@given(cases(most=7, most_blocks=3), objectives)
def test_the_guarantees_over_the_pool(case, objective):
    chain, k = case[0], case[1].max() + 1
    best = quiet_partition(chain, k, objective, mass=None, method="spectral", starts=5, rng=0)
    every = [bm.certify(chain, labels, objective) for labels in dense.all_partitions(len(chain), k)]
    optimum, least = min(c.value for c in every), min(c.rounding_error for c in every)
    got, scale = best.certificate, filtered_spectrum(chain, objective)[2]
    closest = min(candidate.rounding_error for candidate in best.candidates)
    corollary = scale * (got.width * closest - got.eigengap * least)
    assert best.candidates[0].value == best.value
    assert best.value - optimum <= corollary + 1e-9
    assert corollary <= best.pool_guarantee + 1e-9


@given(cases(most=8), objectives)
def test_the_two_block_theorem(case, objective):
    chain = case[0]
    sweep = quiet_partition(chain, 2, objective, mass=None, method="sweep")
    every = [bm.certify(chain, labels, objective) for labels in dense.all_partitions(len(chain), 2)]
    optimum, got = min(c.value for c in every), sweep.certificate
    low, high = got.two_block
    # The threshold property: some cut attains the least rounding error of all partitions.
    least = min(every, key=lambda c: c.rounding_error)
    assert (low, high) == pytest.approx(least.sandwich, abs=1e-9)
    # One partition, with its blocks in another order, can differ in the last bit.
    assert low - 1e-9 <= optimum <= sweep.value * (1 + 1e-14) <= high + 1e-9
    assert sweep.pool_guarantee == pytest.approx(high - low, abs=1e-9)
    excess = sweep.value - got.relaxation
    assert got.eigengap * excess <= got.width * (optimum - got.relaxation) + 1e-9


def test_a_two_valued_eigenfunction_makes_the_sweep_exact():
    chain = bm.models.hypercube(np.zeros(16), lazy=0.6)
    sweep = bm.partition(chain, 2, method="sweep")
    assert [sweep.value, sweep.lower_bound] == pytest.approx([0.2**2] * 2)
    assert sweep.certificate.rounding_error == pytest.approx(0, abs=1e-12)


def test_a_cutoff_inside_a_repeated_eigenvalue_is_reported():
    chain = bm.models.curie_weiss(8, 1.5)
    labels = np.arange(256) % 4
    got = bm.certify(chain, labels)
    assert got.tied
    assert "repeated eigenvalue" in repr(got)
    assert bm.projection_masses(chain, labels)[3:].sum() == pytest.approx(got.rounding_error)
    assert not bm.certify(chain, labels % 2).tied


def test_modes_within_round_off_of_one_are_not_mistaken_for_the_constant():
    weights = np.kron(np.eye(3), np.ones((2, 2))) + 1e-20
    got = bm.certify(bm.Chain.from_graph(weights), [0, 0, 1, 1, 2, 3])
    assert [got.value, got.relaxation, got.width] == pytest.approx([2, 0, 1], abs=1e-12)
    assert got.rounding_error == pytest.approx(2)


@pytest.mark.parametrize(
    ("objective", "bound"),
    [(bm.OneStep(), 0.7109), (bm.Discounted(0.9), 1.038), (bm.Mixture(), 4.4498)],
)
def test_tightening_on_the_dumbbell(objective, bound):
    chain = bm.models.dumbbell(0.08, 0.03)
    best = bm.partition(chain, 4, objective, mass=None, rng=0)
    got = bm.certify(chain, best.labels, objective, tighten=True)
    assert bound * 0.995 <= got.lower_bound <= best.value
    assert objective != bm.Mixture() or got.gap < 1e-4


def test_eigenvalues_of_nearly_equal_modulus_give_no_false_bound():
    basis = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2
    chain = bm.Chain(basis @ np.diag([1, 0.3, -0.3 - 1.5e-11, 0.35]) @ basis)
    assert 0 <= bm.certify(chain, [0, 1, 0, 1]).gap < 1e-11


def test_tightening_uses_the_band():
    chain = bm.models.curie_weiss(5, 1.2)
    labels = bm.partition(chain, 4, rng=0).labels
    free, banded = (bm.certify(chain, labels, mass=m, tighten=True) for m in (None, "balanced"))
    assert free.lower_bound + 0.3 < banded.lower_bound <= banded.value


def test_a_large_chain_gets_the_cheap_bound_and_says_so():
    n = 3000
    weights = sum(sparse.eye_array(n, k=k) for k in (1, -1, n - 1, 1 - n, 0))
    with pytest.warns(bm.InputWarning, match="Tightening is limited"):
        got = bm.certify(bm.Chain.from_graph(weights), np.arange(n) % 4, tighten=True)
    assert got.estimated
    assert got.lower_bound == pytest.approx(4 / 3 - 1)


def test_labels_outside_the_band_are_refused():
    with pytest.raises(bm.InputError, match=r"outside the band 0\.3 to 0\.7"):
        bm.certify(bm.Chain(np.full((4, 4), 0.25)), [0, 0, 0, 1], mass="balanced")
