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

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Floats

PRIORS_ON_G = ("zellner-siow", "hyper-g/n", "empirical")
# Beyond this, 1 / g is lost in the round-off of 1 - R^2.
LARGEST_G = 1e15
# Without a fixed g, the evidence for a perfect fit is infinite. No fit counts as better than this.
LEAST_UNEXPLAINED = 1e-15

_NODES = 96
_NEGLIGIBLE = 25.0  # The integrand is cut off this many log units below its peak.
_LOG_G_RANGE = (-60.0, 110.0)


class Shrinkage(NamedTuple):
    """The posterior of g / (1 + g), as `values` with `weights` along a last axis.

    That axis has length 1 unless g is integrated out.
    """

    values: Floats
    weights: Floats


def log_evidence(g: float | str, rows: int, columns: ArrayLike, unexplained: ArrayLike) -> Floats:
    """The log Bayes factor against the intercept alone.

    Examples
    --------
    >>> log_evidence(3.0, 4, [0, 1], [1.0, 0.0]).round(4)
    array([0.    , 1.3863])
    """
    return _over_g(g, rows, columns, unexplained)[0]


def shrinkage(g: float | str, rows: int, columns: ArrayLike, unexplained: ArrayLike) -> Shrinkage:
    """The posterior of g / (1 + g) within a model.

    Examples
    --------
    >>> values, weights = shrinkage("zellner-siow", 50, 2, 0.3)
    >>> round(float(values @ weights), 2)
    0.98
    """
    _, values, weights = _over_g(g, rows, columns, unexplained)
    return Shrinkage(values / (1 + values), weights)


def _log_factor(g: Floats, rows: int, k: Floats, u: Floats) -> Floats:
    factor: Floats = (rows - 1 - k) / 2 * np.log1p(g) - (rows - 1) / 2 * np.log1p(g * u)
    return factor


def _over_g(
    g: float | str, rows: int, columns: ArrayLike, unexplained: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """The log evidence, and the values of g with their posterior weights."""
    k, u = np.broadcast_arrays(np.asarray(columns, float), np.asarray(unexplained, float))
    k, u = k[..., None], np.clip(u, LEAST_UNEXPLAINED if isinstance(g, str) else 0, 1)[..., None]
    if not isinstance(g, str):
        values = np.full(k.shape, float(g))
    elif g == "empirical":
        values = np.maximum((1 - u) / u * (rows - 1 - k) / np.maximum(k, 1) - 1, 0) * (k > 0)
    else:
        return _integrated(g, rows, k, u)
    return _log_factor(values, rows, k, u)[..., 0], values, np.ones(k.shape)


def _integrated(prior: str, rows: int, k: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The trapezoidal rule in log g, where the integrand has one peak and is very smooth."""

    def height(log_g: Floats) -> Floats:
        g = np.exp(log_g)
        if prior == "zellner-siow":
            density = (np.log(rows / (2 * np.pi)) - log_g - rows / g) / 2
        else:
            density = log_g - np.log(2 * rows) - 1.5 * np.log1p(g / rows)
        total: Floats = density + _log_factor(g, rows, k, u)
        return total

    least, most = (np.full(k.shape, end) for end in _LOG_G_RANGE)
    peak = _crossing(lambda t: height(t + 1e-3) > height(t), least, most)
    top = height(peak)
    low = _crossing(lambda t: height(t) < top - _NEGLIGIBLE, least, peak)
    high = _crossing(lambda t: height(t) > top - _NEGLIGIBLE, peak, most)
    spacing = (high - low) / (_NODES - 1)
    nodes = low + spacing * np.arange(_NODES)
    weights = np.exp(height(nodes) - top)
    total = weights.sum(axis=-1, keepdims=True)
    return (top + np.log(total * spacing))[..., 0], np.exp(nodes), weights / total


def _crossing(holds: Callable[[Floats], np.ndarray], low: Floats, high: Floats) -> Floats:
    """Where `holds` stops being true, by bisection."""
    for _ in range(14):
        middle = (low + high) / 2
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
