"""Small blocks of a window's patterns, chosen by the paper's search on the listed patterns."""

import numpy as np
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.search.partition import partition
from blockmix._runtime.arrays import Floats, Ints

MEMBERS = 4


def capped_blocks(frequencies: Floats, digits: Ints, rng: np.random.Generator) -> list[Ints]:
    """Blocks of at most `MEMBERS` patterns, for the heat-bath chain that has these frequencies."""
    if len(frequencies) <= MEMBERS:
        return [np.arange(len(frequencies))]
    labels = partition(_heat_bath(frequencies, digits), size=MEMBERS, rng=rng).labels
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def _heat_bath(frequencies: Floats, digits: Ints) -> Chain:
    differ = digits[:, None] != digits
    P = np.zeros((len(digits), len(digits)))
    for place in range(digits.shape[1]):
        law = ~np.delete(differ, place, axis=2).any(axis=2) * frequencies
        P += law / law.sum(axis=1, keepdims=True)
    return Chain(sparse.csr_array(P / digits.shape[1]), frequencies)
