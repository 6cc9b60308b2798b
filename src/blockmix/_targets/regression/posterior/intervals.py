"""Standard deviations and intervals, for coefficients and for new responses.

Given a model and its shrinkage s, on standardised data, both are Student t on n - 1 degrees of
freedom. With v = (1 - s R^2) / (n - 1) and least-squares coefficients b, the centre and the squared
scale are

    s b_j     and   v s (X'X)^-1_jj                 for coefficient j,
    s x'b     and   v (1 + 1/n + s x'(X'X)^-1 x)    for the response at x.

Over all models each is a mixture of those, and a coefficient is also 0 in every model without it.
A generalised linear model's are the same with v = 1, weighted rows and infinite freedom.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.regression.posterior.evidence import Shrinkage
from blockmix._targets.regression.posterior.fits import Additions, Batch, Sample
from blockmix._targets.regression.posterior.mixtures import quantile

_GAUSS_NODES = 4
COEFFICIENT_MODELS = 2**16
_PREDICTION_MODELS = 2**12
_MAX_OPERATIONS = 2e9
_ROWS_AT_ONCE = 256


class _Components(NamedTuple):
    """Student t laws, each of the coefficient of one of the design's columns."""

    columns: Ints
    weights: Floats
    centres: Floats
    scales: Floats


