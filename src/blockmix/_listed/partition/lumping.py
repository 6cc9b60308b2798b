"""G itself, the lumped chain that the block label follows under GP, and its relaxation time.

The lumped chain's *flows* are the chances, at stationarity, of a step from one block to another.
They form a symmetric k by k matrix whose rows sum to the blocks' masses.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.gap import dense_gap, is_periodic, sparse_gap
from blockmix._listed.algebra.operator import DENSE_STATES, Indices, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, block_members
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled


class Projection(NamedTuple):
    """G in symmetric form. `units` holds each block's vector sqrt(pi) 1_i, at length one."""

    labels: Indices
    units: Floats
    k: int

    @classmethod
    def of(cls, chain: Chain, labels: Ints) -> Self:
        masses = block_masses(chain.pi, labels)
        return cls(labels.astype(np.uint32), np.sqrt(chain.pi / masses[labels]), len(masses))

    def apply(self, vectors: Floats) -> Floats:
        """G times a vector, or times each column of a matrix."""
        columns = np.ascontiguousarray(vectors).reshape(len(vectors), -1)
        result = np.empty_like(columns)
        _project(*self, columns, result)
        return result.reshape(vectors.shape)


def lumped_chain(chain: Chain, labels: Ints) -> Chain:
    """The chain on labels, in the time and memory of P's entries."""
    masses = block_masses(chain.pi, labels)
    k, room = len(masses), min(chain.P.nnz, len(masses) ** 2)
    starts, columns, entries = np.zeros(k + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    blocks = (labels.astype(np.uint32), *block_members(labels), chain.pi / masses[labels])
    arguments = (*rows_of(chain.P), *blocks, starts, columns, entries)
    _lump(*arguments)
    matrix = sparse.csr_array((entries[: starts[-1]], columns[: starts[-1]], starts), shape=(k, k))
    matrix.sort_indices()
    return Chain._derived(matrix, masses)


def block_flows(chain: Chain, labels: Ints) -> Floats:
    """(k, k): the flows between a few blocks."""
    flows = np.zeros((int(labels.max()) + 1,) * 2)
    _add_flows(*rows_of(chain.P), chain.pi, labels.astype(np.int16), flows)
    return (flows + flows.T) / 2


def lumped_time(chain: Chain, labels: Ints) -> float:
    """The relaxation time of GP, PG and GPG; infinite where the label alternates for ever."""
    if labels.max() < DENSE_STATES:
        flows = block_flows(chain, labels)
        gap = 0.0 if is_periodic(flows) else dense_gap(flows, block_masses(chain.pi, labels))
    else:
        lumped = lumped_chain(chain, labels)
        gap = 0.0 if is_periodic(lumped.P) else sparse_gap(lumped)
    return 1 / gap if gap > 0 else math.inf


@compiled
def _project(labels: Indices, units: Floats, k: int, vectors: Floats, result: Floats) -> None:
    sums = np.zeros((k, vectors.shape[1]))
    for x in range(len(labels)):
        for column in range(vectors.shape[1]):
            sums[labels[x], column] += units[x] * vectors[x, column]
    for x in range(len(labels)):
        for column in range(vectors.shape[1]):
            result[x, column] = units[x] * sums[labels[x], column]


@compiled
def _lump(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    labels: Indices,
    edges: Ints,
    members: Ints,
    shares: Floats,
    lumped_starts: Ints,
    lumped_columns: Ints,
    lumped_entries: Floats,
) -> None:
    places, stored = np.full(len(edges) - 1, -1, np.int32), 0
    for block in range(len(edges) - 1):
        for x in members[edges[block] : edges[block + 1]]:
            for at in range(starts[x], starts[x + 1]):
                other = labels[columns[at]]
                if places[other] < lumped_starts[block]:
                    places[other], lumped_columns[stored], lumped_entries[stored] = stored, other, 0
                    stored += 1
                lumped_entries[places[other]] += shares[x] * entries[at]
        lumped_starts[block + 1] = stored


@compiled
def _add_flows(
    starts: Indices, columns: Indices, entries: Floats, pi: Floats, labels: Ints, flows: Floats
) -> None:
    for x in range(len(pi)):
        row = flows[labels[x]]
        for at in range(starts[x], starts[x + 1]):
            row[np.uint16(labels[columns[at]])] += pi[x] * entries[at]
