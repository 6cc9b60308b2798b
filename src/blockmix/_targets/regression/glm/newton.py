"""Maximum likelihood within one model, by Newton's method.

A model is *separated* if its likelihood has no maximum, because some fitted means tend to 0, or to
1. It keeps the supremum of its likelihood. All else comes from a fit to an adjusted response, in
which a row of leverage h gains h / 2 of an event and, if binomial, as much of a non-event. For one
factor that adds a half to each cell, as does Firth's (1993) estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused, hot
from blockmix._targets.regression.data.standardized import SINGULAR

# The rows of `Fit.rows`. START is the linear predictor to start from, and ETA the fitted one.
START, ETA, WEIGHT, RESIDUAL, _CHANGE, _WEIGHTED, _ADJUSTED = range(7)
# The entries of `Fit.numbers`. HEIGHT is the log likelihood, less half the log of the intercept's
# information; WALD is the Wald statistic of all other coefficients.
HEIGHT, WALD, SEPARATED = range(3)

_MOST_ITERATIONS = 60
# Bounds on a step's change to any linear predictor. Below the first, the step surely gains
# likelihood. Below the second it is the last, for the error that it leaves is about its square.
_SAFE_STEP, _LAST_STEP = 0.5, 1e-4
_FACTORS_PER_LOG = 1000  # A product of so many numbers up to 2 cannot overflow.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


class Data(NamedTuple):
    """Centred `columns` of unit length, one in each row, and last the intercept's column of 1s."""

    columns: Floats
    y: Floats
    binomial: bool


class Fit(NamedTuple):
    """Work space, which holds the latest fit. The first of its `members` is the intercept."""

    members: Ints
    coefficients: Floats
    step: Floats
    factor: Floats  # The lower Cholesky factor of the information.
    basis: Floats  # See `orthonormalize`.
    rows: Floats
    numbers: Floats


def data_of(vectors: Floats, y: Floats, family: str) -> Data:
    """Add the intercept to standardised columns."""
    columns = np.ones((len(vectors) + 1, len(y)))
    columns[:-1] = vectors
    return Data(columns, np.array(y, float), family == "binomial")


def new_fit(data: Data) -> Fit:
    """With room for any model that is not singular."""
    (count, rows), most = data.columns.shape, min(data.columns.shape)
    arrays = (np.zeros(shape) for shape in (most, most, (most, most), (most, rows), (7, rows), 3))
    return Fit(np.full(count, count - 1), *arrays)


@hot
def fit_model(data: Data, fit: Fit, k: int) -> bool:
    """Fit the first k members, unless they are singular. `START` affects only the round-off."""
    if k > len(fit.step):
        return False
    rows, adjusted = fit.rows, fit.rows[_ADJUSTED]
    height, converged = _maximize(data, fit, k, data.y, True)
    fit.numbers[SEPARATED] = not converged
    if not converged:
        rows[WEIGHT] = 1.0
        if not orthonormalize(data, fit, k):
            return False
        for i in range(len(adjusted)):
            leverage = dot(fit.basis[:k, i], fit.basis[:k, i])
            adjusted[i] = (data.y[i] + leverage / 2) / (1 + leverage * data.binomial)
        if not _maximize(data, fit, k, adjusted, False)[1]:
            return False
    information = rows[WEIGHT].sum()
    mean, wald = dot(rows[WEIGHT], rows[ETA]) / information, 0.0
    for i in range(len(adjusted)):
        wald += rows[WEIGHT, i] * (rows[ETA, i] - mean) ** 2
    fit.numbers[HEIGHT], fit.numbers[WALD] = height - math.log(information) / 2, wald
    return True


@hot
def _maximize(data: Data, fit: Fit, k: int, y: Floats, observed: bool) -> tuple[float, bool]:
    """The greatest log likelihood that was reached, and whether it is a maximum."""
    eta, height, mean = fit.rows[ETA], -math.inf, y.mean()
    level = math.log(mean / (1 - mean) if data.binomial else mean)
    # One step of weighted least squares carries a linear predictor over to other columns.
    _evaluate(data, fit, y, fit.rows[START])
    for i in range(len(y)):
        fit.rows[RESIDUAL, i] += fit.rows[WEIGHT, i] * fit.rows[START, i]
    fit.coefficients[:k], eta[:] = 0.0, 0.0
    if _direction(data, fit, k) < math.inf:
        height = _advance(data, fit, k, y, 1.0)
    # If that is worse than the intercept alone, start from there.
    if not height > len(y) * (mean * level + (math.log1p(-mean) if data.binomial else -mean)):
        fit.coefficients[0], fit.coefficients[1:k], eta[:] = level, 0.0, level
        height = _evaluate(data, fit, y, eta)
    for _ in range(_MOST_ITERATIONS):
        if observed and data.binomial and _classifies(eta, y):
            return 0.0, False
        size, share = _direction(data, fit, k), 1.0
        if size == math.inf:
            break
        before, height = height, _advance(data, fit, k, y, 1.0)
        if size < _LAST_STEP:
            return height, True
        while not height >= before and share * size > _SAFE_STEP:
            share /= 2
            height = _advance(data, fit, k, y, -share)
    return height, False


