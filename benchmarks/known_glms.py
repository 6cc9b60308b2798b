"""Small binomial and Poisson regressions, whose inclusion probabilities come from enumeration.

Each maker takes a seed. To sample one, call
``select_variables(case.X, case.y, **case.options, sampler="averaged")``.
"""

import warnings
from typing import NamedTuple

import numpy as np

import blockmix as bm


class Case(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    options: dict
    pip: np.ndarray


def _enumerated(X, y, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)
        return Case(X, y, options, bm.select_variables(X, y, sampler="exact", **options).pip)


def logistic_proxies(seed):
    """Seven pairs of columns, correlated at 0.96. Three pairs matter, and either twin will do."""
    rng = np.random.default_rng(seed)
    causes = rng.normal(size=(120, 7))
    X = np.repeat(causes, 2, axis=1) + 0.2 * rng.normal(size=(120, 14))
    y = causes[:, :3] @ [1.5, -1.0, 0.6] > rng.logistic(size=120)
    return _enumerated(X, y, family="binomial", inclusion=0.2)


def logistic_separated(seed):
    """So few rows that some sets of columns separate them by chance, and are isolated modes."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(24, 14))
    y = 2 * X[:, 0] + X[:, 1] > rng.logistic(size=24)
    return _enumerated(X, y, family="binomial", inclusion=0.1)


def poisson_contrasts(seed):
    """Two pairs of close columns, each of which matters only through the same difference."""
    rng = np.random.default_rng(seed)
    X, difference = rng.normal(size=(80, 14)), rng.normal(size=80)
    X[:, [1, 3]] = X[:, [0, 2]] + 0.15 * (difference[:, None] + 0.1 * rng.normal(size=(80, 2)))
    y = rng.poisson(np.exp(1 + 0.4 * difference + 0.15 * X[:, 4]))
    return _enumerated(X, y, family="poisson", g="zellner-siow", inclusion=(1, 4))


MAKERS = logistic_proxies, logistic_separated, poisson_contrasts
