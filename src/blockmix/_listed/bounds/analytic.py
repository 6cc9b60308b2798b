"""Lower bounds on Tr(Q f(P)) that need no eigenvalue, and so hold at every size."""

import numpy as np

from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import SLACK
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._runtime.arrays import Floats

MARGIN = 1e-11  # For round-off in pi and in sums over the states, per block.

Limits = tuple[float, float] | None


def mass_range(limits: Limits) -> tuple[float, float]:
    """The masses that a block may have, with the slack that the band's own test allows."""
    return (max(limits[0] - SLACK, 0.0), limits[1] + SLACK) if limits else (0.0, 1 + SLACK)


def analytic_bound(chain: Chain, k: int, objective: TraceObjective, limits: Limits) -> float:
    """The best of Gershgorin's bound and the diagonal bound, carried through the filter."""
    operator = operator_of(chain)
    if k == 1:
        return 0.0
    diagonal = operator.holding if objective._power == 1 else operator.returning
    floor = operator.floor if objective._power == 1 else max(operator.floor, 0) ** 2
    local = max((k - 1) * floor, _diagonal_bound(chain.pi, diagonal, k, limits) - 1) - k * MARGIN
    if objective._power == 2:
        local = max(local, 0.0)
    if objective._local:
        return local
    # Jensen's inequality twice: over the k - 1 directions of Q, and at each state.
    overall = (k - 1) * float(objective._penalty(np.array([local / (k - 1)]))[0])
    statewise = _diagonal_bound(chain.pi, objective._penalty(diagonal * (1 - MARGIN)), k, limits)
    return max(overall, statewise - objective._peak * (1 + k * MARGIN))


def _diagonal_bound(pi: Floats, diagonal: Floats, k: int, limits: Limits) -> float:
    """A lower bound on Tr(G B), for any B >= 0 entry by entry with at least this diagonal.

    Dropping the off-diagonal terms leaves the sum of G(x, x) B(x, x). The G(x, x) sum to k, and
    each is pi(x) over its block's mass, so the least total fills the smallest B(x, x) first.
    """
    low, high = mass_range(limits)
    order = np.argsort(diagonal)
    least, most = pi[order] / high, pi[order] / np.maximum(pi[order], low)
    filled = np.searchsorted(np.cumsum(most - least), k - least.sum())
    # The dual form is a bound at any price, so round-off in choosing it costs no rigour.
    price = diagonal[order[min(filled, len(pi) - 1)]]
    excess = diagonal[order] - price
    return float(k * price + np.sum(np.where(excess > 0, least, most) * excess))
