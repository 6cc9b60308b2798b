"""The lumped chain, which the block label follows under GP, and its relaxation time.

Its *flows* are the chances, at stationarity, of a step from one block to another. They form a
symmetric k by k matrix whose rows sum to the blocks' masses.
"""

import math

import numpy as np
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.partition.levels import levels_from
from blockmix._listed.partition.operator import Indices, rows_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import warn
from blockmix._runtime.jit import compiled

UNRESOLVED_GAP = 1e-14


def block_flows(chain: Chain, labels: Ints) -> Floats:
    """(k, k): the flows between the blocks."""
    flows = np.zeros((int(labels.max()) + 1,) * 2)
    _add_flows(*rows_of(chain.P), chain.pi, labels.astype(np.int16), flows)
    return (flows + flows.T) / 2


def lumped_time(chain: Chain, labels: Ints) -> float:
    """The relaxation time of GP, PG and GPG; infinite where the label alternates for ever."""
    flows = block_flows(chain, labels)
    gap = 0.0 if is_periodic(flows) else absolute_gap(flows, block_masses(chain.pi, labels))
    return 1 / gap if gap > 0 else math.inf


def warn_if_unresolved(gap: float) -> None:
    if gap < UNRESOLVED_GAP:
        warn("The spectral gap is at the limit of double precision: the time may be longer still.")


def is_periodic(matrix: Floats | sparse.csr_array) -> bool:
    """Whether a connected reversible chain has the eigenvalue -1, which its pattern decides."""
    if matrix.diagonal().any():
        return False
    graph = sparse.csr_array(matrix)
    odd = levels_from(graph, 0) % 2
    return not np.any(np.repeat(odd, np.diff(graph.indptr)) == odd[graph.indices])


def absolute_gap(flows: Floats, masses: Floats) -> float:
    """1 - the largest modulus among the eigenvalues after the first."""
    if len(masses) == 1:
        return 1.0
    root = np.sqrt(masses)
    with one_blas_thread():
        vectors = np.linalg.eigh(flows / root / root[:, None] - 3 * np.outer(root, root))[1]
    low, high = vectors[:, 1], vectors[:, -1]
    # As sums of squares, the gaps at +1 and -1 keep the digits that 1 - |eigenvalue| would lose.
    weights = np.sqrt(flows / 2)
    above = weights * (high / root - (high / root)[:, None])
    below = weights * (low / root + (low / root)[:, None])
    return float(min((above**2).sum(), (below**2).sum(), 1.0))


@compiled
def _add_flows(
    starts: Indices, columns: Indices, entries: Floats, pi: Floats, labels: Ints, flows: Floats
) -> None:
    for x in range(len(pi)):
        row = flows[labels[x]]
        for at in range(starts[x], starts[x + 1]):
            row[np.uint16(labels[columns[at]])] += pi[x] * entries[at]
