"""A matrix written out in full, with or without names along its top and side."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from blockmix._chain.graphs import is_symmetric
from blockmix._chain.matrices import Matrix, canonical, matching_columns, require_size
from blockmix._chain.names import checked_names, column_order
from blockmix._chain.totals import without_totals
from blockmix._io import headings, kinds
from blockmix._io.cells import CHUNK
from blockmix._io.contents import Entries, Hints
from blockmix._io.edges import may_be_edges
from blockmix._io.identifiers import as_names
from blockmix._io.numerals import is_number, is_word, whole_name
from blockmix._io.table import Table
from blockmix._runtime.errors import InputError, warn

_GLANCE = 50
_ASK = "Pass --header if it does, or --no-header."


@dataclass(frozen=True)
class _Grid:
    """The numbers of a matrix, below the names of its columns and beside those of its rows."""

    body: Table
    row_names: list[str] | None = None


def read_grid(table: Table, hints: Hints) -> Entries | None:
    """The matrix in `table`, or None if the table is not laid out as one."""
    if table.width < 2 or abs(len(table) - table.width) > 2:
        return None
    grid = _arrange(table, hints)
    if grid is None:
        return None
    matrix = _numbers(grid.body)
    if grid.row_names and not hints.transpose and _rows_are_targets(table):
        warn(
            "The headings suggest that each column holds the moves out of a state, but each row "
            "was taken to. If they are right, pass --transpose."
        )
    columns, rows = grid.body.columns, grid.row_names or []
    if columns and not all(columns):
        raise InputError(f"Column {columns.index('') + 1} of the matrix has no name. Give it one.")
    if rows and not all(rows):
        raise InputError(f"Line {grid.body.line(rows.index('')):,} has no name. Give it one.")
    matrix, rows, columns = without_totals(matrix, rows, columns)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"The matrix must be square, but it has {matrix.shape[0]:,} rows and "
            f"{matrix.shape[1]:,} columns of numbers. Give each state a row and a column."
        )
    if rows and columns:
        if rows in _numberings(len(rows)) and _is_worded(columns):
            rows = columns  # pandas and R number the rows that they were given no names for.
        elif not _is_generated(columns, rows):
            order = matching_columns(as_names(rows).tolist(), as_names(columns).tolist())
            matrix = canonical(matrix[:, order])
    texts = rows or columns
    names = checked_names(as_names(texts) if texts else None, matrix.shape[0])
    sides = " and ".join(
        side for side, has in (("row", grid.row_names), ("column", columns)) if has
    )
    layout = f"a matrix with {sides} names" if sides else "a matrix"
    return Entries(matrix, names, layout, decimals=grid.body.decimals(range(len(names))[:_GLANCE]))


def _rows_are_targets(table: Table) -> bool:
    """Whether the corner reads "to/from", or pandas has put "from" above and "to" beside."""
    corner, below = table.rows(0, 2).text(0)
    return headings.means(corner, headings.TARGET + headings.SOURCE) or (
        headings.means(below, headings.TARGET) and not any(table.row(1)[1:])
    )


def _arrange(table: Table, hints: Hints) -> _Grid | None:
    top, side = table.row(0), table.text(0)
    inner = [cell for row in range(1, min(len(table), _GLANCE)) for cell in table.row(row, 4)[1:2]]
    if sum(map(is_word, inner)) > len(inner) / 2:
        return None  # Names in the second column: a list of edges.
    if hints.header is not False and _ends_are_named(top, side):
        return None
    if (
        len(table) > 2
        and is_word(side[1])
        and not any(table.row(1)[1:])
        and len(table) > table.width
    ):
        # pandas may put the name of the index on a line of its own.
        keep = np.arange(len(table)) != 1
        table = replace(table, firsts=table.firsts[keep], lengths=table.lengths[keep])
        del side[1]
    has_header = _has_header(table, top, side) if hints.header is None else hints.header
    body = table.headed() if has_header else table
    side = side[has_header:]
    unnamed_corner = has_header and not body.columns[0]
    if has_header and _lacks_a_row(body, side):
        return _Grid(body)
    slip = body.width == len(body) and sum(map(is_word, side)) < 2
    numbered = body.width == len(body) + 1 and side in _numberings(len(side))
    if (
        (_is_worded(side) and not slip)
        or (has_header and (unnamed_corner or body.width > len(body)))
        or (numbered and (len(body) > 2 or None in map(whole_name, body.text(1))))
    ):
        grid = _Grid(body.without_first_column(), side)
    else:
        grid = _Grid(body)
    rows, columns = len(grid.body), grid.body.width
    if rows != columns:
        # Names on both sides make it a matrix, to be trimmed of totals or refused as not square.
        named = grid.row_names and grid.body.columns
        return grid if named and (columns > 3 or set(side) & set(grid.body.columns)) else None
    small = rows < 4 and not grid.row_names and not has_header
    return grid if rows > 1 and not (small and _is_edge_list(grid.body, hints)) else None


def _lacks_a_row(body: Table, side: list[str]) -> bool:
    """Whether the first column, which would make the rest square, holds no names after all."""
    if body.width != len(body) + 1 or not all(map(is_word, body.columns)):
        return False
    numbers = all(map(is_number, side)) and side not in _numberings(len(side))
    return numbers and not _is_generated(body.columns[1:], side)


def _ends_are_named(top: list[str], side: list[str]) -> bool:
    """Whether the first row heads a list of edges, and does not name the rows below it."""
    ends = headings.edge_columns(top)
    named = ends is not None
    if headings.column_meaning(top, "|".join(headings.AMOUNTS)) is not None:
        named = named or (len(top) == 3 and headings.is_pair(top))
    elif len(side) - 1 == len(top) > 2 and not _is_worded(side[1:]):
        # States such as start, middle and end may stand above a square of numbers.
        named = ends == (0, 1) and None not in map(whole_name, side[1:])
    return named and column_order(side[1:], top[1:]) is None


def _is_worded(cells: list[str]) -> bool:
    """Whether `cells` are names, and not numbers with one slip among them."""
    return sum(map(is_word, cells)) > (len(cells) > 2 and len(set(cells)) < len(cells))


def _numberings(count: int) -> list[list[str]]:
    return [[str(at) for at in range(first, first + count)] for first in (0, 1)]


def _is_generated(columns: list[str], rows: list[str]) -> bool:
    """Whether a program made the columns' names up: V1, V2, ..., or X7 for the row named 7."""
    if column_order(rows, columns) is not None:
        return False
    made_up = [
        [lead + name for name in names]
        for lead in ("", "V", "X")
        for names in (rows, *_numberings(len(rows)))
    ]
    return columns in made_up and (is_word(columns[0]) or _is_worded(rows))


