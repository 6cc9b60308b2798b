import numpy as np
import pytest
from engine.exact_matrices import all_states, exact_matrix, loaded
from scipy.special import softmax
from targets.regression.glm.literal_glm import Literal, problem_of, simulated

from blockmix._engine.core.runner import Runner
from blockmix._targets.regression.glm.informed import InformedFlips
from blockmix._targets.regression.glm.target import glm_space
from blockmix._targets.regression.interface import BetaBinomial


def awkward(family, rows=14):
    """It has singular and separated models, a wide term, and one that is always in."""
    X, y = simulated(family, rows, 6)
    X[:, 5] = X[:, 0] - X[:, 1]
    X[:, 4] = np.arange(rows) < 2
    y[:2] = 0
    return problem_of(family, X, y, "hyper-g/n", BetaBinomial(1, 2), [2], [1, 1, 1, 2, 1])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_log_weight_does_not_depend_on_the_fit_before_it(family):
    problem = awkward(family)
    space, truth = glm_space(problem), Literal(problem)
    assert {part[1].separated for part in truth.parts} == {False, True}
    assert np.isinf(truth.logs).any()
    states, rng = all_states(space), np.random.default_rng(0)
    for _ in range(30):
        order = rng.permutation(len(states))
        found = Runner(space, rng).log_weights(states[order])[np.argsort(order)]
        np.testing.assert_allclose(found - found[0], truth.logs - truth.logs[0], atol=1e-5)


@pytest.mark.parametrize(
    ("family", "beta", "proposals"),
    [("binomial", 1.0, 1), ("poisson", 1.0, 2), ("poisson", 0.4, 1)],
)
def test_informed_flips_keep_pi_and_tally_without_bias(family, beta, proposals):
    space = glm_space(awkward(family, 10))
    states = all_states(space)
    logs = np.array([space.log_weight(loaded(space, x)) for x in states])
    P, sums, visits = exact_matrix(space, InformedFlips(proposals, 1), logs, beta, int(beta < 1))
    pi = softmax(beta * logs)
    np.testing.assert_allclose(pi @ P, pi, atol=1e-7)
    assert pi @ P.diagonal() < 0.9
    sums, visits = np.tensordot(pi, sums, 1), np.tensordot(pi, visits, 1)
    np.testing.assert_allclose(sums, pi @ states * visits, atol=1e-7)
    assert visits.any() == (beta == 1)


def test_informed_flips_keep_pi_where_a_base_leaves_nothing_to_gain():
    X, _ = simulated("binomial", 12, 4)
    y = (X[:, 0] + X[:, 1] > 0).astype(float)
    space = glm_space(problem_of("binomial", X, y, 12.0, 0.5, [], [1, 1, 1, 1]))
    states = all_states(space)
    logs = np.array([space.log_weight(loaded(space, x)) for x in states])
    P, sums, visits = exact_matrix(space, InformedFlips(2, 1), logs)
    pi = softmax(logs)
    np.testing.assert_allclose(pi @ P, pi, atol=1e-7)
    sums, visits = np.tensordot(pi, sums, 1), np.tensordot(pi, visits, 1)
    np.testing.assert_allclose(sums, pi @ states * visits, atol=1e-7)
