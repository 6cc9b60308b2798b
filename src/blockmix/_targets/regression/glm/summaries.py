"""Coefficients and predictions, from fits of the models that the posterior holds.

Given a model and its shrinkage s, the coefficients are about normal. Their mean is s times the
estimate, and their covariance s times the inverse information. Independently of them, so is the
linear predictor at the columns' weighted means.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, pdtr, softmax

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.data.standardized import Scaled
from blockmix._targets.regression.glm import laplace
from blockmix._targets.regression.glm.newton import Data, Fit, data_of, fit_model, new_fit
from blockmix._targets.regression.interface import Models, Regression
from blockmix._targets.regression.posterior.fits import (
    Additions,
    Batch,
    Sample,
    columns_of_terms,
    scaled,
)
from blockmix._targets.regression.posterior.intervals import COEFFICIENT_MODELS, Uncertainty

# A new count's law is a mixture over the linear predictor's quantiles at these normal scores.
_SCORES = np.linspace(-4, 4, 25)
_LARGEST_COUNT = 2.0**53


class Fits(NamedTuple):
    """Of several models with equally many columns. A singular one has the height NaN."""

    batch: Batch
    heights: Floats
    separated: np.ndarray


def fits(data: Data, members: Ints, weights: Floats | None = None) -> Fits:
    """Fit the model in each row of `members`."""
    count, k = members.shape
    coefficients, factors = np.zeros((count, k + 1)), np.tile(np.eye(k + 1), (count, 1, 1))
    numbers = np.tile([np.nan, 0, 0], (count, 1))
    _fit_each(
        data, new_fit(data), np.array(members, int, order="C"), coefficients, factors, numbers
    )
    (heights, wald, separated), slopes = numbers.T, coefficients[:, 1:]
    means = factors[:, 1:, 0] / factors[:, :1, 0]
    roots = np.asarray(np.linalg.inv(factors[:, 1:, 1:]), float)
    levels = coefficients[:, 0] + (means * slopes).sum(axis=1)
    weights = np.ones(count) if weights is None else weights
    batch = Batch(weights, members, roots, slopes, wald, means, levels, factors[:, 0, 0] ** -2)
    return Fits(batch, heights, separated > 0)


@hot
def _fit_each(
    data: Data, fit: Fit, members: Ints, coefficients: Floats, factors: Floats, numbers: Floats
) -> None:
    k = members.shape[1] + 1
    for m in range(len(members)):
        for a in range(1, k):
            fit.members[a] = members[m, a - 1]
        if fit_model(data, fit, k):
            for a in range(len(fit.numbers)):
                numbers[m, a] = fit.numbers[a]
            for a in range(k):
                coefficients[m, a] = fit.coefficients[a]
                for b in range(a + 1):
                    factors[m, a, b] = fit.factor[a, b]


def glm_additions(regression: Regression, terms: Ints) -> Additions:
    """Fit the model with these `terms`, and all that have one more."""
    starts, widths = regression.starts, np.diff(regression.starts)
    vectors, _, lengths = scaled(regression.X, np.arange(starts[-1]))
    data, own = data_of(vectors, regression.y, regression.family), columns_of_terms(starts, terms)
    base = fits(data, own[None])
    (wald, gains), (slopes, inflations) = (np.full((2, len(a)), np.nan) for a in (widths, lengths))
    for t in np.setdiff1d(np.arange(len(widths)), terms):
        added = np.arange(starts[t], starts[t + 1])
        batch, [height], _ = fits(data, np.append(own, added)[None])
        if not np.isnan(height):
            wald[t], gains[t] = batch.statistics[0], height - base.heights[0]
            slopes[added] = batch.slopes[0, len(own) :]
            inflations[added] = np.square(batch.roots[0, :, len(own) :]).sum(axis=0)
    return Additions(len(own), base.batch.statistics[0], wald, slopes, inflations, lengths, gains)


class GlmSample(Sample):
    """The statistic of a fit is Wald's, and the response keeps its scale."""

    shrinkage = staticmethod(laplace.shrinkage)
    _gram = None

    def __init__(self, regression: Regression, models: Models) -> None:
        super().__init__(regression, models)
        self.data = data_of(self.predictors.vectors, regression.y, regression.family)
        self.predictors = self.predictors._replace(vectors=self.data.columns[:-1])
        self.response, self.freedom = Scaled(self.data.y[None], np.zeros(1), np.ones(1)), np.inf

    def noise(self, s: Floats, statistics: Floats) -> Floats:
        return np.ones_like(s)

    def _fitted(self, weights: Floats, members: Ints) -> Batch:
        return fits(self.data, members, weights).batch


class GlmUncertainty(Uncertainty):
    """Predictions are on the scale of the response."""

    _sample: GlmSample

    def level(self, row: Floats) -> float:
        """The posterior mean of the linear predictor at one row of the design."""
        [(weights, centres, _)] = self._mixtures(row[None], COEFFICIENT_MODELS)
        return float(weights @ centres)

    def predictions(self, X: Floats) -> Floats:
        """The mean over the models of the response's mean, at each one's mean coefficients."""
        return np.array(
            [self._mean(centres) @ weights for weights, centres, _ in self._mixtures(X)]
        )

    def predictive_quantiles(self, X: Floats, shares: tuple[float, ...]) -> Floats:
        """Those of the event's probability, or of a new count."""
        if self._sample.data.binomial:
            return self._mean(super().predictive_quantiles(X, shares))
        means = self._mean(super().predictive_quantiles(X, tuple(ndtr(_SCORES)))).T
        masses, shape = softmax(-(_SCORES**2) / 2), (len(shares), len(X))
        below, counts = np.full(shape, -1.0), np.full(shape, _LARGEST_COUNT - 1)
        while (counts - below > 1).any():
            middle = np.ceil((below + counts) / 2)
            enough = pdtr(middle[..., None], means) @ masses >= np.array(shares)[:, None]
            below, counts = np.where(enough, below, middle), np.where(enough, middle, counts)
        return counts

    def _mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(expit(eta) if self._sample.data.binomial else np.exp(eta))
