"""The exact transition probabilities of an update that takes one uniform number."""

from collections import defaultdict
from itertools import pairwise

import numpy as np


def law(update, cuts=()):
    """The length of the set of uniform numbers that `update` sends to each outcome.

    An update is a step function, so bisection finds its jumps to round-off. A piece can only be
    missed if it holds no point of the grid or of `cuts`, and its two neighbours are equal.
    """
    starts = np.asarray(cuts, float) + 1e-15
    grid = np.unique(np.concatenate([np.linspace(0, 1, 65)[:-1], starts[starts < 1], [1 - 2**-53]]))
    points = [(u, update(u)) for u in grid]
    pending, lengths = list(pairwise(points)), defaultdict(float)
    while pending:
        (low, first), (high, last) = pending.pop()
        if first == last or high - low < 1e-14:
            lengths[first] += high - low
        else:
            middle = ((low + high) / 2, update((low + high) / 2))
            pending += [((low, first), middle), (middle, (high, last))]
    return lengths


def bits(state, d):
    return (state >> np.arange(d) & 1).astype(np.uint8)


def index(x):
    return int(x @ (1 << np.arange(len(x))))
