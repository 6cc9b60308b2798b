"""Matrix Market files, including the ones that bend the format.

SciPy's reader doubles an edge that a symmetric file lists twice, and rejects 0-based indices
and a missing banner, so this reads the cells itself.
"""

import re

import numpy as np

from blockmix._io import kinds
from blockmix._io.contents import Entries
from blockmix._io.edges import settle_repeats, summed
from blockmix._io.numerals import fixed_decimals
from blockmix._io.table import Table
from blockmix._listed.chain.matrices import entry_ends, require_size
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError, warn

_BANNER = re.compile(rb'^[ \t"]*%{1,2} ?MatrixMarket\b[^\n]*', re.IGNORECASE | re.MULTILINE)
_REMEDY = "Correct the line; if it is the last, the file may be truncated."


def banner_words(text: bytes) -> set[str]:
    """The words with which a text declares itself to be Matrix Market, if it does."""
    banner = _BANNER.search(text, 0, 2000)
    return set(re.findall("[a-z-]+", banner[0].decode(errors="replace").lower() if banner else ""))


def has_size_line(table: Table, named_mtx: bool) -> bool:
    """Whether the first row gives the shape and length of the rest, with no banner to say so."""
    sizes = re.fullmatch(r"([1-9][0-9]{0,29}) \1 ([1-9][0-9]{0,29})", " ".join(table.row(0, 4)))
    if not sizes or named_mtx or int(sizes[2]) != len(table) - 1 or len(table) < 4:
        return bool(sizes) and named_mtx
    indices = np.concatenate([table.rows(1).values(0), table.rows(1).values(1)])
    fitting = indices.min() >= 0 and int(sizes[1]) - 1 <= indices.max() <= int(sizes[1])
    return bool(fitting) and kinds.are_whole(indices)


def read_market(table: Table, words: set[str]) -> Entries:
    """The matrix under a banner with these `words`, with states named as the file numbers them."""
    if not words:
        warn("There is no Matrix Market banner. The first line was read as rows, columns, entries.")
    if unfit := words & {"complex", "hermitian", "skew-symmetric", "vector"}:
        raise InputError(f"A {min(unfit)} Matrix Market file cannot hold a chain. Use a real one.")
    dense, symmetric, body = "array" in words, "symmetric" in words, table.rows(1)
    count = _count_states(table, dense, symmetric)
    weighted = any(body.row(0)[2:]) or bool(words & {"real", "double", "integer"}) or dense
    length = 1 if dense else 2 + weighted
    if (faulty := (body.lengths < length) | body.cells.filled[body.at(length)]).any():
        raise InputError(
            f"Line {body.line(int(faulty.argmax())):,} must have {length} numbers. {_REMEDY}"
        )
    if dense:  # Column after column, and of a symmetric matrix the lower triangle.
        places = np.triu_indices(count) if symmetric else np.divmod(np.arange(len(body)), count)
        ends, first = np.array(places)[::-1], 1
    else:
        ends, first = _indices(body, count)
    names = np.arange(first, first + count)
    values = body.numbers(length - 1, _REMEDY) if weighted else None
    matrix, repeats = summed(names, ends, values)
    if repeats:
        settle_repeats(matrix, names, ends, values, repeats, None)
    both_ways, differing = kinds.opposites(matrix) if symmetric or not words else (0, 0)
    if symmetric and differing:
        gaps = abs(matrix - matrix.T) * matrix.astype(bool) * matrix.astype(bool).T
        row, column = entry_ends(gaps, int(gaps.data.argmax()))
        raise InputError(
            f"The banner says symmetric, but entry ({row + first}, {column + first}) is "
            f"{matrix[row, column]:g} and its mirror image is {matrix[column, row]:g}. Correct "
            "one, or change the banner to general."
        )
    if symmetric and both_ways:
        warn(
            f"The banner says symmetric, yet {both_ways:,} edges are listed in both directions. "
            "Each was taken once."
        )
    if symmetric or not (words or both_ways or kinds.are_probabilities(matrix)):
        matrix = kinds.mirrored(matrix)
    decimals = fixed_decimals(body.glance(length - 1))
    return Entries(matrix, names, "Matrix Market", None if weighted else "graph", decimals)


def _count_states(table: Table, dense: bool, symmetric: bool) -> int:
    """The number of states that the first line announces, if as many entries follow as it says."""
    line, text = f"Line {table.line(0):,}", " ".join(filter(None, table.row(0, 10)))
    if not re.fullmatch(" ".join(["[0-9]{1,30}"] * (3 - dense)), text):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise InputError(f"{line} must give the numbers of {wanted}, but it reads {quoted(text)}.")
    count, columns, *listed = map(int, text.split())
    if count != columns:
        raise InputError(f"The matrix must be square, but it is {count:,} by {columns:,}.")
    entries = listed[0] if listed else count * (count + 1) // 2 if symmetric else count**2
    require_size(count, entries)
    if not 0 < entries == len(table) - 1:
        cause = "The file is truncated; copy it again" if len(table) <= entries else "Correct it"
        raise InputError(
            f"{line} promises {entries:,} entries, and {len(table) - 1:,} follow. {cause}."
        )
    return count


def _indices(body: Table, count: int) -> tuple[Ints, int]:
    """Rows and columns counted from 0, and what the file counts from."""
    ends = np.array([body.numbers(0, _REMEDY), body.numbers(1, _REMEDY)])
    if (faulty := (ends < 0) | (ends > count) | (ends != np.rint(ends))).any():
        column, row = np.argwhere(faulty)[0]
        raise InputError(
            f"{body.place(row, column)}: {ends[column, row]:.15g} is not an index from 1 to "
            f"{count:,}. {_REMEDY}"
        )
    first = int(ends.min() > 0)
    if not first:
        zero = f"Line {body.line(int(ends.min(axis=0).argmin())):,} has the index 0"
        if ends.max() == count:
            raise InputError(
                f"{zero} and line {body.line(int(ends.max(axis=0).argmax())):,} has {count:,}, "
                "which is one state too many. Correct the size or the indices."
            )
        warn(f"{zero}, so states were counted from 0 and not from 1.")
    return ends.astype(np.int32) - first, first
