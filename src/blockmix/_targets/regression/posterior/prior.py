"""The prior over models, and one model's posterior weight from a fit of its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.data.standardized import SINGULAR, standardize
from blockmix._targets.regression.interface import BetaBinomial, Regression
from blockmix._targets.regression.posterior.evidence import log_evidence


class ModelPrior(NamedTuple):
    """Up to a constant, a model with k optional terms has the log prior probability
    ``by_size[k] + by_term[its optional terms].sum()``. Both count the optional terms only."""

    by_size: Floats
    by_term: Floats


def model_prior(regression: Regression) -> ModelPrior:
    """Any inclusion prior, in the one form."""
    optional, inclusion = ~regression.always, regression.inclusion
    count = int(optional.sum())
    if isinstance(inclusion, BetaBinomial):
        # These ratios of successive beta functions stay exact for large a and b.
        sizes = np.arange(count)
        steps = np.log((inclusion.a + sizes) / (inclusion.b + (count - 1 - sizes)))
        return ModelPrior(np.concatenate([[0.0], np.cumsum(steps)]), np.zeros(count))
    probabilities = np.broadcast_to(inclusion, optional.shape)[optional]
    return ModelPrior(np.zeros(count + 1), np.log(probabilities) - np.log1p(-probabilities))


def log_weight(regression: Regression, terms: ArrayLike) -> float:
    """The log posterior probability of a model, up to a constant; -inf if it is singular.

    `terms` are positions. Those that are always in may be left out.
    """
    included = regression.always.copy()
    included[np.asarray(terms, np.int64)] = True
    chosen = np.repeat(included, np.diff(regression.starts))
    rows, k = len(regression.y), int(chosen.sum())
    if k >= rows:
        return -np.inf
    columns = standardize(regression.X[:, chosen], regression.y).columns
    left, values, right = np.linalg.svd(columns[:, :-1], full_matrices=False)
    with np.errstate(all="ignore"):
        if not (((right.T / values) ** 2).sum(axis=1) * SINGULAR < 1).all():
            return -np.inf
    residual = columns[:, -1] - left @ (left.T @ columns[:, -1])
    prior, optional = model_prior(regression), included[~regression.always]
    evidence = log_evidence(regression.g, rows, k, residual @ residual)
    return float(evidence + prior.by_size[optional.sum()] + prior.by_term[optional].sum())