def _has_header(table: Table, top: list[str], side: list[str]) -> bool:
    rows, width = len(table), table.width
    cornered = is_word(top[0]) or not top[0] or len(top) < width
    if _is_worded(top[1:]) and (rows > width or cornered):
        return True
    if rows == width and len(top) == width - 1 and table.cells.delimiter == " ":
        return column_order(side[1:], top) is not None or _is_worded(side[1:])
    if rows == width:
        return _names_both_sides(table, top, side)
    if rows == width + 1 and len(top) == width and len(set(top)) == width:
        return is_word(top[0]) or _is_numeric_header(table, top)
    return False


def _names_both_sides(table: Table, top: list[str], side: list[str]) -> bool:
    """Whether the first row and column of a square of cells are names, though they are numbers."""
    if len(top) < 3:
        return False
    same_names = column_order(as_names(side[1:]).tolist(), as_names(top[1:]).tolist()) is not None
    if same_names and not is_number(top[0]) and not all(map(is_number, filter(None, top[1:]))):
        return True
    if _is_worded(side[1:]) and not is_number(top[0]):
        # Row names leave one column too few for a matrix, unless the first row is a header.
        return len(set(side[1:])) == len(side) - 1 and all(top[1:])
    if is_word(top[0]):
        return same_names
    if not same_names or not all(map(is_number, top[1:])) or top[0] not in ("", "0"):
        return False
    # Bins may be named by their centres, but a symmetric matrix also repeats its first row.
    whole = None not in map(whole_name, top[1:])
    if not whole and (top[0] or _holds_probabilities(table)):
        return False
    if _holds_probabilities(table.rows(1).without_first_column()):
        return True
    numbered = top[1:] in _numberings(len(top) - 1)
    if top[0] == "0" and not (numbered and len(top) > 3):
        return False
    blank_diagonal = all(
        not any(table.row(at)[at : at + 1]) for at in range(1, min(len(top), _GLANCE))
    )
    if not whole and blank_diagonal:
        return False
    if whole and not top[0] and not blank_diagonal:
        return True
    raise InputError(
        f"Line {table.line(0):,} may name the states, or be the first row of numbers. {_ASK}"
    )


