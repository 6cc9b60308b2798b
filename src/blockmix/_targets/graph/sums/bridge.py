"""ln Z from draws of two laws: one that is normalised, and the target (Bennett, 1976)."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.pooling import Finding

MAX_LOG_Z_ERROR = 0.2  # A larger standard error rests on too few draws to be trusted.
_POOR_OVERLAP = Doubt(
    "The estimate of ln Z rests on a few draws, so it may be off by more than its standard error. "
    "Its lower bound holds. Raise seconds or largest_table."
)


def bridge_finding(log_z: float, variance: float, work: float) -> Finding | None:
    """With a doubt if the variance is large, and None if it is infinite."""
    doubts = (_POOR_OVERLAP,) * bool(variance > MAX_LOG_Z_ERROR**2)
    finding = Finding(np.array([log_z]), np.array([variance]), doubts, work)
    return finding if variance < math.inf else None


def pooled_bridges(bridges: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean of estimates that should be ever better. None counts as better than a later one."""
    values, variances = np.transpose(bridges)
    fair = np.maximum.accumulate(variances[::-1])[::-1]
    if fair[-1] > MAX_LOG_Z_ERROR**2:  # Such errors are partly bias, which does not average out.
        return bridges[-1]
    shares = fair[-1] / fair / (fair[-1] / fair).sum()
    return float(shares @ values), float(1 / (1 / fair).sum())


def bridged(forward: Floats, log_count: float, backward: Floats) -> tuple[float, float]:
    """ln Z and its variance, from log ratios of the target's weight to the other's probability.

    `forward` are those of independent draws of the other law, exp(`log_count`) in all. `backward`
    are those of the target's draws, in nearly independent rows. Draws in a region that is left out
    are missing from the first, and infinite in the second.
    """
    ups, downs = forward[forward > -math.inf], backward[backward < math.inf]
    if not len(ups) or not len(downs):
        return 0.0, math.inf
    offset = math.log(backward.size) - log_count

    def imbalance(log_z: float) -> float:
        sides = log_expit(ups + offset - log_z), log_expit(log_z - offset - downs)
        return float(logsumexp(sides[0]) - logsumexp(sides[1]))

    ends = np.append(ups, downs) + offset
    log_z = float(brentq(imbalance, ends.min() - 50, ends.max() + 50))
    overlap = float(logsumexp(log_expit(ups + offset - log_z)))  # In draws.
    shares = np.exp(log_expit(ups + offset - log_z) - overlap)
    rows = np.exp(log_expit(log_z - offset - backward) - overlap).sum(axis=1)
    variance = max(shares @ shares - math.exp(-log_count), 0.0) + len(rows) * rows.var(ddof=1)
    # Where the laws hardly overlap, all we know is that one side is likely low and the other high.
    gap = downs.mean() - (logsumexp(ups) - log_count)
    return log_z, float(1e-300 + variance + (gap / 2) ** 2 * math.exp(-2 * math.exp(overlap)))