@fused
def _classifies(eta: Floats, y: Floats) -> bool:
    """Whether the sign of `eta` tells every row's response, which proves separation."""
    for i in range(len(y)):  # noqa: SIM110
        if (2 * y[i] - 1) * eta[i] < _LAST_STEP:
            return False
    return True


@hot
def _evaluate(data: Data, fit: Fit, y: Floats, eta: Floats) -> float:
    """The log likelihood at `eta`, up to a constant. It fills the weights and residuals."""
    weights, residuals, height = fit.rows[WEIGHT], fit.rows[RESIDUAL], dot(y, eta)
    if not data.binomial:
        for i in range(len(y)):
            weights[i] = math.exp(eta[i])
            residuals[i], height = y[i] - weights[i], height - weights[i]
        return height
    for first in range(0, len(y), _FACTORS_PER_LOG):
        product = 1.0
        for i in range(np.uint64(first), np.uint64(min(first + _FACTORS_PER_LOG, len(y)))):
            odds = _decay(abs(eta[i]))
            lesser = odds / (1 + odds)
            weights[i] = lesser * (1 - lesser)
            residuals[i] = y[i] - (1 - lesser if eta[i] > 0 else lesser)
            height, product = height - max(eta[i], 0.0), product * (1 + odds)
        height -= math.log(product)
    return height


@fused
def _decay(x: float) -> float:
    """exp(-x) to 13 digits, or 1e-56 if it is less. Unlike `math.exp`, this vectorises."""
    series, root = 0.0, min(x, 128.0) / -256
    for coefficient in _TAYLOR:
        series = series * root + coefficient
    return series**256


@hot
def _advance(data: Data, fit: Fit, k: int, y: Floats, share: float) -> float:
    """Take this share of the step, and return the log likelihood."""
    for a in range(k):
        fit.coefficients[a] += share * fit.step[a]
    for i in range(len(y)):
        fit.rows[ETA, i] += share * fit.rows[_CHANGE, i]
    return _evaluate(data, fit, y, fit.rows[ETA])


@hot
def _direction(data: Data, fit: Fit, k: int) -> float:
    """Find Newton's step, and return its largest change to a linear predictor; inf if none."""
    if not _factorize(data, fit, k):
        return math.inf
    step, change, largest = fit.step, fit.rows[_CHANGE], 0.0
    for a in range(k):
        step[a] = dot(data.columns[fit.members[a]], fit.rows[RESIDUAL])
    _whiten(fit.factor, step, k)
    change[:] = 0.0
    for a in range(k - 1, -1, -1):
        step[a] = slope = step[a] / fit.factor[a, a]
        for b in range(a):
            step[b] -= fit.factor[a, b] * slope
        column = data.columns[fit.members[a]]
        for i in range(len(change)):
            change[i] += slope * column[i]
    for value in change:
        largest = max(largest, abs(value))
    return largest


@hot
def _factorize(data: Data, fit: Fit, k: int) -> bool:
    """Fill `fit.factor` for the present weights, unless the information is singular."""
    weights, weighted, factor = fit.rows[WEIGHT], fit.rows[_WEIGHTED], fit.factor
    least = SINGULAR * weights.mean()
    for a in range(k):
        column = data.columns[fit.members[a]]
        for i in range(len(weights)):
            weighted[i] = weights[i] * column[i]
        for b in range(a + 1):
            factor[a, b] = dot(weighted, data.columns[fit.members[b]])
        pivot = factor[a, a] - _whiten(factor, factor[a], a)
        if not pivot > least:
            return False
        factor[a, a] = math.sqrt(pivot)
    return True


@hot
def orthonormalize(data: Data, fit: Fit, k: int) -> bool:
    """Fill `fit.basis` with the members' span, orthonormal under the weights, unless singular."""
    regular = _factorize(data, fit, k)
    for a in range(k):
        vector, column, scale = fit.basis[a], data.columns[fit.members[a]], 1 / fit.factor[a, a]
        for i in range(len(vector)):
            vector[i] = column[i] * scale
        for b in range(a):
            loading = fit.factor[a, b] * scale
            for i in range(len(vector)):
                vector[i] -= loading * fit.basis[b, i]
    return regular


@fused
def _whiten(factor: Floats, vector: Floats, k: int) -> float:
    """Solve with the first k rows of a lower triangle, in place; return the squared length."""
    square = 0.0
    for a in range(k):
        rest = vector[a]
        for b in range(a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest / factor[a, a]
        square += vector[a] ** 2
    return square


@fused
def dot(left: Floats, right: Floats) -> float:
    """The inner product."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
