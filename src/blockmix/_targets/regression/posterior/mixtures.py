"""Quantiles of mixtures of Student t laws that share their degrees of freedom."""

import functools

import numpy as np
from scipy.special import stdtr, stdtrit

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot

# The distribution function is tabulated against t / (1 + |t|), which makes it 50 times as fast.
# Linear interpolation between this many knots is right to about 1e-9.
_INTERVALS = 2**16
_TOLERANCE = 1e-9
_MAX_ITERATIONS = 200


def quantile(
    share: float, weights: Floats, centres: Floats, scales: Floats, freedom: float
) -> float:
    """The point with `share` of the mixture below it. The `weights` need not add up to 1.

    >>> round(quantile(0.975, np.ones(1), np.zeros(1), np.ones(1), 10), 4)
    2.2281
    """
    own = centres + scales * stdtrit(freedom, share)
    weights = weights / weights.sum()
    # A component without spread becomes a very steep one.
    scales = np.maximum(scales, 1e-12 * scales.max() + 1e-300)
    start = float(weights @ own)
    arrays = weights, np.ascontiguousarray(centres), scales, _table(freedom)
    return _solve(share, start, float(own.min()), float(own.max()), *arrays)


@functools.lru_cache(maxsize=4)
def _table(freedom: float) -> Floats:
    knots = np.linspace(-1, 1, _INTERVALS + 1)[1:-1]
    return np.concatenate([[0.0], stdtr(freedom, knots / (1 - np.abs(knots))), [1.0]])


@hot
def _solve(
    share: float,
    x: float,
    low: float,
    high: float,
    weights: Floats,
    centres: Floats,
    scales: Floats,
    table: Floats,
) -> float:
    """Newton's method from x, with bisection whenever it would leave the bracket."""
    for _ in range(_MAX_ITERATIONS):
        below = density = 0.0
        for i in range(len(weights)):
            squeeze = 1 / (scales[i] + abs(x - centres[i]))
            place = ((x - centres[i]) * squeeze + 1) * (_INTERVALS / 2)
            knot = max(0, min(int(place), _INTERVALS - 1))
            rise = table[knot + 1] - table[knot]
            below += weights[i] * (table[knot] + (place - knot) * rise)
            density += weights[i] * rise * (scales[i] * squeeze) * squeeze
        if abs(below - share) <= _TOLERANCE * min(share, 1 - share):
            break
        low, high = (x, high) if below < share else (low, x)
        step = x - (below - share) / (density * (_INTERVALS / 2))
        x = step if low < step < high else (low + high) / 2
        if not low < x < high:
            break
    return x
