"""The paper's variable-selection data: pairs of near-identical proxies for hidden factors."""

from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats, Seed

_CORRELATION = 0.995
_EFFECTS = (1.45, -1.20, 1.00)
_NOISE = 0.85
_TEST_ROWS = 60


class ProxyData(NamedTuple):
    """Standardised predictors, the centred response, and test predictors on the same scale."""

    X: Floats
    y: Floats
    test: Floats


def proxy_pairs(rng: Seed, pairs: int = 6, rows: int = 80) -> ProxyData:
    """Draw a data set with `2 * pairs` predictors. Only the first three pairs carry signal."""
    source = np.random.default_rng(rng)
    factors = source.standard_normal((rows + _TEST_ROWS, pairs))
    noise = source.standard_normal((rows + _TEST_ROWS, 2 * pairs))
    raw = np.sqrt(_CORRELATION) * factors.repeat(2, axis=1) + np.sqrt(1 - _CORRELATION) * noise
    scaled = (raw - raw[:rows].mean(axis=0)) / raw[:rows].std(axis=0)
    y = factors[:rows, : len(_EFFECTS)] @ _EFFECTS + _NOISE * source.standard_normal(rows)
    return ProxyData(scaled[:rows], y - y.mean(), scaled[rows:])
