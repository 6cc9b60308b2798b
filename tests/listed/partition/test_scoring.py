import definitions as dense
import numpy as np
import pytest
from definitions import OBJECTIVES, cases, power
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import blockmix as bm
from blockmix._listed.partition import walks


@given(cases(), st.sampled_from([*OBJECTIVES, bm.Mixture(), bm.Mixture(1), bm.Discounted(0)]))
def test_score_is_the_definition(case, objective):
    assert bm.score(*case, objective) == pytest.approx(
        dense.objective_value(*case, objective), abs=1e-11
    )


@given(cases())
def test_every_view_of_f_agrees(case):
    chain, labels = case
    P, pi, G, k = chain.P.toarray(), chain.pi, dense.gibbs(chain.pi, labels), labels.max() + 1
    F = pytest.approx(bm.score(chain, labels), abs=1e-12)
    joint = np.eye(k)[labels].T @ (pi[:, None] * P)
    independent = np.outer(joint.sum(axis=1), pi)
    masses = bm.projection_masses(chain, labels)
    assert dense.frobenius(pi, P @ G) == F
    assert np.trace((G - pi) @ P @ P) == F
    assert k - 1 - bm.normalized_cut(chain, labels, lag=2) == F
    assert np.sum((joint - independent) ** 2 / independent) == F
    assert np.sort(dense.eigenpairs(chain)[0] ** 2) @ masses == F
    assert masses.sum() == pytest.approx(k - 1)
    assert np.all((masses >= 0) & (masses <= 1 + 1e-12))


@given(cases())
def test_h_is_a_constant_less_half_the_one_step_cut(case):
    chain, labels = case
    P, k = chain.P.toarray(), labels.max() + 1
    constant = np.trace(P @ P) / 4 + (k - 2) / 4
    cut = bm.normalized_cut(chain, labels)
    assert bm.score(chain, labels, bm.Mixture()) == pytest.approx(constant + (k - 1 - cut) / 2)


@given(cases())
def test_lag_profile_falls_and_sums_to_the_discounted_objective(case):
    chain, labels = case
    P, G = chain.P.toarray(), dense.gibbs(chain.pi, labels)
    literal = [dense.frobenius(chain.pi, G @ power(P, t)) for t in (5, 0, 2)]
    assert bm.lag_profile(chain, labels, [5, 0, 2]) == pytest.approx(literal, abs=1e-12)
    profile = bm.lag_profile(chain, labels, range(1, 60))
    assert np.all(np.diff(profile) <= 1e-15)
    assert bm.score(chain, labels, bm.Discounted(0.5)) == pytest.approx(
        profile @ 0.5 ** np.arange(59)
    )


def test_tiny_values_keep_their_digits():
    chain = bm.Chain([[0.55, 0.45], [0.45, 0.55]])
    assert bm.lag_profile(chain, [0, 1], [40])[0] == pytest.approx(1e-80, rel=1e-9, abs=0)
    chain, labels = bm.models.curie_weiss(4, 0.3, 0.2), np.arange(16) % 2
    late = bm.score(chain, labels, bm.Horizon([0] * 199 + [1]))
    assert late == pytest.approx(bm.lag_profile(chain, labels, [200])[0], rel=1e-9, abs=0)


def test_a_block_forty_decades_lighter_than_the_rest():
    chain = bm.models.hypercube([0, -50, -50, -100], lazy=0.1)
    P = chain.P.toarray()
    assert bm.score(chain, [0, 0, 0, 1]) == pytest.approx((P @ P)[3, 3], rel=1e-12)


def test_disagreement_matches_blocks_optimally():
    chain = bm.Chain(np.tile([0.1, 0.2, 0.3, 0.4], (4, 1)))
    assert bm.disagreement(chain, [0, 0, 1, 2], [2, 2, 0, 1]) == 0
    assert bm.disagreement(chain, [0, 0, 1, 1], [1, 0, 1, 0]) == pytest.approx(0.5)
    assert bm.disagreement(chain, [0, 0, 1, 1], [0, 1, 2, 3]) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0, 1], "each of the 3 states"),
        ([0, -1, 1], "State b has the label -1"),
        ([0, 0.5, 1], "State b has the label 0.5"),
        ([0, 1, np.nan], "State c has the label nan"),
        ([0, 2, 2], "No state has the label 1"),
        (["x", "y", "x"], "whole numbers"),
        ([[0], 1, 1], "flat list"),
    ],
)
def test_wrong_labels_are_refused(labels, message):
    chain = bm.Chain(np.full((3, 3), 1 / 3), states=["a", "b", "c"])
    with pytest.raises(bm.InputError, match=message):
        bm.score(chain, labels)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: bm.Discounted(1), r"gamma .* \[0, 1\), not 1"),
        (lambda chain: bm.Discounted(1 - 1e-15), "1 to round-off"),
        (lambda chain: bm.Mixture(1.5), "weight .* not 1.5"),
        (lambda chain: bm.Horizon([1, -1]), "lag 2"),
        (lambda chain: bm.Horizon([0, 0]), "positive weight"),
        (lambda chain: bm.Horizon(5), "one weight per lag"),
        (lambda chain: bm.score(chain, [0, 1], bm.OneStep), "objective must be"),
        (lambda chain: bm.score(chain.P, [0, 1]), "Expected a Chain"),
        (lambda chain: bm.lag_profile(chain, [0, 1], 5), "list of lags"),
        (lambda chain: bm.lag_profile(chain, [0, 1], [-1]), "not -1"),
    ],
)
def test_wrong_arguments_are_refused(call, message):
    with pytest.raises(bm.InputError, match=message):
        call(bm.Chain(np.full((2, 2), 0.5)))


@given(cases(most=40, most_blocks=39))
def test_walks_from_each_block_match_the_definitions(case):
    chain, labels = case
    P, member = chain.P.toarray(), np.eye(labels.max() + 1)[labels]
    staying = chain.pi @ (member * (dense.power(P, 3) @ member)) / (chain.pi @ member)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(walks, "_BLOCKS_PER_PASS", 1)
        for objective in dense.OBJECTIVES:
            expected = dense.objective_value(chain, labels, objective)
            assert bm.score(chain, labels, objective) == pytest.approx(expected)
        second = dense.objective_value(chain, labels, bm.Horizon([0, 1]))
        assert bm.lag_profile(chain, labels, [2, 0]) == pytest.approx([second, labels.max()])
        assert bm.normalized_cut(chain, labels, 3) == pytest.approx(np.sum(1 - staying))


@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 30), st.sampled_from([0, 3]))
def test_disagreement_matches_a_dense_assignment(seed, first, second, spread):
    chain = dense.random_chain(seed, 60, spread=spread)
    a, b = dense.random_labels(seed, 60, first), dense.random_labels(seed + 1, 60, second)
    overlap = np.zeros((first, second))
    np.add.at(overlap, (a, b), chain.pi)
    shared = overlap[linear_sum_assignment(overlap, maximize=True)].sum()
    assert bm.disagreement(chain, a, b) == pytest.approx(1 - shared, abs=1e-12)
