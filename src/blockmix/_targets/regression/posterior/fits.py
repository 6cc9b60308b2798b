"""Least squares within given models, on centred columns of unit length.

The samplers keep only which terms each model has. Whatever else is wanted of a model is worked out
here, afterwards. A fit's *statistic* is what its shrinkage depends on: 1 - R^2, or in a generalised
linear model the Wald statistic.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from blockmix._runtime.arrays import ENTRIES_AT_ONCE, Floats, Ints
from blockmix._targets.regression.data.standardized import (
    SINGULAR,
    Scaled,
    scaled_chunks,
    standardize,
)
from blockmix._targets.regression.interface import Models, Regression
from blockmix._targets.regression.posterior import evidence

_BATCH_MODELS = 4096
_MAX_GRAM_COLUMNS = 2048
# Below this, 1 - R^2 is taken from the residuals, since the subtraction loses too many digits.
_NEARLY_PERFECT = 1e-6


def scaled(X: Floats, columns: Ints) -> Scaled:
    """A standardised copy of the chosen columns."""
    whole = Scaled(np.empty((len(columns), len(X))), *np.empty((2, len(columns))))
    for part, chunk in scaled_chunks(X, columns):
        for target, source in zip(whole, chunk, strict=True):
            target[part] = source
    return whole


def columns_of_terms(starts: Ints, terms: Ints) -> Ints:
    """The design's columns that belong to any of `terms`, in order."""
    chosen = np.zeros(len(starts) - 1, bool)
    chosen[terms] = True
    return np.flatnonzero(np.repeat(chosen, np.diff(starts)))


class Additions(NamedTuple):
    """One model's fit, and the fit after adding each term to it alone.

    Entries are NaN for a term that is in the model already, or that would make it singular.
    """

    columns: int
    statistic: float
    then_statistics: Floats  # For each term.
    slopes: Floats  # For each column of the design,
    inflations: Floats  # with its variance inflation factor
    lengths: Floats  # and the length that it was divided by.
    gains: Floats | float = 0.0  # In each term's log evidence, beyond what the statistics tell.


def additions(regression: Regression, terms: Ints) -> Additions:
    """Fit the model with these `terms`, and all that have one more, in one pass over X."""
    X, starts = regression.X, regression.starts
    basis = np.linalg.qr(scaled(X, columns_of_terms(starts, terms)).vectors.T)[0]

    def residuals(vectors: Floats) -> Floats:
        rest: Floats = vectors - (vectors @ basis) @ basis.T
        return rest

    [response] = residuals(standardize(regression.y[:, None]).vectors)
    unexplained = float(response @ response)
    slopes, inflations, lengths = np.empty((3, X.shape[1]))
    for part, chunk in scaled_chunks(X, np.arange(X.shape[1])):
        rest = residuals(chunk.vectors)
        squares = np.einsum("ij,ij->i", rest, rest)
        inflations[part] = 1 / np.where(squares > SINGULAR, squares, np.nan)
        slopes[part], lengths[part] = rest @ response * inflations[part], chunk.lengths
    explained = (slopes**2 / inflations)[starts[:-1]]
    for term in np.flatnonzero(np.diff(starts) > 1):
        own = np.arange(starts[term], starts[term + 1])
        rest = residuals(scaled(X, own).vectors)
        values, axes = np.linalg.eigh(rest @ rest.T)
        inverse = axes / np.where(values > SINGULAR, values, np.nan) @ axes.T
        slopes[own], inflations[own] = inverse @ (rest @ response), inverse.diagonal()
        explained[term] = slopes[own] @ (rest @ response)
    after = np.maximum(unexplained - explained, 0)
    return Additions(basis.shape[1], unexplained, after, slopes, inflations, lengths)


class Batch(NamedTuple):
    """Fits of several models with equally many columns. The first axis is over the models."""

    weights: Floats
    members: Ints  # Positions among `Sample.columns`.
    roots: Floats  # Inverse Cholesky factors R, so that (X'X)^-1 = R'R.
    slopes: Floats
    statistics: Floats
    means: Floats  # The point at which the slopes add nothing to a prediction.
    levels: Floats  # The prediction there,
    variances: Floats  # and its variance, in units of the noise.


