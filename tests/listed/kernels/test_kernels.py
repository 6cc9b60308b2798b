"""The contract that every kernel meets."""

import math

import definitions as dense
import numpy as np
import pytest
from definitions import cases
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import blockmix as bm
from blockmix._listed.kernels import relaxation, sampling, total_variation, variance
from blockmix._listed.partition import lumping

FORMS = ["P", "GP", "PG", "GPG", "mixture"]
forms = st.sampled_from(FORMS)


def build(chain, labels, form):
    kernel = chain if form == "P" else bm.averaged(chain, labels, form, weight=0.3)
    return kernel, dense.kernel_matrix(chain, labels, form, weight=0.3)


def ring(n, lazy):
    return bm.Chain.from_graph(
        sum(sparse.eye_array(n, k=k) for k in (1, -1, n - 1, 1 - n)), lazy=lazy
    )


@pytest.mark.parametrize(("form", "tabled"), [*((f, 9) for f in FORMS), ("GP", 2), ("GPG", 2)])
def test_draws_count_back_into_the_matrix(form, tabled, monkeypatch):
    monkeypatch.setattr(sampling, "_MAX_TABLED_BLOCKS", tabled)
    chain = dense.random_chain(3, 9, density=0.2)
    kernel, matrix = build(chain, dense.random_labels(3, 9, 4), form)
    draws = bm.sample(kernel, 100_000, chains=3, rng=0)
    # Triples as well as pairs: drawing blocks ahead of states must leave the chain Markov.
    counts = np.zeros((9, 9, 9))
    np.add.at(counts, (draws[:, :-2], draws[:, 1:-1], draws[:, 2:]), 1)
    expected = counts.sum(axis=2, keepdims=True) * matrix
    assert not counts[expected == 0].any()
    used = expected > 5
    statistic = np.sum((counts[used] - expected[used]) ** 2 / expected[used])
    assert stats.chi2.sf(statistic, used.sum() - used.any(axis=2).sum()) > 1e-4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", [None, 2])
def test_the_first_draw_is_one_step_from_the_start(form, start):
    chain = dense.random_chain(1, 5, density=0.1)
    kernel, matrix = build(chain, [0, 1, 1, 0, 2], form)
    first = bm.sample(kernel, 1, chains=8000, start=start, rng=0)[:, 0]
    expected = chain.pi if start is None else matrix[start]
    assert np.bincount(first, minlength=5) / 8000 == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("form", FORMS)
def test_pausing_for_ctrl_c_changes_no_draw(form, monkeypatch):
    kernel, _ = build(dense.random_chain(0, 6), [0, 1, 2, 0, 1, 2], form)
    whole = bm.sample(kernel, 100, chains=3, rng=5)
    monkeypatch.setattr(sampling, "_STRETCH", 7)
    assert np.array_equal(bm.sample(kernel, 100, chains=3, rng=5), whole)
    assert not np.array_equal(whole[0], whole[1])


def test_rows_that_were_rounded_never_lead_outside_the_chain():
    with pytest.warns(bm.InputWarning):
        chain = bm.Chain(np.full((3, 3), 0.333))
    assert set(bm.sample(chain, 50_000, rng=0).ravel()) == {0, 1, 2}


@given(cases(), forms)
def test_diagnostics_match_the_dense_matrix(case, form):
    kernel, matrix = build(*case, form)
    pi, f = case[0].pi, np.sin(np.arange(len(matrix)))
    distance = bm.worst_case_tv(kernel, 6)
    modulus = np.sort(np.abs(np.linalg.eigvals(matrix)))[-2]
    assert distance.exact
    assert distance.values == pytest.approx(dense.worst_case_tv(matrix, pi, 6), abs=1e-12)
    assert bm.relaxation_time(kernel) == pytest.approx(1 / (1 - modulus), rel=1e-6)
    if form != "P":
        assert kernel.operator @ np.eye(len(pi)) == pytest.approx(matrix)
        assert f @ kernel.operator == pytest.approx(f @ matrix)
        member = np.eye(len(kernel.masses))[case[1]]
        lumped = bm.Chain(kernel.lumped.P, kernel.lumped.pi)
        assert member @ lumped.P == pytest.approx(dense.kernel_matrix(*case, "GP") @ member)
    assert bm.asymptotic_variance(kernel, f) == pytest.approx(
        dense.asymptotic_variance(matrix, pi, f)
    )


