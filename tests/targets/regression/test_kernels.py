"""The compiled kernels' exact matrices, read off one step at a time."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from targets.density.exact_rows import bits, law
from targets.regression.literal_posterior import literal, regression

from blockmix._targets.regression.correlated import padded
from blockmix._targets.regression.factor import factor_of, flip, posterior_of
from blockmix._targets.regression.metropolis import Metropolis
from blockmix._targets.regression.problem import problem_of
from blockmix._targets.regression.tally import Tally, Trace
from blockmix._targets.regression.tuning import leaps_from, tuned_flips, untuned

D = 4


def step(posterior, kernel, state, uniform):
    factor = factor_of(posterior, np.flatnonzero(bits(state, D)))
    tally = Tally(np.zeros(D + 1), *np.zeros((4, len(factor.pivot))))
    trace = Trace(np.zeros((1, 1), np.uint8), np.zeros(1), np.zeros(1), 1, np.zeros(2, np.int64))
    kernel.advance(posterior, factor, np.array([uniform]), tally, trace)
    return sum(1 << j for j in factor.order[: factor.size[0]].tolist()), tally


def wrongly_tuned(posterior):
    """Rates, windows and pattern frequencies that owe nothing to the posterior."""
    draws = np.array([bits(state, D) for state in (0, 1, 2, 7, 9, 12, 13, 15)])
    return tuned_flips(posterior, np.array([0.0, 1.0, 0.5, 0.01]))._replace(
        windows=padded([(0, 1), (0, 2, 3)]),
        leaps=leaps_from([np.array([3, 0, 2, 1])], draws, np.arange(8.0, 0, -1)),
        window_rates=np.array([1.0, 2.0, 3.0]),
    )


KERNELS = {
    "toggle": lambda posterior: Metropolis(False),
    "swap": lambda posterior: Metropolis(True),
    "pilot": untuned,
    "averaged": wrongly_tuned,
}


def cuts(kernel, time):
    """Where each proposal's range of uniform numbers starts, with its accepted part."""
    if isinstance(kernel, Metropolis):
        return np.arange(48) / 48
    if not len(kernel.window_rates):
        return []
    starts = 1 - time * np.cumsum(kernel.window_rates[::-1])
    return [*starts, *(starts[0] + time * kernel.window_rates[-1] * kernel.leaps.bounds[0])]


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    ("kind", "n", "inclusion"),
    [("plain", 9, 0.6), ("sum", 10, (2, 1)), ("plain", 4, 0.5), ("rounded sum", 10, 0.5)],
)
def test_each_kernel_is_reversible_for_the_posterior(name, kind, n, inclusion):
    X, y = regression(kind, n, D, noise=2.0)
    pi = literal(X, y, 3.0, inclusion).probabilities
    posterior = posterior_of(problem_of(X, y, 3.0, inclusion, None))
    kernel, flows = KERNELS[name](posterior), np.zeros((2**D, 2**D))
    for state in np.flatnonzero(pi):
        time = step(posterior, kernel, state, 0.5)[1].sizes.sum()
        row = law(lambda u, state=state: step(posterior, kernel, state, u)[0], cuts(kernel, time))
        flows[state] = [pi[state] * row[other] / time for other in range(2**D)]
    # Working from correlations loses as many digits as a model's variance inflation has.
    np.testing.assert_allclose(flows, flows.T, atol=1e-9 if kind == "rounded sum" else 1e-12)
    assert connected_components(flows[np.ix_(pi > 0, pi > 0)] > 0)[0] == 1


@pytest.mark.parametrize("kind", ["plain", "sum", "rounded sum"])
def test_both_rao_blackwell_estimates_are_unbiased(kind):
    X, y = regression(kind, 12, D)
    truth, posterior = literal(X, y), posterior_of(problem_of(X, y, None, 0.5, None))
    kernel = untuned(posterior)._replace(windows=padded([(0, 2, 3)]), window_rates=np.ones(1))
    single, windowed = np.zeros((2, D))
    for state in np.flatnonzero(truth.probabilities):
        tally = step(posterior, kernel, state, 1 - 1e-12)[1]
        single += truth.probabilities[state] * tally.inclusion[:D] / tally.sizes.sum()
        windowed += truth.probabilities[state] * tally.window_inclusion[:D]
    np.testing.assert_allclose(single, truth.pip, atol=1e-8)
    np.testing.assert_allclose(windowed, truth.pip * [1, 0, 1, 1], atol=1e-8)


def test_the_factor_does_not_drift_on_smooth_spectra():
    rng = np.random.default_rng(0)
    bumps = np.exp(-(((np.arange(40) - np.linspace(0, 40, 8)[:, None]) / 15) ** 2))
    X = rng.normal(size=(100, 8)) @ bumps + 2e-5 * rng.normal(size=(100, 40))
    problem = problem_of(X, X[:, 5] - X[:, 30] + rng.normal(size=100), None, 0.5, None)
    posterior, columns = posterior_of(problem), problem.data.columns
    factor = factor_of(posterior, np.arange(0))
    for j in rng.integers(40, size=20_000):
        flip(posterior, factor, j)
    kept = [0, 13, 26, 39]
    for j in range(40):
        if (j in kept) != (factor.place[j] < factor.size[0]):
            assert flip(posterior, factor, j)
    slopes, residual, *_ = np.linalg.lstsq(columns[:, kept], columns[:, -1])
    assert factor.pivot[40] == pytest.approx(residual[0], rel=1e-9)
    np.testing.assert_allclose(factor.cross[kept], slopes, rtol=1e-5)
