"""Zellner's g-prior: the evidence for a linear model, and how far it shrinks the coefficients.

Take a model with k columns besides the intercept, fitted to n rows, that leaves a share
u = 1 - R^2 of the variance unexplained. Its Bayes factor against the intercept alone is

    B(g) = (1 + g)^((n - 1 - k) / 2) (1 + g u)^(-(n - 1) / 2).

Given g, with shrinkage s = g / (1 + g) and centred data, the coefficients are multivariate t on
n - 1 degrees of freedom, centred on s times least squares, with the scale matrix
s (1 - s R^2) y'y / (n - 1) (X'X)^-1.

In place of a number, g may name a prior of Liang and others (2008). "zellner-siow" is inverse
gamma(1/2, n/2), "hyper-g/n" has the density (1 + g/n)^(-3/2) / 2n, and "empirical" gives each model
the g that maximises its B(g). Arguments `columns` (k) and `unexplained` (u) broadcast.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._engine.core.dispatch import either_way
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, hot

PRIORS_ON_G = ("zellner-siow", "hyper-g/n", "empirical")
_ZELLNER_SIOW, _HYPER_G, _EMPIRICAL, _FIXED = range(4)
# Beyond this, 1 / g is lost in the round-off of 1 - R^2.
MAX_G = 1e15
# Without a fixed g, the evidence for a perfect fit is infinite. No fit counts as better than this.
MIN_UNEXPLAINED = 1e-15

NODES, _BISECTIONS = 96, 15
_MAX_LOG_DROP = 25.0  # The integrand is cut off this many log units below its peak.
_MIN_LOG_G, _MAX_LOG_G = -60.0, 110.0


class Shrinkage(NamedTuple):
    """The posterior of g / (1 + g), as `values` with `weights` along a last axis.

    That axis has length 1 unless g is integrated out.
    """

    values: Floats
    weights: Floats


class GPrior(NamedTuple):
    """The prior on g, for compiled code."""

    kind: int
    rows: int
    g: float  # If it is fixed,
    log_size: float  # and then log(1 + g).


def g_prior(g: float | str, rows: int) -> GPrior:
    """`g` is a number or one of `PRIORS_ON_G`."""
    if isinstance(g, str):
        return GPrior(PRIORS_ON_G.index(g), rows, 0.0, 0.0)
    return GPrior(_FIXED, rows, float(g), math.log1p(g))


def is_integrated(prior: GPrior) -> bool:
    """Whether g has a prior of its own."""
    return prior.kind < _EMPIRICAL


def log_evidence(g: float | str, rows: int, columns: ArrayLike, unexplained: ArrayLike) -> Floats:
    """The log Bayes factor against the intercept alone.

    Examples
    --------
    >>> log_evidence(3.0, 4, [0, 1], [1.0, 0.0]).round(4)
    array([0.    , 1.3863])
    """
    return _by_quadrature(g_prior(g, rows), columns, unexplained)[0]


def shrinkage(g: float | str, rows: int, columns: ArrayLike, unexplained: ArrayLike) -> Shrinkage:
    """The posterior of g / (1 + g) within a model.

    Examples
    --------
    >>> values, weights = shrinkage("zellner-siow", 50, 2, 0.3)
    >>> round(float(values @ weights), 2)
    0.98
    """
    return _by_quadrature(g_prior(g, rows), columns, unexplained)[1]


def _by_quadrature(
    prior: GPrior, columns: ArrayLike, unexplained: ArrayLike
) -> tuple[Floats, Shrinkage]:
    k, u = np.broadcast_arrays(np.asarray(columns, np.int64), np.asarray(unexplained, float))
    u = np.clip(u, 0 if prior.kind == _FIXED else MIN_UNEXPLAINED, 1)
    if not is_integrated(prior):
        g = np.full(k.shape, prior.g) if prior.kind == _FIXED else _best_g(prior.rows, k, u)
        logs = log_factor(prior.rows, k, u, g, np.log1p(g))
        return np.asarray(logs), Shrinkage((g / (1 + g))[..., None], np.ones((*k.shape, 1)))
    logs, nodes = np.empty(k.size), np.empty((2, k.size, NODES))
    _integrate_each(prior, k.flatten(), u.flatten(), logs, nodes[0], nodes[1])
    nodes[0] /= 1 + nodes[0]
    return logs.reshape(k.shape), Shrinkage(*nodes.reshape(2, *k.shape, NODES))


@either_way
def log_factor(rows: int, k: Any, u: Any, g: Any, log_size: Any) -> Any:
    """log B(g), given log(1 + g), for numbers or arrays."""
    return 0.5 * ((rows - 1 - k) * log_size - (rows - 1) * np.log(1 + g * u))


@either_way
def _best_g(rows: int, k: Any, u: Any) -> Any:
    """The F statistic less 1, but at least 0."""
    return np.maximum((1 - u) / u * (rows - 1 - k) / np.maximum(k, 1) - 1, 0.0) * (k > 0)


@either_way
def log_density(prior: GPrior, log_g: Any) -> Any:
    """The log of the prior density of log g, for a number or an array."""
    g, rows = np.exp(log_g), prior.rows
    if prior.kind == _ZELLNER_SIOW:
        return (math.log(rows / (2 * math.pi)) - log_g - rows / g) / 2
    return log_g - math.log(2 * rows) - 1.5 * np.log1p(g / rows)


@hot
def _log_integrand(prior: GPrior, k: int, u: float, log_g: float) -> float:
    """The log of B(g) times the prior density of log g."""
    g = math.exp(log_g)
    return float(log_density(prior, log_g) + log_factor(prior.rows, k, u, g, math.log1p(g)))


@hot
def integrate(prior: GPrior, k: int, u: float, values: Floats, weights: Floats) -> float:
    """Return the log evidence, and write the posterior of g as `values` with `weights`.

    It is the trapezoidal rule in log g, where the integrand has one peak and is very smooth.
    """
    peak, stride = _MIN_LOG_G, _MAX_LOG_G - _MIN_LOG_G
    for _ in range(_BISECTIONS):
        stride /= 2
        at = peak + stride
        if _log_integrand(prior, k, u, at + 0.001) > _log_integrand(prior, k, u, at):
            peak = at
    top, low, high, stride = _log_integrand(prior, k, u, peak), peak, peak, 128.0
    for _ in range(_BISECTIONS):
        stride /= 2
        if _log_integrand(prior, k, u, low - stride) > top - _MAX_LOG_DROP:
            low -= stride
        if _log_integrand(prior, k, u, high + stride) > top - _MAX_LOG_DROP:
            high += stride
    spacing, mass = (high - low) / (NODES - 1), 0.0
    for node in range(NODES):
        log_g = low + node * spacing
        values[node] = math.exp(log_g)
        weights[node] = math.exp(_log_integrand(prior, k, u, log_g) - top)
        mass += weights[node]
    for node in range(NODES):
        weights[node] /= mass
    return top + math.log(mass * spacing)


@hot
def _integrate_each(
    prior: GPrior, k: np.ndarray, u: Floats, logs: Floats, values: Floats, weights: Floats
) -> None:
    for i in range(len(k)):
        logs[i] = integrate(prior, k[i], u[i], values[i], weights[i])


# Where g is integrated out, a chain interpolates: the evidence is nearly a parabola in
# sqrt(-log u), so four nearby points of a grid give it to about 1e-6. Each cell of the grid is
# worked out on first use, and kept in a row of a table: its key, four log evidences and four mean
# shrinkages. The last rows are work space for the quadrature.
_CELL = 12
_WORK_ROWS = 2 * NODES // _CELL


def new_table(prior: GPrior, cells: int = 2**12) -> Floats:
    """An empty table for `evidence_and_shrinkage`. `cells` is a power of two."""
    return np.zeros((cells + _WORK_ROWS if is_integrated(prior) else 0) * _CELL)


@fused
def evidence_and_shrinkage(prior: GPrior, table: Floats, k: int, u: float) -> tuple[float, float]:
    """One model's `log_evidence`, and the mean of its `shrinkage`."""
    if prior.kind != _FIXED:
        return with_free_g(prior, table, k, u)
    return with_fixed_g(prior, k, u)