@pytest.mark.parametrize("form", ["P", "GP", "PG", "GPG"])
def test_distances_below_round_off_keep_their_digits(form):
    kernel, _ = build(bm.Chain([[0.55, 0.45], [0.45, 0.55]]), [0, 1], form)
    assert bm.worst_case_tv(kernel, 50).values[50] == pytest.approx(0.5e-50, rel=1e-9, abs=0)


@pytest.mark.parametrize("form", FORMS)
def test_the_large_chain_paths_agree_with_the_small(form, monkeypatch):
    chain = dense.random_chain(2, 150, density=0.02)
    kernel, _ = build(chain, dense.random_labels(2, 150, 5), form)
    f = np.cos(np.arange(150))
    exact = bm.worst_case_tv(kernel, 8).values
    figures = bm.relaxation_time(kernel), bm.asymptotic_variance(kernel, f)
    monkeypatch.setattr(total_variation, "EXACT_STATES", 10)
    monkeypatch.setattr(total_variation, "_CELLS", 100)
    monkeypatch.setattr(relaxation, "DENSE_STATES", 10)
    monkeypatch.setattr(variance, "DENSE_STATES", 10)
    distance = bm.worst_case_tv(kernel, 8)
    assert distance.exact == (form not in ("P", "mixture"))
    assert np.all(distance.values <= exact * (1 + 1e-12))
    assert np.all(distance.values >= exact * (1 - 1e-12 if distance.exact else 0.5))
    assert (bm.relaxation_time(kernel), bm.asymptotic_variance(kernel, f)) == pytest.approx(figures)


@pytest.mark.parametrize("form", ["GP", "PG", "GPG"])
def test_the_paths_for_many_blocks_agree_with_those_for_few(form, monkeypatch):
    chain, labels = dense.random_chain(2, 150, density=0.02), dense.random_labels(2, 150, 70)
    kernel, matrix = build(chain, labels, form)
    f, time = np.cos(np.arange(150)), 1 / (1 - dense.modulus(chain, labels))
    for module in (total_variation, relaxation, variance, lumping):
        monkeypatch.setattr(module, "DENSE_STATES", 10)
    exact = np.array(dense.worst_case_tv(matrix, chain.pi, 8))
    assert bm.worst_case_tv(kernel, 8).values == pytest.approx(exact)
    assert bm.relaxation_time(kernel) == pytest.approx(time)
    assert bm.score(chain, labels, bm.Relaxation()) == pytest.approx(time)
    assert bm.asymptotic_variance(kernel, f) == pytest.approx(
        dense.asymptotic_variance(matrix, chain.pi, f)
    )
    assert bm.asymptotic_variance(kernel, np.zeros(150)) == 0
    monkeypatch.setattr(total_variation, "EXACT_STATES", 10)
    distance = bm.worst_case_tv(kernel, 8)
    assert not distance.exact
    assert np.all((0.5 * exact <= distance.values) & (distance.values <= exact * (1 + 1e-12)))


