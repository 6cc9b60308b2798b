"""Whether a matrix holds transition probabilities, a graph's weights or counts."""

import numpy as np

from blockmix._io import headings
from blockmix._listed.chain.balance import TOLERANCE
from blockmix._listed.chain.graphs import is_symmetric
from blockmix._listed.chain.matrices import Matrix, canonical, entry_rows, row_sums
from blockmix._listed.chain.names import quoted
from blockmix._listed.chain.stochastic import rows_sum_to_one
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

_NEAR = 0.06
_SUSPICIOUS = 0.15


def kind_of(matrix: Matrix) -> str:
    """The kind that the numbers point to. What fits none is left for `Chain` to refuse."""
    whole = are_whole(matrix.data)
    if matrix.nnz == 0 or matrix.data.min() < 0 or are_probabilities(matrix):
        return "transitions"
    if whole and (row_sums(matrix) == 1).all():
        return "transitions"
    if is_symmetric(matrix, TOLERANCE) or is_triangle(matrix):
        # Taking a faulty transition matrix for weights would rescale its rows without a word.
        return "transitions" if (np.abs(row_sums(matrix) - 1) <= _SUSPICIOUS).all() else "graph"
    if not whole or _are_percentages(matrix) or _are_percentages(matrix.T.tocsr()):
        return "transitions"
    if (matrix.data == 1).all():
        raise InputError(
            "This matrix of zeros and ones is not symmetric, so it may be a directed graph or "
            "counts. Pass --kind graph to ignore the directions, or --kind counts."
        )
    return "counts"


def kind_of_triples(matrix: Matrix, heading: str, repeats: int) -> str:
    """The same for a list of pairs with numbers under `heading`, of which some repeat a pair."""
    if repeats > matrix.nnz and not headings.means(heading, headings.AMOUNT):
        raise InputError(
            "Most rows repeat an earlier pair, so the third column may not be a weight. Pass "
            "--kind counts or --kind graph to add it up, --kind trajectory for a run on each "
            "line, or --column to read one column as a trajectory."
        )
    if headings.means(heading, headings.PROBABILITY) or (matrix.data < 0).any():
        return "transitions"
    both_ways, differing = opposites(matrix)
    # With each pair listed once, weights that happen to sum to about 1 mean nothing.
    if (both_ways or matrix.diagonal().all()) and are_probabilities(matrix):
        return "transitions"
    if headings.means(heading, headings.COUNT):
        if both_ways:
            return "counts"
        raise InputError(
            f"Column {quoted(heading)} suggests counts, but no pair appears in both directions. "
            "Pass --kind graph if the pairs are undirected, or --kind counts."
        )
    if not differing or _are_percentages(matrix):
        return "transitions" if differing else "graph"
    if are_whole(matrix.data) and not headings.means(heading, headings.WEIGHT):
        return "counts"
    raise InputError(
        f"For {differing:,} pairs, the two directions have different weights, and the rows do not "
        "sum to 1. Pass --kind counts if they count moves, or --kind graph --reversibilize for "
        "the walk on a directed graph."
    )


def are_probabilities(matrix: Matrix) -> bool:
    """Whether the entries have fractions, and sum to about 1."""
    return not are_whole(matrix.data) and sums_are_near(matrix, 1)


def sums_are_near(matrix: Matrix, total: float) -> bool:
    """Whether nearly all rows, or nearly all columns, sum to about `total`.

    Not all: a transition matrix with one mistyped entry must be refused as what it is.
    """
    return any(
        len(sums := side[side != 0] / total)
        and np.sum(np.abs(sums - 1) > _NEAR) <= min(len(sums) / 2, max(2, len(sums) / 10))
        for side in (row_sums(matrix), row_sums(matrix.T))
    )


def are_whole(values: Floats) -> bool:
    """Whether no value has a fractional part."""
    return bool((values[:100] % 1 == 0).all() and np.array_equal(values, np.rint(values)))


def is_triangle(matrix: Matrix) -> bool:
    """Whether the entries are all above, or all below, an empty diagonal."""
    above = entry_rows(matrix) < matrix.indices
    return bool((above.all() or not above.any()) and not matrix.diagonal().any())


def opposites(matrix: Matrix) -> tuple[int, int]:
    """How many pairs of states have entries in both directions, and how many of those differ."""
    both = canonical(matrix * matrix.astype(bool).T)
    differ = ~np.isclose(both.data, both.T.tocsr().data, rtol=TOLERANCE, atol=0)
    return int(both.nnz - np.count_nonzero(both.diagonal())) // 2, int(differ.sum()) // 2


def mirrored(matrix: Matrix) -> Matrix:
    """Each entry in both directions. One that is already there twice is not doubled."""
    return canonical(matrix + (matrix - matrix * matrix.astype(bool).T).T)


def undirected(matrix: Matrix, listed_once: bool = False) -> Matrix:
    """Complete a graph's missing directions, unless opposite weights disagree.

    With `listed_once`, one direction for every edge is the format's custom, and needs no remark.
    """
    if is_symmetric(matrix, TOLERANCE):
        return matrix
    both_ways, differing = opposites(matrix)
    if differing:
        return matrix
    whole = mirrored(matrix)
    if both_ways or not listed_once:
        warn(
            f"{both_ways:,} edges are listed in both directions and {whole.nnz - matrix.nnz:,} in "
            "one direction only. Each was taken once, as an undirected edge; for counted moves, "
            "pass --kind counts."
        )
    return whole


def _are_percentages(matrix: Matrix) -> bool:
    """Whether the rows sum to 100, as nearly as their rounding allows."""
    return sums_are_near(matrix, 100) and rows_sum_to_one(matrix / 100)
