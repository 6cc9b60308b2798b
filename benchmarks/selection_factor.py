"""A model's Cholesky factor, extended to every column: what tempered Gibbs needs to be fast.

With Q an orthonormal basis of the model's columns X_m, we keep Q'[X y], whose member columns are
triangular, and the matrix T with Q = X_m T'. Adding a predictor appends a row and removing one
takes Givens rotations, at O(k d) for k members out of d. In return, flipping any coordinate j
changes the residual sum of squares by ``-cross[j]**2 / pivot[j]``, so all d neighbours cost O(d).
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.jit import hot, inlined
from blockmix._runtime.lanes import LANES, padded
from blockmix._targets.regression.data.standardized import SINGULAR

_CANCELLATION = 1e6


class Factor(NamedTuple):
    """One model. It is changed in place."""

    size: np.ndarray  # k, and how many columns of `rows` have been in use.
    order: np.ndarray  # The k members in the factor's order, then the other predictors.
    place: np.ndarray  # The inverse of `order`.
    slots: np.ndarray  # Where, past the padded width, each member's column of Q'X is kept.
    rows: np.ndarray  # Q'[X y], but a member's own column holds its column of -T.
    pivot: np.ndarray  # Residual variance; for a member, minus its variance inflation.
    cross: np.ndarray  # Residual covariance with y; for a member, its coefficient.


def factor_of(gram, largest, members):
    """The model of these members. `gram` holds the correlations of [X y], in padded rows."""
    d, width = len(gram) - 1, gram.shape[1]
    factor = Factor(
        np.zeros(2, np.int64),
        *(np.arange(count) for count in (d, d, largest)),
        np.zeros((largest, width + padded(largest + 1))),
        np.pad(gram.diagonal(), (0, width - d - 1)),
        gram[d].copy(),
    )
    for j in members:
        add(gram, factor, j)
    return factor


@inlined
def is_member(pivot):
    return pivot < -0.5


@hot
def add(gram, factor, j):
    """Add predictor j, unless the model would be singular. Return whether it was added."""
    size, order, place, slots, rows, pivot, cross = factor
    k, d, width = size[0], len(order), len(pivot)
    if k == len(rows) or not pivot[j] > SINGULAR:
        return False
    scale = 1 / math.sqrt(pivot[j])
    for column in range(width):
        rows[k, column] = gram[j, column] * (0.0 if is_member(pivot[column]) else scale)
    for row in range(k):
        loading = rows[row, j] * scale
        for column in range(width):
            rows[k, column] -= loading * rows[row, column]
    slot = width + slots[k]
    for row in range(k):
        rows[row, slot], rows[row, j] = rows[row, j], 0.0
    rows[k, slot], rows[k, j] = 1 / scale, -scale
    pivot[j] = cross[j] = 0.0
    response = rows[k, d]
    for column in range(width):
        pivot[column] -= rows[k, column] ** 2
        cross[column] -= rows[k, column] * response
    displaced = order[k]
    order[place[j]], place[displaced] = displaced, place[j]
    order[k], place[j] = j, k
    size[0], size[1] = k + 1, max(size[1], (slot // LANES + 1) * LANES)
    return True


@hot
def remove(factor, j):
    """Remove member j."""
    size, order, place, slots, rows, pivot, cross = factor
    last, used, d, width = size[0] - 1, size[1], len(order), len(pivot)
    freed = slots[place[j]]
    for row in range(place[j] + 1, last + 1):
        rows[row, width + freed] = 0.0
    for row in range(place[j], last):
        member = order[row + 1]
        # This is row + 1. Written so, it would make LLVM give up SIMD for fear of an overlap.
        below = place[member]
        order[row], place[member], slots[row] = member, row, slots[below]
        upper, lower = rows[row, width + slots[row]], rows[below, width + slots[row]]
        scale = 1 / math.sqrt(upper**2 + lower**2)
        cosine, sine = upper * scale, lower * scale
        for column in range(used):
            upper, lower = rows[row, column], rows[below, column]
            rows[row, column] = cosine * upper + sine * lower
            rows[below, column] = cosine * lower - sine * upper
    order[last], place[j], slots[last], size[0] = j, last, freed, last

    # The last row is now the direction that only j contributed.
    inflation, response = -pivot[j], rows[last, d]
    for row in range(last + 1):
        rows[row, j] = rows[row, width + freed]
    pivot[j] = cross[j] = 0.0
    for column in range(width):
        pivot[column] += rows[last, column] ** 2
        cross[column] += rows[last, column] * response
    if inflation > _CANCELLATION:
        # Subtracting so large a number left its round-off behind, so sum the members afresh.
        for i in range(last):
            member = order[i]
            pivot[member] = cross[member] = 0.0
            for row in range(i, last):
                pivot[member] -= rows[row, member] ** 2
                cross[member] -= rows[row, member] * rows[row, d]