@fused
def with_fixed_g(prior: GPrior, k: int, u: float) -> tuple[float, float]:
    """`evidence_and_shrinkage`, if g is a number."""
    g = prior.g
    return log_factor(prior.rows, k, max(u, 0.0), g, prior.log_size), g / (1 + g)


@hot
def with_free_g(prior: GPrior, table: Floats, k: int, u: float) -> tuple[float, float]:
    """`evidence_and_shrinkage`, if g is no number."""
    u = min(max(u, MIN_UNEXPLAINED), 1.0)
    if prior.kind == _EMPIRICAL:
        g = _best_g(prior.rows, k, u)
        return log_factor(prior.rows, k, u, g, math.log(1 + g)), g / (1 + g)
    density, work = 64 + 16 * math.sqrt(prior.rows), len(table) - 2 * NODES
    x = density * math.sqrt(-math.log(u))
    cell = int(x)
    key, row = cell + 1 + (k << 26), ((cell + 397 * k) & (work // _CELL - 1)) * _CELL
    if table[row] != key:
        table[row] = key
        values, weights = table[work : work + NODES], table[work + NODES :]
        for point in range(4):
            there = math.exp(-(((cell + point - 1) / density) ** 2))
            table[row + 1 + point] = integrate(prior, k, there, values, weights)
            table[row + 5 + point] = 0.0
            for node in range(NODES):
                table[row + 5 + point] += values[node] / (1 + values[node]) * weights[node]
    return _cubic(table, row + 1, x - cell), _cubic(table, row + 5, x - cell)


@fused
def _cubic(table: Floats, at: int, x: float) -> float:
    """The polynomial through the four entries from `at` on, which stand for x = -1, 0, 1 and 2."""
    a, b, c, d = table[at], table[at + 1], table[at + 2], table[at + 3]
    bend = (2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d)
    return float(b + x * (c - b) + x * (x - 1) / 6 * bend)
