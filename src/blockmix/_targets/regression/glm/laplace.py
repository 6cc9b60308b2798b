"""The Laplace approximation of Li and Clyde (2018) to a model's marginal likelihood.

The intercept has a flat prior. The k other coefficients have a normal one, with g times the
covariance of their estimates. With the Wald statistic Q, the log marginal likelihood is about

    log likelihood - log(information on the intercept) / 2 - k log(1 + g) / 2 - Q / (2 (1 + g)).

The first two terms are the fit's `HEIGHT`, and this module gives the others. Arguments are as in
`posterior.evidence`, with Q in place of 1 - R^2.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused
from blockmix._targets.regression.posterior.evidence import Shrinkage, g_prior, log_density

# A prior on g is summed on this grid of log g. The integrand's peak is about sqrt(2 / k) wide.
_LOG_G = np.arange(-15, 40, 0.25)


class Grid(NamedTuple):
    """A law of g. It has one point if g is fixed."""

    log_masses: Floats
    log_sizes: Floats  # log(1 + g)
    complements: Floats  # 1 / (1 + g)


def grid(g: float | str, rows: int) -> Grid:
    """`g` is a number, or names a prior that is integrated over."""
    values, log_masses = np.exp(_LOG_G) if isinstance(g, str) else np.array([g]), np.zeros(1)
    if isinstance(g, str):
        log_masses = log_density(g_prior(g, rows), _LOG_G) + math.log(_LOG_G[1] - _LOG_G[0])
    return Grid(log_masses, np.log1p(values), 1 / (1 + values))


def log_evidence(g: float | str, rows: int, columns: ArrayLike, wald: ArrayLike) -> Floats:
    """The log marginal likelihood, less the fit's height."""
    return np.asarray(logsumexp(_log_terms(grid(g, rows), columns, wald), axis=-1))


def shrinkage(g: float | str, rows: int, columns: ArrayLike, wald: ArrayLike) -> Shrinkage:
    """The posterior of g / (1 + g) within a model."""
    weights = softmax(_log_terms(law := grid(g, rows), columns, wald), axis=-1)
    return Shrinkage(np.broadcast_to(1 - law.complements, weights.shape), weights)


def _log_terms(law: Grid, columns: ArrayLike, wald: ArrayLike) -> Floats:
    losses = np.multiply.outer(columns, law.log_sizes) + np.multiply.outer(wald, law.complements)
    return np.asarray(law.log_masses - losses / 2)


@fused
def evidence(law: Grid, k: int, wald: float) -> float:
    """One model's `log_evidence`, for compiled code."""
    top, total = -math.inf, 0.0
    for i in range(len(law.log_masses)):
        term = law.log_masses[i] - (k * law.log_sizes[i] + wald * law.complements[i]) / 2
        ratio = math.exp(-abs(term - top))
        top, total = (term, total * ratio + 1) if term > top else (top, total + ratio)
    return top + math.log(total)
