"""The frozen plan: for each window, a partition of its patterns and their pilot frequencies.

A block of the whole space is a block of patterns on one window, with every other coordinate
fixed. Bit a of a pattern's number is the window's coordinate a.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._chain.chain import Chain
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._search.partition import partition
from blockmix._targets.density.windows import WIDTH, padded

MEMBERS = 4
# The share of each window's proposals that is uniform, for patterns that the pilot missed.
_SMOOTHING = 0.1


class Plan(NamedTuple):
    """A row for each window."""

    windows: Ints  # Padded with -1.
    widths: Ints
    bounds: Floats  # Pattern p is proposed by the uniform numbers in [bounds[p], bounds[p + 1]).
    mates: Ints  # The other members of each pattern's block; none for Metropolis-Hastings.


def plan_from(
    windows: Sequence[tuple[int, ...]],
    draws: NDArray[np.uint8],
    gibbs: bool,
    rng: np.random.Generator,
) -> Plan:
    """Fit the proposals to the pilot's `draws` and, for Gibbs updates, choose the blocks."""
    widths = np.array([len(window) for window in windows], np.int64)
    bounds = np.ones((len(windows), 2**WIDTH + 1))
    mates = np.zeros((len(windows), 2**WIDTH, MEMBERS - 1 if gibbs else 0), np.int64)
    for row, window in enumerate(windows):
        count = 2 ** len(window)
        seen = np.bincount(draws[:, window] @ (1 << np.arange(len(window))), minlength=count)
        frequencies = (1 - _SMOOTHING) * seen / seen.sum() + _SMOOTHING / count
        bounds[row, :count] = np.cumsum(frequencies) - frequencies
        if gibbs:
            for block in capped_blocks(frequencies, rng):
                mates[row, block] = [np.delete(block, place) for place in range(MEMBERS)]
    return Plan(padded(windows), widths, bounds, mates)


def capped_blocks(frequencies: Floats, rng: np.random.Generator) -> Ints:
    """Rows of `MEMBERS` patterns, chosen for the heat-bath chain that has these frequencies.

    The search knows no cap on members. So its blocks are cut into rows, heaviest patterns
    first, and exchanges between rows then lower the same objective F.
    """
    count = len(frequencies)
    if count == MEMBERS:
        return np.arange(count)[None]
    chain = _heat_bath(frequencies)
    # This band excludes nothing; one heavy block is welcome here.
    labels = partition(
        chain, count // MEMBERS, mass=(0, 1), method="spectral", starts=4, rng=rng
    ).labels
    order = np.lexsort((-frequencies, labels))
    P = chain.P.toarray()
    with one_blas_thread():
        return _exchanged(order.reshape(-1, MEMBERS), P.T @ (chain.pi[:, None] * P), chain.pi)


def _heat_bath(frequencies: Floats) -> Chain:
    count = len(frequencies)
    states = np.arange(count)[:, None]
    neighbours = states ^ (1 << np.arange(count.bit_length() - 1))
    moves = frequencies[neighbours] / (frequencies[neighbours] + frequencies[states])
    P = np.zeros((count, count))
    P[states, neighbours] = moves / neighbours.shape[1]
    np.fill_diagonal(P, 1 - P.sum(axis=1))
    return Chain(sparse.csr_array(P), frequencies)


def _exchanged(blocks: Ints, flows: Floats, pi: Floats) -> Ints:
    """Steepest descent on F + 1, the sum over blocks of (two-step flow inside) / mass."""
    order, rows = blocks.ravel().copy(), np.arange(blocks.size) // MEMBERS
    together = rows[:, None] == rows
    while True:
        between, masses = flows[np.ix_(order, order)], pi[order]
        own, to_block = between.diagonal(), together @ between
        inside, mass = together @ to_block.diagonal(), together @ masses
        # Entry (x, y): the change in the term of x's block if y takes the place of x.
        flow = (inside - 2 * to_block.diagonal() + own)[:, None] + 2 * (to_block - between) + own
        change = flow / ((mass - masses)[:, None] + masses) - (inside / mass)[:, None]
        change = np.where(together, 0, change + change.T)
        x, y = divmod(int(change.argmin()), len(order))
        if change[x, y] > -1e-9:
            return order.reshape(blocks.shape)
        order[[x, y]] = order[[y, x]]
