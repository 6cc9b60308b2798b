"""The exact law of a window's patterns given the rest of the model, and a Gibbs draw from it.

Patterns share the elimination steps of their common prefix, so all 2^w of them cost a few
operations each. That makes the whole window affordable as one block.
"""

import numpy as np

from blockmix._runtime.arrays import Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.factor import Factor, Posterior, add, doubtful_pivot, remove
from blockmix._targets.regression.flips import Scratch, enlist, fill_matrix
from blockmix._targets.regression.ratios import multiply_by_half_powers
from blockmix._targets.regression.tally import Tally


@hot
def draw_pattern(
    posterior: Posterior,
    factor: Factor,
    window: Ints,
    uniform: float,
    scratch: Scratch,
    tally: Tally,
) -> int:
    """Tally the window's conditional inclusion probabilities, and draw the flips to make."""
    coordinates, weights = scratch.coordinates, scratch.weights
    width, members = enlist(factor, scratch, window, (1 << len(window)) - 1)
    for a in range(width):
        tally.window_visits[coordinates[a]] += 1
    product = _eliminate(posterior, factor, scratch, width, members)
    safe = posterior.regular or product > doubtful_pivot(factor)
    fits = factor.size[0] + width - members <= len(factor.rows)
    if not (fits and (safe or _can_fill(posterior, factor, coordinates[members:width]))):
        # Some pattern is singular. That depends only on what lies outside the window, so we may
        # take each pattern for a block of its own.
        for a in range(members):
            tally.window_inclusion[coordinates[a]] += 1
        return 0
    _weigh(posterior, scratch, width, factor.size[0] - members)

    total = 0.0
    for p in range(1 << width):
        total += weights[p]
    pattern, left = 0, uniform * total
    for p in range(1 << width):
        left -= weights[p]
        if left < 0:
            pattern = p
            break
    for a in range(width - 1, -1, -1):
        flipped = 0.0
        for p in range(1 << a):
            flipped += weights[(1 << a) + p]
            weights[p] += weights[(1 << a) + p]
        share = flipped / total
        tally.window_inclusion[coordinates[a]] += 1 - share if a < members else share
    return pattern


@hot
def _eliminate(
    posterior: Posterior, factor: Factor, scratch: Scratch, width: int, members: int
) -> float:
    """Find every pattern's misfit; return the product of the pivots that fill the window."""
    matrix, counts, reciprocals = scratch.matrix, scratch.counts, scratch.work
    fill_matrix(posterior, factor, scratch, width, members)
    for a in range(width + 1):
        for b in range(a + 1):
            matrix[a, b, 0] = scratch.square[a, b]
    counts[0], product = members, 1.0
    for a in range(width):
        half = 1 << a
        if a >= members:
            product *= max(matrix[a, a, half - (1 << members)], 0.0)
        for p in range(half):
            counts[half + p] = counts[p] + (-1 if a < members else 1)
            reciprocals[p] = 1 / matrix[a, a, p]
        for b in range(a + 1, width + 1):
            for c in range(a + 1, b + 1):
                for p in range(half):
                    change = matrix[b, a, p] * matrix[c, a, p] * reciprocals[p]
                    matrix[b, c, np.uint64(half + p)] = matrix[b, c, p] - change
    return product


@hot
def _can_fill(posterior: Posterior, factor: Factor, missing: Ints) -> bool:
    """Whether all of `missing` can be added at once, found by trying."""
    added = 0
    while added < len(missing) and add(posterior, factor, missing[added]):
        added += 1
    for a in range(added - 1, -1, -1):
        remove(factor, missing[a])
    return added == len(missing)


@hot
def _weigh(posterior: Posterior, scratch: Scratch, width: int, outside: int) -> None:
    """Set `scratch.weights` in proportion to the posterior, with none large enough to overflow."""
    weights, fits, priors = scratch.weights, scratch.work, scratch.square[0]
    priors[0], least = 1.0, np.inf
    for count in range(1, width + 1):
        priors[count] = priors[count - 1] * posterior.size_odds[outside + count]
    for p in range(1 << width):
        fits[p] = max(scratch.matrix[width, width, p], posterior.floor)
        weights[p], least = priors[scratch.counts[p]], min(least, fits[p])
    for p in range(1 << width):
        fits[p] = least / fits[p]
    multiply_by_half_powers(weights, fits, 1 << width, posterior.degrees)
