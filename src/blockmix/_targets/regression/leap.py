"""Metropolis-Hastings within a wide window's block, proposing from the pilot's frequencies.

The block is the set of patterns that the pilot saw on the window; any other pattern is a block
of its own. One evaluation can carry the chain between modes that lie many flips apart.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.factor import Factor, Posterior, misfit
from blockmix._targets.regression.flips import Scratch, enlist, fill_matrix
from blockmix._targets.regression.gprior import SINGULAR


class Leaps(NamedTuple):
    """A row for each wide window."""

    windows: Ints  # Padded with -1.
    counts: Ints  # How many patterns its block has.
    patterns: Ints  # In increasing order; bit a stands for the window's coordinate a.
    bounds: Floats  # Pattern i is proposed by the uniform numbers in [bounds[i], bounds[i + 1]).


@hot
def propose_leap(
    posterior: Posterior, factor: Factor, leaps: Leaps, which: int, uniform: float, scratch: Scratch
) -> int:
    """Return the flips to make, which are none if the proposal is rejected."""
    window, bounds, k = leaps.windows[which], leaps.bounds[which], factor.size[0]
    patterns = leaps.patterns[which, : leaps.counts[which]]
    current = 0
    for a, j in enumerate(window):
        if j >= 0:
            current |= (factor.place[j] < k) << a
    here = _last_at_most(patterns, len(patterns), current)
    there = _last_at_most(bounds, len(patterns), uniform)
    if patterns[here] != current or there == here:
        return 0

    count, members = enlist(factor, scratch, window, current ^ patterns[there])
    size = k + count - 2 * members
    if size > len(factor.rows):
        return 0
    fill_matrix(posterior, factor, scratch, count, members)
    square = scratch.square
    for a in range(count):
        if a >= members and not square[a, a] > SINGULAR:
            return 0
        reciprocal = 1 / square[a, a]
        for b in range(a + 1, count + 1):
            multiple = square[b, a] * reciprocal
            for c in range(a + 1, b + 1):
                square[np.uint64(b), np.uint64(c)] -= multiple * square[np.uint64(c), a]
    fit = misfit(posterior, factor) / max(square[count, count], posterior.floor)
    ratio = math.exp(
        0.5 * posterior.degrees * math.log(fit)
        + posterior.size_terms[size]
        - posterior.size_terms[k]
    )
    # What is left of the uniform number is spread over the proposal's own probability.
    accepted = uniform - bounds[there] < ratio * (bounds[here + 1] - bounds[here])
    return (1 << count) - 1 if accepted else 0


@hot
def _last_at_most(ordered: Floats | Ints, count: int, value: float) -> int:
    """The last of the first `count` entries that is at most `value`, or else the first."""
    low = 0
    while count > 1:
        half = count // 2
        low += half if ordered[low + half] <= value else 0
        count -= half
    return low