class Sample:
    """Weighted models with their own copy of the data that they use, for fitting them later."""

    shrinkage: Callable[..., evidence.Shrinkage] = staticmethod(evidence.shrinkage)

    def __init__(self, regression: Regression, models: Models) -> None:
        self.models, self.starts, self.rows = models, regression.starts, len(regression.y)
        self.columns = columns_of_terms(self.starts, models.terms.indices)
        self.predictors = scaled(regression.X, self.columns)
        self.response = standardize(regression.y[:, None])
        self.freedom: float = self.rows - 1

    def noise(self, s: Floats, statistics: Floats) -> Floats:
        """The squared scale of the noise, given each model's values s of the shrinkage."""
        variance: Floats = (1 - s + s * statistics[:, None]) / self.freedom
        return variance

    def batches(self, most: int, operations: float) -> Iterator[Batch]:
        """Fit about `most` models at most, and fewer where they would take more `operations`."""
        size = float(self.models.weights @ (self.models.terms @ np.diff(self.starts))) + 1
        cost = size**2 * (size + self.rows * (self._gram is None))
        terms, weights = thinned(self.models, int(min(most, max(256, operations / cost))))
        members = terms.astype(np.int8) @ self._columns_by_term()
        members.sort_indices()
        sizes = np.diff(members.indptr)
        for k in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == k)
            entries = max(k, 1) * (self.rows if self._gram is None else max(k, 1))
            step = max(1, min(_BATCH_MODELS, ENTRIES_AT_ONCE // entries))
            for models in np.split(alike, range(step, len(alike), step)):
                own = members.indices[members.indptr[models, None] + np.arange(k)]
                yield self._fitted(weights[models], own)

    def _fitted(self, weights: Floats, members: Ints) -> Batch:
        vectors, [response] = self.predictors.vectors, self.response.vectors
        roots = np.linalg.inv(np.linalg.cholesky(self._grams(members)))
        rotated = np.einsum("mij,mj->mi", roots, self._cross[members])
        slopes = np.einsum("mij,mi->mj", roots, rotated)
        unexplained = 1 - np.einsum("mi,mi->m", rotated, rotated)
        for m in np.flatnonzero(unexplained < _NEARLY_PERFECT):
            unexplained[m] = np.square(response - slopes[m] @ vectors[members[m]]).sum()
        centre = np.zeros_like(slopes), 0 * weights, np.full(len(weights), 1 + 1 / self.rows)
        return Batch(weights, members, roots, slopes, unexplained, *centre)

    @cached_property
    def _cross(self) -> Floats:
        return np.asarray(self.predictors.vectors @ self.response.vectors[0])

    @cached_property
    def _gram(self) -> Floats | None:
        vectors = self.predictors.vectors
        return vectors @ vectors.T if len(vectors) <= _MAX_GRAM_COLUMNS else None

    def _grams(self, members: Ints) -> Floats:
        if self._gram is not None:
            return self._gram[members[:, :, None], members[:, None, :]]
        vectors = self.predictors.vectors[members]
        return vectors @ vectors.transpose(0, 2, 1)

    def _columns_by_term(self) -> csr_array:
        count = len(self.columns)
        bounds = np.searchsorted(self.columns, self.starts)
        parts = np.ones(count, np.int8), np.arange(count), bounds
        return csr_array(parts, shape=(len(bounds) - 1, count))


def thinned(models: Models, most: int) -> Models:
    """About `most` models: the heavy ones as they are, and an evenly spaced sample of the rest."""
    shares = thinned_weights(models.weights, most)
    kept = np.flatnonzero(shares)
    return Models(models.terms[kept], shares[kept])


def thinned_weights(weights: Floats, most: int) -> Floats:
    """New `weights`, of which about `most` are not 0. If they are sorted, no term is favoured."""
    if len(weights) <= most:
        return weights
    light = weights < 1 / most
    totals = np.cumsum(weights * light)
    count = most - np.count_nonzero(~light)
    picks = np.searchsorted(totals, (np.arange(count) + 0.5) * totals[-1] / max(count, 1))
    shares: Floats = np.bincount(picks, minlength=len(weights)) * totals[-1] / max(count, 1)
    shares[~light] += weights[~light]
    return shares
