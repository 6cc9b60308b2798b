"""Matrix Market files, including the ones that bend the format.

SciPy's reader doubles an edge that a symmetric file lists twice, and rejects 0-based indices
and a missing banner, so this reads the cells itself.
"""

import re

import numpy as np

from blockmix._chain.matrices import Matrix, entry_ends, require_size
from blockmix._chain.names import quoted
from blockmix._io import kinds
from blockmix._io.cells import Cells
from blockmix._io.contents import Entries
from blockmix._io.edges import summed
from blockmix._io.table import Table, whole_table
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn

_BANNER = re.compile(rb'^[ \t"]*%{1,2} ?MatrixMarket\b([^\n]*)', re.IGNORECASE | re.MULTILINE)
_BANNER_WITHIN = 2000
_REMEDY = "Correct the line."


def has_banner(text: bytes) -> bool:
    """Whether the text declares itself to be Matrix Market."""
    return _BANNER.search(text, 0, _BANNER_WITHIN) is not None


def has_size_line(table: Table, named_mtx: bool) -> bool:
    """Whether the first row gives the shape and length of the rest, with no banner to say so."""
    sizes = [_size(cell) for cell in table.row(0, 4)]
    if len(sizes) != 3 or sizes[0] != sizes[1] or not sizes[0] or not sizes[2]:
        return False
    if named_mtx:
        return True
    if sizes[2] != len(table) - 1 or len(table) < 4:
        return False
    indices = table.cells.integers(np.concatenate([table.rows(1).at(0), table.rows(1).at(1)]))
    return indices is not None and indices.min() >= 0 and sizes[0] - 1 <= indices.max() <= sizes[0]


def read_market(cells: Cells) -> Entries:
    """The matrix, with states named as the file numbers them."""
    banner = _BANNER.search(cells.data, 0, _BANNER_WITHIN)
    if banner is None:
        warn("There is no Matrix Market banner. The first line was read as rows, columns, entries.")
    words = set(
        re.findall(r"[a-z-]+", banner[1].decode(errors="replace").lower() if banner else "")
    )
    if unfit := words & {"complex", "hermitian", "skew-symmetric", "vector"}:
        raise InputError(f"A {min(unfit)} Matrix Market file cannot hold a chain. Use a real one.")
    table = whole_table(cells)
    dense, symmetric = "array" in words, "symmetric" in words
    count, promised = _sizes(table, dense, symmetric)
    body = table.rows(1)
    if len(body) != promised:
        cause = "The file is truncated; copy it again" if len(body) < promised else "Correct it"
        raise InputError(
            f"Line {table.line(0):,} promises {promised:,} entries, and {len(body):,} follow. "
            f"{cause}."
        )
    first = 1
    if dense:
        _require_length(body, 1)
        values = body.numbers(0, _REMEDY)
        # The format lists column after column, and of a symmetric matrix the lower triangle.
        ends = np.array(
            np.triu_indices(count) if symmetric else np.divmod(np.arange(promised), count)
        )[::-1]
        weighted = True
    else:
        weighted = _used_length(body, 0) > 2 or bool(words & {"real", "double", "integer"})
        _require_length(body, 2 + weighted)
        ends, first = _indices(body, count)
        values = body.numbers(2, _REMEDY) if weighted else np.ones(len(body))
    matrix = _gathered(values, ends, count, weighted)
    if symmetric:
        matrix = _completed(matrix, first)
    elif banner is None and not kinds.opposites(matrix)[0] and not _is_stochastic(matrix):
        matrix = kinds.mirrored(matrix)
    kind = None if weighted else "graph"
    decimals = body.decimals([0 if dense else 2])
    return Entries(matrix, np.arange(first, first + count), "Matrix Market", kind, decimals)


def _is_stochastic(matrix: Matrix) -> bool:
    return not kinds.are_whole(matrix.data) and kinds.looks_like_probabilities(matrix)


def _size(cell: str) -> int | None:
    return int(cell) if re.fullmatch("[0-9]{1,30}", cell) else None


def _sizes(table: Table, dense: bool, symmetric: bool) -> tuple[int, int]:
    """The number of states and of entries that the first line announces."""
    cells = [cell for cell in table.row(0, 10) if cell]
    sizes = [size for size in map(_size, cells) if size is not None]
    if not len(sizes) == len(cells) == 3 - dense:
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise InputError(
            f"Line {table.line(0):,} must give the numbers of {wanted}, but it reads "
            f"{quoted(' '.join(cells))}."
        )
    count = sizes[0]
    if count != sizes[1]:
        raise InputError(f"The matrix must be square, but it is {count:,} by {sizes[1]:,}.")
    entries = (count * (count + 1) // 2 if symmetric else count**2) if dense else sizes[2]
    require_size(count, entries)
    if entries == 0:
        raise InputError(f"Line {table.line(0):,} announces a matrix with no entries.")
    return count, entries


def _used_length(body: Table, row: int) -> int:
    return sum(map(bool, body.row(row, 10)))


def _require_length(body: Table, length: int) -> None:
    beyond = body.at(length)
    faulty = (body.lengths < length) | (body.cells.ends[beyond] > body.cells.starts[beyond])
    if faulty.any():
        row = int(faulty.argmax())
        cause = "The file is truncated; copy it again." if row == len(body) - 1 else _REMEDY
        raise InputError(
            f"Line {body.line(row):,} must have {length} numbers, and has "
            f"{_used_length(body, row)}. {cause}"
        )


def _indices(body: Table, count: int) -> tuple[Ints, int]:
    """Rows and columns counted from 0, and what the file counts from."""
    ends = np.empty((2, len(body)), np.int32)
    for column in range(2):
        indices = body.numbers(column, _REMEDY)
        faulty = (indices < 0) | (indices > count) | (indices != np.rint(indices))
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(
                f"{body.place(row, column)}: {indices[row]:.15g} is not an index from 1 to "
                f"{count:,}. {_REMEDY}"
            )
        ends[column] = indices
    if ends.min() > 0:
        ends -= 1
        return ends, 1
    zero = body.line(int(ends.min(axis=0).argmin()))
    if ends.max() == count:
        raise InputError(
            f"Line {zero:,} has the index 0 and line {body.line(int(ends.max(axis=0).argmax())):,} "
            f"has {count:,}, which is one state too many. Correct the size or the indices."
        )
    warn(f"Line {zero:,} has the index 0, so states were counted from 0 and not from 1.")
    return ends, 0


def _gathered(values: Floats, ends: Ints, count: int, weighted: bool) -> Matrix:
    matrix = summed(values, ends, count)
    if repeats := np.count_nonzero(values) - matrix.nnz:
        if not weighted:
            matrix.data[:] = 1
        outcome = "Their values were added" if weighted else "Each counts once"
        warn(f"{repeats:,} entries repeat an earlier row and column. {outcome}.")
    return matrix


def _completed(half: Matrix, first: int) -> Matrix:
    both_ways, differing = kinds.opposites(half)
    whole = kinds.mirrored(half)
    if differing:
        gaps = abs(whole - whole.T)
        row, column = entry_ends(gaps, int(gaps.data.argmax()))
        raise InputError(
            f"The banner says symmetric, but entry ({row + first}, {column + first}) is "
            f"{half[row, column]:g} and its mirror image is {half[column, row]:g}. Correct one, "
            "or change the banner to general."
        )
    if both_ways:
        warn(
            f"The banner says symmetric, yet {both_ways:,} edges are listed in both directions. "
            "Each was taken once."
        )
    return whole
