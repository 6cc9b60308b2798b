"""The prior over models."""

from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.interface import BetaBinomial, Regression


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
