"""Estimates of the same figures by different methods, and their best blend."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats

MAX_DEVIATIONS = 4.0  # Standard errors by which estimates may differ by chance.
_MIN_SHARE = 0.05


class Finding(NamedTuple):
    """`doubts` say why the `variances` may be too small. It took so much `work`."""

    values: Floats
    variances: Floats
    doubts: tuple[Doubt, ...]
    work: float

    @property
    def variance(self) -> float:
        return float(self.variances.mean()) + 1e-300

    @property
    def error(self) -> float:
        """The largest standard error."""
        return math.sqrt(self.variances.max())

    def no_surer_than(self, error: float) -> "Finding":
        return self._replace(variances=np.maximum(self.variances, error**2))

    def forecast(self, operations: float, power: float = 1.0) -> float:
        """The variance after so much more work, if it falls with this power of the work."""
        return float(self.variance * (self.work / (self.work + operations)) ** power)


def pooled(findings: Sequence[Finding]) -> tuple[Finding, Floats]:
    """The blend of independent findings, and each one's share in it.

    Those with doubts count only if all have some. A share is the same for all figures, since a
    figure's own estimated variance is correlated with its error.
    """
    trusted = np.array([not one.doubts for one in findings])
    shares = (trusted | ~trusted.any()) / np.array([one.variance for one in findings])
    shares[shares < _MIN_SHARE * shares.max()] = 0
    shares /= shares.sum()
    used = [one for one, share in zip(findings, shares, strict=True) if share]
    values, variances = (
        np.array([one.values for one in used]),
        np.array([one.variances for one in used]),
    )
    mean = shares[shares > 0] @ values
    # Where they differ by more than chance allows, nobody knows which is right.
    spread = shares[shares > 0] @ (values - mean) ** 2
    variance = shares[shares > 0] ** 2 @ variances
    variance = np.where(spread > MAX_DEVIATIONS**2 * variance, spread, variance)
    doubts = tuple(dict.fromkeys(doubt for one in used for doubt in one.doubts))
    return Finding(mean, variance, doubts, sum(one.work for one in used)), shares
