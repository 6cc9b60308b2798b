"""Breadth-first levels of a chain's graph: each state's number of moves from a first state."""

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.operator import Indices, per_chain, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._runtime.arrays import Ints
from blockmix._runtime.jit import compiled


def levels_from(matrix: sparse.csr_array, first: int) -> Ints:
    """The levels in a connected graph."""
    return _search(*rows_of(matrix)[:2], first)


@per_chain
def levels_of(chain: Chain) -> Ints:
    """The levels from a state at the rim, where they are thinnest."""
    return levels_from(chain.P, int(levels_from(chain.P, 0).argmax()))


@compiled
def _search(starts: Indices, columns: Indices, first: int) -> Ints:
    levels, queue = np.full(len(starts) - 1, -1, np.int32), np.empty(len(starts) - 1, np.uint32)
    levels[first], queue[0], served, waiting = 0, first, 0, 1
    while served < waiting:
        x = queue[served]
        served += 1
        for y in columns[starts[x] : starts[x + np.uint32(1)]]:
            if levels[y] < 0:
                levels[y], queue[waiting] = levels[x] + 1, y
                waiting += 1
    return levels
