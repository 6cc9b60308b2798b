"""Small blocks of a window's patterns, chosen by the paper's search on the listed patterns."""

import numpy as np
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.search.partition import partition
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread

MEMBERS = 4


def capped_blocks(frequencies: Floats, digits: Ints, rng: np.random.Generator) -> list[Ints]:
    """Blocks of at most `MEMBERS` patterns, for the heat-bath chain that has these frequencies.

    The search knows no cap on members. So its blocks are cut into rows, heaviest patterns
    first, and exchanges between rows then lower the same objective F.
    """
    count = len(frequencies)
    if count <= MEMBERS:
        return [np.arange(count)]
    chain = _heat_bath(frequencies, digits)
    # This band excludes nothing; one heavy block is welcome here.
    labels = partition(
        chain, -(-count // MEMBERS), mass=(0, 1), method="spectral", starts=4, rng=rng
    ).labels
    order = np.lexsort((-frequencies, labels))
    P = chain.P.toarray()
    with one_blas_thread():
        order = _exchanged(order, P.T @ (chain.pi[:, None] * P), chain.pi)
    return np.split(order, range(MEMBERS, count, MEMBERS))


def _heat_bath(frequencies: Floats, digits: Ints) -> Chain:
    differ = digits[:, None] != digits
    P = np.zeros((len(digits), len(digits)))
    for place in range(digits.shape[1]):
        law = ~np.delete(differ, place, axis=2).any(axis=2) * frequencies
        P += law / law.sum(axis=1, keepdims=True)
    return Chain(sparse.csr_array(P / digits.shape[1]), frequencies)


def _exchanged(order: Ints, flows: Floats, pi: Floats) -> Ints:
    """Steepest descent on F + 1, the sum over blocks of (two-step flow inside) / mass."""
    rows = np.arange(len(order)) // MEMBERS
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
            return order
        order[[x, y]] = order[[y, x]]
