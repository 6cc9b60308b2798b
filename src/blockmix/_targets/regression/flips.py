"""Several coordinates flipped at once: what that would do to the fit, and doing it.

Flipping a coordinate is one step of Gaussian elimination on a small symmetric matrix, which the
factor yields in O(k w^2) for w coordinates. So the factor itself changes only if the chain moves.
"""

from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.correlated import WIDTH
from blockmix._targets.regression.factor import Factor, Posterior, flip, misfit

WIDEST = 24


class Scratch(NamedTuple):
    """Work space. Bit a of a pattern of flips stands for `coordinates[a]`."""

    coordinates: Ints  # Members first, so whatever extends a singular pattern is singular too.
    square: Floats  # A lower triangle, whose last row belongs to the response.
    matrix: Floats  # A narrow window's `square` under each pattern: (row, column, pattern).
    counts: Ints  # How many of the window each pattern includes.
    weights: Floats
    work: Floats


def new_scratch() -> Scratch:
    """Work space for any window."""
    patterns = 2**WIDTH
    return Scratch(
        coordinates=np.empty(WIDEST, np.int64),
        square=np.empty((WIDEST + 1, WIDEST + 1)),
        matrix=np.empty((WIDTH + 1, WIDTH + 1, patterns)),
        counts=np.empty(patterns, np.int64),
        weights=np.empty(patterns),
        work=np.empty(patterns),
    )


@hot
def enlist(factor: Factor, scratch: Scratch, window: Ints, chosen: int) -> tuple[int, int]:
    """Take the window's coordinates whose bits are in `chosen`. Count them, and the members."""
    coordinates, count, members = scratch.coordinates, 0, 0
    for a in range(len(window)):
        j = window[a]
        if j >= 0 and chosen >> a & 1:
            coordinates[count] = j
            if factor.place[j] < factor.size[0]:
                coordinates[count], coordinates[members] = coordinates[members], j
                members += 1
            count += 1
    return count, members


@hot
def fill_matrix(
    posterior: Posterior, factor: Factor, scratch: Scratch, count: int, members: int
) -> None:
    """Set `scratch.square` to the correlations of the coordinates and y, swept on the model."""
    coordinates, square, rows = scratch.coordinates, scratch.square, factor.rows
    for a in range(count):
        j = np.uint64(coordinates[a])
        for b in range(a):
            i = np.uint64(coordinates[b])
            entry = posterior.gram[j, i] if b >= members else 0.0
            for row in range(factor.size[0]):
                entry -= rows[row, j] * rows[row, i]
            square[a, b] = entry
        square[a, a], square[count, a] = factor.pivot[j], factor.cross[j]
    square[count, count] = misfit(posterior, factor)


@hot
def make_flips(posterior: Posterior, factor: Factor, scratch: Scratch, pattern: int) -> None:
    """Make the flips in `pattern`, or none if they lead to a singular model."""
    a = 0
    while pattern >> a:
        if pattern >> a & 1 and not flip(posterior, factor, scratch.coordinates[a]):
            for b in range(a - 1, -1, -1):
                if pattern >> b & 1:
                    flip(posterior, factor, scratch.coordinates[b])
            return
        a += 1
