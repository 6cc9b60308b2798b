"""The stationary distribution of a chain that is not reversible.

The Grassmann-Taksar-Heyman elimination never subtracts, so light states keep their relative
accuracy. It runs inside the band of the reordered matrix. Where that band is too wide, the
chain is usually well connected, and iteration converges instead.
"""

import numpy as np
from scipy.sparse import csgraph

from blockmix._listed.chain.matrices import Matrix, entry_rows
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import require_memory
from blockmix._runtime.jit import compiled

_MOST_CELLS = 2**27
_CELLS_PER_CALL = 10**8
_ENTRIES_PER_SWEEP = 10**4
_SETTLED = 1e-13


def stationary_weights(P: Matrix, effort: float = 1e11) -> Floats | None:
    """Weights proportional to pi, or None if about `effort` operations do not find them."""
    count = P.shape[0]
    order = csgraph.reverse_cuthill_mckee(P)
    places = np.argsort(order)
    rows, columns = places[entry_rows(P)], places[P.indices]
    reach = int(np.abs(rows - columns).max())
    width = min(count, 2 * reach + 1)
    if count * width > _MOST_CELLS or count * reach**2 > effort:
        return _iterate(P, int(effort / 20 / max(P.nnz, _ENTRIES_PER_SWEEP)))
    require_memory(8 * count * width, "Finding pi", "Give pi, or use a larger machine.")
    # Entry (x, y) is at x * stride + y: rows overlap only where they are outside the band.
    stride = min(count, 2 * reach)
    band = np.zeros((count - 1) * stride + count)
    band[rows * stride + columns] = P.data
    chunk = max(1, _CELLS_PER_CALL // reach**2)
    with progress.stage("Finding pi", count) as advance:
        for last in range(count - 1, 0, -chunk):
            _eliminate(band, stride, reach, last, max(last - chunk, 0))
            advance(min(chunk, last))
    weights: Floats = _substitute(band, stride, reach, count)[places]
    return np.nan_to_num(weights, nan=0.0, posinf=0.0)


def _iterate(P: Matrix, sweeps: int) -> Floats | None:
    """Run the chain with its holding removed, until inflow matches outflow at every state."""
    moves = P.copy()
    moves.data[entry_rows(P) == P.indices] = 0
    leaving, arriving = moves.sum(axis=1), moves.T.tocsr()
    weights = np.ones(P.shape[0])
    with progress.stage("Finding pi"):
        for _ in range(sweeps):
            balanced = arriving @ weights / leaving
            if (np.abs(balanced - weights) <= _SETTLED * weights).all():
                return weights
            # A partial step damps the oscillation of a periodic chain.
            weights = 0.25 * weights + 0.75 * balanced
    return None


@compiled
def _eliminate(band: Floats, stride: int, reach: int, last: int, stop: int) -> None:
    for state in range(last, stop, -1):
        first = max(0, state - reach)
        exits = band[state * stride + first : state * stride + state]
        leaving = exits.sum()
        for other in range(first, state):
            share = band[other * stride + state] / leaving
            band[other * stride + state] = share
            if share != 0:
                row = band[other * stride + first : other * stride + state]
                for target in range(len(row)):
                    row[target] += share * exits[target]


@compiled
def _substitute(band: Floats, stride: int, reach: int, count: int) -> Floats:
    weights = np.zeros(count)
    weights[0] = 1.0
    for state in range(1, count):
        for other in range(max(0, state - reach), state):
            weights[state] += weights[other] * band[other * stride + state]
    return weights
