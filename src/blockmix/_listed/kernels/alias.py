"""Walker's alias tables: a draw from any row of a sparse matrix in constant time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._listed.algebra.operator import Indices, rows_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled, inlined
from blockmix._runtime.random import next_spot

# One cache access: a cell gives its own column with chance threshold / 2^64, else its alias.
_CELL = np.dtype([("threshold", np.uint64), ("columns", np.uint32, 2)])
_OWN, _ALIAS = 0, 1


class Table(NamedTuple):
    """Row r owns the cells from starts[r] up to starts[r + 1]."""

    starts: Indices
    cells: NDArray[Any]


def alias_table(weights: sparse.csr_array) -> Table:
    """Tables for rows of non-negative weights, which need not sum to 1."""
    starts, columns, entries = rows_of(weights)
    cells = np.empty(len(entries), _CELL)
    _fill(starts, columns, entries, cells, int(np.diff(starts).max()))
    return Table(starts, cells)


def square_table(weights: Floats) -> Table:
    """Tables for a k by k matrix, in which row r has the cells r, r + k, r + 2 k, and so on.

    A walk on it can find each cell's offset before it knows the row, so its steps overlap.
    """
    full = sparse.csr_array(np.ones_like(weights))
    full.data[:] = weights.ravel()
    starts, cells = alias_table(full)
    return Table(starts, cells.reshape(weights.shape).T.ravel())


@inlined
def draw(starts: Indices, cells: NDArray[Any], row: Any, counter: Any) -> tuple[np.uint64, Any]:
    """Return the advanced counter and a column of `row`, which must not be empty."""
    return draw_among(
        cells, starts[row], starts[np.uint64(row) + np.uint64(1)] - starts[row], 1, counter
    )


@inlined
def draw_among(
    cells: NDArray[Any], first: Any, length: Any, stride: int, counter: Any
) -> tuple[np.uint64, Any]:
    """As `draw`, for the row with `length` cells, `stride` apart from `first` on."""
    counter, offset, fraction = next_spot(counter, np.uint64(length))
    cell = cells[np.uint64(first) + offset * np.uint64(stride)]
    # An index, unlike a branch, cannot be mispredicted.
    return counter, cell["columns"][np.uint64(fraction >= cell["threshold"])]


@compiled
def _fill(
    starts: Indices, columns: Indices, entries: Floats, cells: NDArray[Any], longest: int
) -> None:
    # Cells short of a full share stack up from the left, the others from the right.
    waiting, shares = np.empty(longest, np.int64), np.empty(longest)
    for row in range(len(starts) - 1):
        first, length = np.int64(starts[row]), np.int64(starts[row + 1] - starts[row])
        total = 0.0
        for at in range(length):
            total += entries[first + at]
        short, full = 0, longest
        for at in range(length):
            shares[at] = entries[first + at] / total * length
            cell = cells[first + at]
            cell["threshold"] = 0
            cell["columns"][_OWN] = cell["columns"][_ALIAS] = columns[first + at]
            if shares[at] < 1:
                waiting[short] = at
                short += 1
            else:
                full -= 1
                waiting[full] = at
        # A cell left over at the end is its own alias, so round-off cannot lead outside the row.
        while short > 0 and full < longest:
            taker, giver = waiting[short - 1], waiting[full]
            cells[first + taker]["threshold"] = np.uint64(max(shares[taker], 0.0) * 2.0**64)
            cells[first + taker]["columns"][_ALIAS] = columns[first + giver]
            shares[giver] = (shares[giver] + shares[taker]) - 1
            if shares[giver] < 1:
                waiting[short - 1] = giver
                full += 1
            else:
                short -= 1
