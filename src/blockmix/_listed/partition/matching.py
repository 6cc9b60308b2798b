"""The heaviest matching in a sparse bipartite graph, by shortest augmenting paths.

SciPy's sparse solver resets every column for each path, so its time is quadratic in their number.
"""

import heapq

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.operator import Indices, rows_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled


def heaviest_matching(weights: sparse.csr_array) -> Ints:
    """The column for each row. One beyond the matrix means that the row has none."""
    # A column of its own, at no gain, lets every row be matched and ends most searches early.
    spare = sparse.eye_array(weights.shape[0], format="csr")
    costs = sparse.hstack([-weights, spare], format="csr")
    costs.data[costs.indices >= weights.shape[1]] = 0.0
    return _assign(*rows_of(costs), costs.shape[1])


@compiled
def _assign(starts: Indices, columns: Indices, costs: Floats, width: int) -> Ints:
    """Jonker and Volgenant's method: Dijkstra's search from each row, on costs less `prices`."""
    chosen, paid = np.full(len(starts) - 1, -1), np.zeros(len(starts) - 1)
    owners, prices, distances = np.full(width, -1), np.zeros(width), np.zeros(width)
    seen, settled = np.full(width, -1), np.full(width, -1)
    from_row, from_cost = np.zeros(width, np.int64), np.zeros(width)
    for source in range(len(chosen)):
        heap, passed = [(np.inf, True, -1)], []
        row, base = source, 0.0
        while row >= 0:
            for at in range(starts[row], starts[row + 1]):
                j = np.int64(columns[at])
                distance = base + costs[at] - prices[j]
                if seen[j] != source or (settled[j] != source and distance < distances[j]):
                    seen[j], distances[j], from_row[j], from_cost[j] = (
                        source,
                        distance,
                        row,
                        costs[at],
                    )
                    heapq.heappush(heap, (distance, owners[j] >= 0, int(j)))  # Free ones first.
            column = heapq.heappop(heap)[2]
            while settled[column] == source:
                column = heapq.heappop(heap)[2]
            settled[column], row = source, owners[column]
            passed.append(column)
            base = distances[column] - (paid[row] - prices[column])
        for other in passed:
            prices[other] += distances[other] - distances[column]
        while column >= 0:
            row = owners[column] = from_row[column]
            paid[row] = from_cost[column]
            chosen[row], column = column, chosen[row]
    return chosen