def test_the_orbits_of_a_reflection_keep_only_the_even_modes():
    n = 2**16
    chain, labels = ring(n, 0.5), np.minimum(np.arange(n), np.arange(n)[::-1])
    kernel, odd = bm.averaged(chain, labels), np.sin(2 * np.pi * (np.arange(n) + 0.5) / n)
    assert len(kernel.lumped) == n // 2
    assert bm.relaxation_time(kernel) == pytest.approx(np.sin(np.pi / n) ** -2, rel=1e-5)
    assert bm.asymptotic_variance(kernel, odd) == pytest.approx(0.5)
    # Rows of the lumped chain are (1/4, 1/2, 1/4), and (3/4, 1/4) at its two ends.
    assert bm.score(chain, labels) == pytest.approx(3 / 8 * n / 2 + 1 / 2 - 1)
    assert bm.certify(chain, labels).lower_bound <= bm.score(chain, labels)
    assert np.abs(np.diff(labels[bm.sample(kernel, 1000, rng=0)[0]])).max() == 1
    assert bm.worst_case_tv(kernel, 1).values[1] == pytest.approx(1 - 6 / n, abs=3 / n)
    assert bm.disagreement(chain, labels, np.arange(n) // 2) == pytest.approx(0.5)


def test_a_long_ring_needs_the_factorisation():
    n = 20_001
    mode = np.cos(2 * np.pi * np.arange(n) / n)
    gap = np.sin(np.pi / n) ** 2
    assert bm.relaxation_time(ring(n, 0.5)) == pytest.approx(1 / gap, rel=1e-6)
    assert bm.asymptotic_variance(ring(n, 0.5), mode) == pytest.approx(1 / gap - 0.5, rel=1e-6)
    near_minus_one = 2 * np.sin(np.pi / (2 * n)) ** 2
    assert bm.relaxation_time(ring(n, 0)) == pytest.approx(1 / near_minus_one, rel=1e-6)


def test_a_bottleneck_beyond_the_digits_of_an_eigenvalue():
    chain = bm.Chain([[1, 1e-18], [1e-18, 1]])
    assert bm.asymptotic_variance(chain, [-1, 1]) == pytest.approx(1e18)
    with pytest.warns(bm.InputWarning, match="limit of double precision"):
        assert bm.relaxation_time(chain) == pytest.approx(5e17)


@pytest.mark.parametrize("bridge", [1e-3, 1e-12, 1e-16, 1e-25])
def test_the_variance_across_a_bottleneck_in_a_long_line(bridge, monkeypatch):
    weights = np.ones(1399)
    weights[699] = bridge
    chain = bm.Chain.from_graph(sparse.diags_array([weights, weights], offsets=[1, -1]), lazy=0.5)
    f = np.arange(1400) // 700 - 0.5
    # On a line, the Poisson equation is solved by summing along it.
    flows = chain.pi[:-1] * chain.P.diagonal(1)
    exact = 2 * np.sum(np.cumsum(chain.pi * f)[:-1] ** 2 / flows) - 0.25
    assert bm.asymptotic_variance(chain, f) == pytest.approx(exact, rel=1e-4)
    if bridge < 1e-11:
        monkeypatch.setattr(variance, "MAX_DENSE_STATES", 1300)
        with pytest.raises(bm.InputError, match="mixes too slowly"):
            bm.asymptotic_variance(chain, f)


def test_kernels_that_never_settle():
    with pytest.warns(bm.InputWarning, match="lazy"):
        chain = ring(6, 0)
    frozen = bm.averaged(chain, [0, 0, 0, 1, 1, 1], "mixture", weight=0)
    assert bm.relaxation_time(chain) == math.inf
    assert bm.relaxation_time(bm.averaged(chain, [0, 1] * 3)) == math.inf
    assert bm.relaxation_time(frozen) == math.inf
    assert bm.asymptotic_variance(frozen, range(6)) == math.inf
    assert bm.relaxation_time(bm.averaged(chain, [0] * 6)) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: bm.averaged(chain, [0, 1], "GG"), "form must be"),
        (lambda chain: bm.sample(chain, 0), "steps must be"),
        (lambda chain: bm.sample(chain, 5, start=2), "start must be .* 0 to 1"),
        (lambda chain: bm.sample(chain, 10**11, chains=1000), "GB of memory"),
        (lambda chain: bm.sample(chain, 5, rng=-1), "rng must be"),
        (lambda chain: bm.sample(chain.P, 5), "Expected a Chain"),
        (lambda chain: bm.asymptotic_variance(chain, [0, np.nan]), "nan at state 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bm.InputError, match=message):
        call(bm.Chain(np.full((2, 2), 0.5)))
