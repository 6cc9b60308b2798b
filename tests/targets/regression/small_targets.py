"""Regressions with four optional terms and their own moves, for the engine's contract test."""

import numpy as np
from targets.regression.literal_posterior import literal_terms, problem_of, regression

from blockmix._engine.moves.toggles import Toggles
from blockmix._targets.regression.algebra.paths import weights_on
from blockmix._targets.regression.data.reduced import reduce
from blockmix._targets.regression.interface import BetaBinomial
from blockmix._targets.regression.moves.independence import proposals_from
from blockmix._targets.regression.moves.informed import informed_from
from blockmix._targets.regression.moves.metropolis import ListedMetropolis
from blockmix._targets.regression.target import model_space


def case(kind, n, columns, on_demand=False, **priors):
    problem = problem_of(*regression(kind, n, columns, noise=2.0), **priors)
    data = reduce(problem)[0]
    space = model_space(data._replace(gram=np.zeros((0, 0))) if on_demand else data)
    rng = np.random.default_rng(0)
    # These moments owe nothing to the posterior.
    xs = rng.random((12, 3)) < [0.2, 0.5, 0.9]
    whole, part = weights_on(space, np.arange(4)), weights_on(space, np.array([0, 2, 3]))
    informed = informed_from(whole, np.array([0.9, 0.1, 0.5, 0.8]), 0, 1)
    moves = {
        "toggles": Toggles(np.array([0, 1, 0, 2, 3, 0]), 2),
        # The first goes past its last seat, and meets models that it has too few seats for.
        "cramped informed flips": informed._replace(weights=part._replace(most=1), updates=3),
        "informed flips": informed._replace(weights=informed.weights._replace(most=3), updates=2),
        "listed toggle sampler": ListedMetropolis(part, False, 2),
        "listed swap sampler": ListedMetropolis(whole, True, 3),
        "wide proposals": proposals_from(4, np.array([3, 0, 2]), xs.mean(0), np.cov(xs.T), 1),
        "repeated proposals": proposals_from(4, np.array([1, 2]), np.full(2, 0.3), np.eye(2), 2),
    }
    return space, literal_terms(problem)[1], moves


CASES = {
    "regression with factors": lambda: case(
        "plain", 7, 8, g=3.0, inclusion=np.linspace(0.3, 0.7, 5), always=[2], widths=[1, 2, 1, 3, 1]
    ),
    "singular regression, fixed g": lambda: case("sum", 9, 4, g=5.0, inclusion=BetaBinomial(1, 2)),
    "singular regression": lambda: case(
        "sum", 10, 4, on_demand=True, g="empirical", inclusion=BetaBinomial(2, 1)
    ),
}