class Uncertainty:
    """Worked out on first use. `pip` has an entry for each column of the design."""

    def __init__(self, sample: Sample, nearby: Additions, g: float | str, pip: Floats) -> None:
        self._sample, self._nearby, self._g, self._pip = sample, nearby, g, pip
        self._units = sample.response.lengths[0] / nearby.lengths

    def spreads(self) -> Floats:
        """The standard deviation of each column of the design."""
        spreads: Floats = self._nearby.lengths / np.sqrt(self._sample.rows - 1)
        return spreads

    def means(self) -> Floats:
        """Of each coefficient."""
        columns, weights, centres, _ = self._components
        given = np.bincount(columns, weights * centres, len(self._pip))
        return np.asarray(self._pip * given * self._units)

    def standard_deviations(self) -> Floats:
        """Of each coefficient. With only 3 rows they are infinite."""
        (columns, weights, centres, scales), pip = self._components, self._pip
        freedom = self._sample.freedom
        if freedom <= 2:
            return np.where(pip > 0, np.inf, 0.0)
        means = np.bincount(columns, weights * centres, len(pip))
        squares = (centres - means[columns]) ** 2 + scales**2 / (1 - 2 / freedom)
        within = np.bincount(columns, weights * squares, len(pip))
        deviations: Floats = np.sqrt(pip * (within + (1 - pip) * means**2)) * self._units
        return deviations

    def coefficient_quantiles(self, share: float) -> Floats:
        """The point with `share` of each coefficient's posterior below it."""
        columns, *laws = self._components
        bounds = np.searchsorted(columns, np.arange(len(self._pip) + 1))
        points, freedom = np.zeros(len(self._pip)), self._sample.freedom
        for j in np.flatnonzero((self._pip > min(share, 1 - share)) & (np.diff(bounds) > 0)):
            weights, centres, scales = (law[bounds[j] : bounds[j + 1]] for law in laws)
            # The mass at 0 lies either wholly above the point, or wholly below it, or on it.
            if (if_negative := share / self._pip[j]) < 1:
                points[j] = min(quantile(if_negative, weights, centres, scales, freedom), 0)
            if points[j] == 0 and (if_positive := 1 - (1 - share) / self._pip[j]) > 0:
                points[j] = max(quantile(if_positive, weights, centres, scales, freedom), 0)
        points *= self._units
        return points

    def predictive_quantiles(self, X: Floats, shares: tuple[float, ...]) -> Floats:
        """For each of `shares`, the quantile of a new response at each row of the design X."""
        sample, points = self._sample, np.empty((len(shares), len(X)))
        for row, mixture in enumerate(self._mixtures(X)):
            points[:, row] = [quantile(share, *mixture, sample.freedom) for share in shares]
        points *= sample.response.lengths
        return points + sample.response.means

    def _mixtures(
        self, X: Floats, most: int = _PREDICTION_MODELS
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The weights, centres and scales of the prediction at each row."""
        sample = self._sample
        _, means, lengths = sample.predictors
        with one_blas_thread():
            fits = list(self._fits(most))
            weights = np.concatenate([(b.weights[:, None] * s.weights).ravel() for b, s in fits])
            for first in range(0, len(X), _ROWS_AT_ONCE):
                rows = (X[first : first + _ROWS_AT_ONCE, sample.columns] - means) / lengths
                laws = np.concatenate([self._predictive(rows, *fit) for fit in fits], axis=2)
                for centres, scales in zip(*laws, strict=True):
                    checkpoint()
                    yield weights, centres, scales

    def _predictive(self, rows: Floats, batch: Batch, shrunk: Shrinkage) -> Floats:
        """Centres and scales, shaped (2, rows, components)."""
        s, x = shrunk.values, rows.T[batch.members] - batch.means[..., None]
        fitted = batch.levels[:, None] + s * np.einsum("mkr,mk->rm", x, batch.slopes)[..., None]
        leverage = np.square(batch.roots @ x).sum(axis=1).T[..., None]
        variances = self._sample.noise(s, batch.statistics) * (
            batch.variances[:, None] + s * leverage
        )
        return np.stack([fitted, np.sqrt(variances)]).reshape(2, len(rows), -1)

    def _fits(self, most: int) -> Iterator[tuple[Batch, Shrinkage]]:
        for batch in self._sample.batches(most, _MAX_OPERATIONS):
            checkpoint()
            yield batch, self._shrinkage(batch.members.shape[1], batch.statistics)

    def _shrinkage(self, columns: int | Ints, statistics: Floats) -> Shrinkage:
        return _gauss_rule(self._sample.shrinkage(self._g, self._sample.rows, columns, statistics))

    @cached_property
    def _components(self) -> _Components:
        """Sorted by column, with weights that add up to 1 for each."""
        sample, parts = self._sample, []
        with one_blas_thread():
            for batch, shrunk in self._fits(COEFFICIENT_MODELS):
                inflations = np.square(batch.roots).sum(axis=1)
                fit = batch.weights, batch.slopes, inflations, batch.statistics
                parts.append(self._laws(sample.columns[batch.members], *fit, shrunk))
        parts += self._unrecorded(np.concatenate([part.columns for part in parts]))
        columns, weights, centres, scales = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(columns, kind="stable")
        order = order[weights[order] > 0]
        columns, weights = columns[order], weights[order]
        weights /= np.bincount(columns, weights)[columns]
        return _Components(columns, weights, centres[order], scales[order])

    def _unrecorded(self, recorded: Ints) -> Iterator[_Components]:
        """A column too improbable to be in any model of the sample joins the best model."""
        nearby, widths = self._nearby, np.diff(self._sample.starts)
        wanted = (self._pip > 0) & np.isfinite(nearby.slopes)
        wanted[recorded] = False
        sizes = np.repeat(nearby.columns + widths, widths)
        statistics = np.repeat(nearby.then_statistics, widths)
        columns = np.flatnonzero(wanted)
        for first in range(0, len(columns), _PREDICTION_MODELS):
            own = columns[first : first + _PREDICTION_MODELS]
            fit = nearby.slopes[own, None], nearby.inflations[own, None], statistics[own]
            shrunk = self._shrinkage(sizes[own], statistics[own])
            yield self._laws(own[:, None], np.ones(len(own)), *fit, shrunk)

    def _laws(
        self,
        columns: Ints,
        weights: Floats,
        slopes: Floats,
        inflations: Floats,
        statistics: Floats,
        shrunk: Shrinkage,
    ) -> _Components:
        """A component for each model, each of its columns and each value of the shrinkage."""
        s = shrunk.values
        variances = (s * self._sample.noise(s, statistics))[:, None] * inflations[..., None]
        arrays = np.broadcast_arrays(
            columns[..., None],
            (weights[:, None] * shrunk.weights)[:, None],
            s[:, None] * slopes[..., None],
            np.sqrt(variances),
        )
        return _Components(*(array.ravel() for array in arrays))


def _gauss_rule(shrunk: Shrinkage) -> Shrinkage:
    """Gauss quadrature for each model's law of s: a few values with its first seven moments."""
    values, weights = shrunk
    if values.shape[1] <= _GAUSS_NODES:
        return shrunk
    # Lanczos's recurrence, on 1 - s because s crowds against 1.
    jacobi = np.zeros((len(values), _GAUSS_NODES, _GAUSS_NODES))
    previous, current, coupling = np.zeros_like(values), np.sqrt(weights), np.zeros(len(values))
    for i in range(_GAUSS_NODES):
        jacobi[:, i, i] = ((1 - values) * current**2).sum(axis=1)
        jacobi[:, i, max(i - 1, 0)] += coupling
        following = (1 - values - jacobi[:, i, i, None]) * current - coupling[:, None] * previous
        coupling = np.linalg.norm(following, axis=1)
        previous, current = current, following / np.maximum(coupling, 1e-300)[:, None]
    nodes, vectors = np.linalg.eigh(jacobi)
    return Shrinkage(np.clip(1 - nodes, 0, 1), vectors[:, 0] ** 2)
