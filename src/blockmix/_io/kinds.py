"""Whether a matrix holds transition probabilities, a graph's weights or counts."""

import numpy as np

from blockmix._chain.balance import TOLERANCE
from blockmix._chain.graphs import is_symmetric
from blockmix._chain.matrices import Matrix, canonical, entry_rows, row_sums
from blockmix._chain.stochastic import rows_sum_to_one
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

_NEAR = 0.06
_SUSPICIOUS = 0.15


def kind_of(matrix: Matrix) -> str:
    """The kind that the numbers point to. What fits none is left for `Chain` to refuse."""
    if matrix.nnz == 0 or matrix.data.min() < 0 or looks_like_probabilities(matrix):
        return "transitions"
    if is_symmetric(matrix, TOLERANCE) or is_triangle(matrix):
        # Taking a faulty transition matrix for weights would rescale its rows without a word.
        faulty = (np.abs(row_sums(matrix) - 1) <= _SUSPICIOUS).all()
        return "transitions" if faulty else "graph"
    if are_percentages(matrix) or are_percentages(matrix.T.tocsr()) or not are_whole(matrix.data):
        return "transitions"
    if (matrix.data == 1).all():
        raise InputError(
            "This matrix of zeros and ones is not symmetric, so it may be a directed graph or "
            "counts. Pass --kind graph to ignore the directions, or --kind counts."
        )
    return "counts"


def looks_like_probabilities(matrix: Matrix) -> bool:
    """Whether nearly all rows, or nearly all columns, sum to about 1.

    Not all: a transition matrix with one mistyped entry must be refused as what it is,
    and not be taken for a graph's weights.
    """
    if are_whole(matrix.data):
        return bool((row_sums(matrix) == 1).all())
    return _mostly_ones(row_sums(matrix)) or _mostly_ones(row_sums(matrix.T))


def _mostly_ones(sums: Floats) -> bool:
    sums = sums[sums != 0]
    astray = np.count_nonzero(np.abs(sums - 1) > _NEAR)
    return bool(len(sums) and astray <= min(len(sums) / 2, max(2, len(sums) / 10)))


def are_whole(values: Floats) -> bool:
    """Whether no value has a fractional part."""
    return bool((values[:100] % 1 == 0).all() and np.array_equal(values, np.rint(values)))


def are_percentages(matrix: Matrix) -> bool:
    """Whether the rows sum to 100, as nearly as their rounding allows."""
    sums = row_sums(matrix)
    near = sums.any() and np.allclose(sums[sums != 0], 100, rtol=_NEAR)
    return bool(near and matrix.data.min() > 0 and rows_sum_to_one(matrix / 100))


def look_like_percentages(matrix: Matrix) -> bool:
    """Whether nearly all rows, or nearly all columns, sum to about 100."""
    near = any(_mostly_ones(row_sums(side) / 100) for side in (matrix, matrix.T))
    return bool(near and matrix.data.min() > 0)


def is_triangle(matrix: Matrix) -> bool:
    """Whether the entries are all above, or all below, an empty diagonal."""
    above = entry_rows(matrix) < matrix.indices
    return bool((above.all() or not above.any()) and not matrix.diagonal().any())


def opposites(matrix: Matrix) -> tuple[int, int]:
    """How many pairs of states have entries in both directions, and how many of those differ."""
    pattern = matrix.astype(bool)
    both = canonical(matrix * pattern.T)
    loops = np.count_nonzero(both.diagonal())
    mirror = both.T.tocsr()
    differ = np.count_nonzero(~np.isclose(both.data, mirror.data, rtol=TOLERANCE, atol=0))
    return int(both.nnz - loops) // 2, int(differ) // 2


def mirrored(matrix: Matrix) -> Matrix:
    """Each entry in both directions. One that is already there twice is not doubled."""
    return canonical(matrix + (matrix - matrix * matrix.astype(bool).T).T)


def undirected(matrix: Matrix) -> Matrix:
    """Complete a graph's missing directions, unless opposite weights disagree."""
    if is_symmetric(matrix, TOLERANCE):
        return matrix
    both_ways, differing = opposites(matrix)
    if differing or not (is_triangle(matrix) or (matrix.data == 1).all() or both_ways == 0):
        return matrix
    whole = mirrored(matrix)
    warn(
        f"{whole.nnz - matrix.nnz:,} edges appear in one direction only. They were taken to run "
        "both ways."
    )
    return whole