def _holds_probabilities(body: Table) -> bool:
    matrix = _numbers(body)
    return not kinds.are_whole(matrix.data) and kinds.looks_like_probabilities(matrix)


def _is_numeric_header(table: Table, top: list[str]) -> bool:
    """Whether distinct numbers above a square of numbers name its columns."""
    numbered = top in _numberings(len(top))
    if not numbered and None in map(whole_name, top):
        return False
    if any(map(is_word, table.text(0))):
        return False
    if _holds_probabilities(table.rows(1)):
        return True
    if not numbered:
        return False
    if len(top) == 2:
        # Three edges among ids that skip no number are far likelier than such small counts.
        ids = np.unique(_numbers(table).toarray())
        if top[0] == "1" or ids[-1] < len(ids):
            return False
    elif len(top) > 3 or not may_be_edges(_numbers(table).toarray()):
        return True
    raise InputError(
        f"Line {table.line(0):,} may name the columns of a matrix, or be the first of "
        f"{len(table)} edges. Pass --header for a matrix, or --no-header for edges."
    )


def _is_edge_list(body: Table, hints: Hints) -> bool:
    """Two or three edges are as long as they are wide, like a matrix."""
    matrix = _numbers(body)
    if not may_be_edges(matrix.toarray()) or is_symmetric(matrix):
        return False
    if kinds.looks_like_probabilities(matrix) or hints.kind in ("counts", "transitions"):
        return False
    if hints.kind is None:
        raise InputError(
            f"These {len(body)} rows may be a matrix of counts or a list of {len(body)} edges. "
            "Pass --kind counts or --kind graph."
        )
    return True


def _numbers(body: Table) -> Matrix:
    """The body as a sparse matrix, converted a few rows at a time. Blanks are zeros."""
    lengths = np.minimum(body.lengths, body.width).astype(np.int64)
    short = np.flatnonzero(lengths < body.width)
    triangle = np.array_equal(np.diff(lengths), np.ones(len(body) - 1))
    if len(short) and not triangle and (body.cells.delimiter == " " or short[0] == len(body) - 1):
        raise InputError(
            f"Line {body.line(int(short[0])):,} has {lengths[short[0]]:,} numbers where others "
            f"have {body.width:,}. Complete it; is the file truncated?"
        )
    require_size(len(body), 0)
    parts, step = [], max(1, CHUNK // body.width)
    for start in range(0, len(body), step):
        some = lengths[start : start + step]
        bounds = np.concatenate([[0], np.cumsum(some)])
        columns = np.arange(bounds[-1]) - np.repeat(bounds[:-1], some)
        cells = np.repeat(body.firsts[start : start + step], some) + columns
        values, _ = body.cells.values(cells)
        if not np.isfinite(values).all():
            at = int(np.isfinite(values).argmin())
            place = body.place(
                start + int(np.searchsorted(bounds, at, "right")) - 1, int(columns[at])
            )
            body.cells.refuse_number(int(cells[at]), place, "Write 0, or nothing, for no move.")
        parts.append(
            canonical(sparse.csr_array((values, columns, bounds), (len(some), body.width)))
        )
    return canonical(sparse.vstack(parts))
