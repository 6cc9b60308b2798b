"""A matrix written out in full, with or without names along its top and side."""

from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from blockmix._io import headings, kinds
from blockmix._io.contents import Entries, Hints
from blockmix._io.edges import summed
from blockmix._io.identifiers import as_names
from blockmix._io.numerals import fixed_decimals, is_number, is_word, whole_name
from blockmix._io.table import GLANCE, Table
from blockmix._listed.chain.graphs import is_symmetric
from blockmix._listed.chain.matrices import Matrix, canonical, matching_columns, require_size
from blockmix._listed.chain.names import checked_names, column_order, listed, misplaced_name
from blockmix._listed.chain.totals import without_totals
from blockmix._runtime.errors import InputError, warn

_CELLS_AT_ONCE = 2**16


def read_grid(table: Table, hints: Hints) -> Entries | None:
    """The matrix in `table`, or None if the table is not laid out as one."""
    crosstab = hints.header is not False and _is_crosstab(table)
    if min(len(table), table.width) < 2 or (abs(len(table) - table.width) > 2 and not crosstab):
        return None
    top, side, inner = table.row(0), table.text(0), table.glance(1)[1:]
    if sum(map(is_word, inner)) > len(inner) / 2 and not crosstab:
        return None  # Names in the second column: a list of edges.
    panel = headings.means(top[0], headings.RUN) and headings.step_columns(top) and not crosstab
    if hints.header is not False and (panel or _ends_are_named(top, side)):
        return None
    # The corner may read "to/from", or pandas may put "from" above and "to" on a line of its own.
    backward = headings.means(top[0], headings.TARGET + headings.SOURCE)
    spare = len(table) > max(2, table.width) or (crosstab and side[1] not in top[1:])
    if spare and is_word(side[1]) and not any(table.row(1)[1:]):
        table = replace(table, lines=np.delete(table.lines, 1))
        backward |= headings.means(side.pop(1), headings.TARGET)
    header = hints.header
    if header is None:
        header = (crosstab and len(table) != table.width) or _has_header(table, top, side)
    body, side = (table.headed(), side[1:]) if header else (table, side)
    lacking = header and _lacks_a_row(body, side)
    rows = side if not lacking and (_has_row_names(body, side) or (header and crosstab)) else []
    body = body.without_first_column() if rows else body
    if len(body) == body.width:
        bare = len(body) < 4 and not rows and not header
        if len(body) < 2 or (bare and _is_edge_list(body, hints)):
            return None
    elif not lacking and not (rows and header and (body.width > 3 or {*rows} & {*body.columns})):
        return None
    if backward and rows and not hints.transpose:
        warn(
            "The headings suggest that each column holds the moves out of a state, but each row "
            "was taken to. If they are right, pass --transpose."
        )
    return _named_entries(body, rows, hints)


def _named_entries(body: Table, rows: list[str], hints: Hints) -> Entries:
    sides = " and ".join(["row"] * bool(rows) + ["column"] * bool(body.columns))
    matrix, columns = _numbers(body), body.columns
    if not all(columns):
        raise InputError(f"Column {columns.index('') + 1} of the matrix has no name. Give it one.")
    if not all(rows):
        raise InputError(f"Line {body.line(rows.index('')):,} has no name. Give it one.")
    matrix, rows, columns = without_totals(matrix, rows, columns)
    height, width = matrix.shape
    if height != width or (kinds.are_whole(matrix.data) and _have_own_states(rows, columns, hints)):
        matrix, rows = _squared(matrix, rows, columns, hints)
    elif _is_numbering(rows) and _is_worded(columns):
        rows = columns  # pandas and R number the rows that they were given no names for.
    elif rows and columns and not _is_generated(columns, rows):
        order = matching_columns(as_names(rows).tolist(), as_names(columns).tolist())
        matrix = canonical(matrix[:, order])
    names = checked_names(as_names(rows or columns) if sides else None, matrix.shape[0])
    shown = [cell for row in range(min(height, 30)) for cell in body.row(row, min(width, GLANCE))]
    layout = f"a matrix with {sides} names" if sides else "a matrix"
    return Entries(matrix, names, layout, decimals=fixed_decimals(shown))


def _have_own_states(rows: list[str], columns: list[str], hints: Hints) -> bool:
    """Whether the sides share some names, and the others are more than different spellings."""
    if set(rows).isdisjoint(columns) or set(rows) == set(columns):
        return False
    pairs = zip(map(str.lower, rows), map(str.lower, columns), strict=True)
    unlike = any(SequenceMatcher(None, *pair).ratio() < 0.6 for pair in pairs)
    other = misplaced_name(rows, columns) is not None or (unlike and hints.largest_component)
    return other and not _is_generated(columns, rows)


def _squared(
    matrix: Matrix, rows: list[str], columns: list[str], hints: Hints
) -> tuple[Matrix, list[str]]:
    """A cross-table has no row for a state never left, and no column for one never entered."""
    lonely = [] if set(rows).isdisjoint(columns) else sorted(set(rows) ^ set(columns))
    if not (lonely and hints.largest_component):
        dropping = f"To drop {listed(lonely)}, named on one side only, pass --largest-component."
        raise InputError(
            f"The matrix has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns of numbers. "
            "It must be square, with a row and a column for each state and nothing else. "
            + (dropping if lonely else "For a run on each line, pass --kind trajectory.")
        )
    names = rows + [name for name in checked_names(columns, len(columns)) if name in lonely]
    places, entries = {name: at for at, name in enumerate(names)}, matrix.tocoo()
    ends = np.array([entries.row, np.array([places[name] for name in columns])[entries.col]])
    return summed(np.array(names), ends, entries.data)[0], names


def _is_crosstab(table: Table) -> bool:
    """Whether the top and the side mostly name the same states, whatever their lengths."""
    if len(table) < 3 or max(len(table), table.width) > 10 * min(len(table), table.width):
        return False
    (corner, *top), side = table.row(0), table.text(0)[1:]
    shared = set(top).intersection(side)
    # pandas numbers the rows and columns of any table from 0.
    indexed = headings.means(corner, headings.LABEL) and (bool(corner) or top[:1] == ["0"])
    named = any(map(is_word, shared)) or not (indexed or is_number(corner))
    distinct = len(set(side)) == len(side) and len(set(top)) == len(top)
    return named and distinct and len(shared) > max(1, min(len(top), len(side)) / 2)


def _lacks_a_row(body: Table, side: list[str]) -> bool:
    """Whether the first column, which would make the rest square, holds no names after all."""
    shaped = body.width == len(body) + 1 and all(map(is_word, body.columns))
    numbers = shaped and all(map(is_number, side)) and not _is_numbering(side)
    return numbers and not _is_generated(body.columns[1:], side)


def _has_row_names(body: Table, side: list[str]) -> bool:
    slip = body.width == len(body) and sum(map(is_word, side)) < 2
    numbered = body.width == len(body) + 1 and _is_numbering(side)
    return (
        (_is_worded(side) and not slip)
        or (bool(body.columns) and (not body.columns[0] or body.width > len(body)))
        or (numbered and (len(body) > 2 or None in map(whole_name, body.text(1))))
    )


def _ends_are_named(top: list[str], side: list[str]) -> bool:
    """Whether the first row heads a list of edges, and does not name the rows below it."""
    ends = headings.edge_columns(top[:GLANCE])
    named = ends is not None
    if headings.columns_meaning(top[:GLANCE], headings.AMOUNT):
        named = named or (len(top) == 3 and headings.is_pair(top))
    elif named and len(side) - 1 == len(top) > 2 and not _is_worded(side[1:]):
        # States such as start, middle and end may stand above a square of numbers.
        named = ends == (0, 1) and None not in map(whole_name, side[1:])
    return named and column_order(side[1:], top[1:]) is None


def _is_worded(cells: list[str]) -> bool:
    """Whether `cells` are names, and not numbers with one slip among them."""
    return sum(map(is_word, cells)) > (len(cells) > 2 and len(set(cells)) < len(cells))


def _is_numbering(cells: list[str], lead: str = "") -> bool:
    return any(cells == [f"{lead}{at + first}" for at in range(len(cells))] for first in (0, 1))


def _is_generated(columns: list[str], rows: list[str]) -> bool:
    """Whether a program made the columns' names up: V1, V2, ..., or X7 for the row named 7."""
    made_up = any(
        columns == [lead + name for name in rows] or _is_numbering(columns, lead)
        for lead in ("", "V", "X")
    )
    named = made_up and (is_word(columns[0]) or _is_worded(rows))
    return named and column_order(rows, columns) is None


def _has_header(table: Table, top: list[str], side: list[str]) -> bool:
    rows, width = len(table), table.width
    if _is_worded(top[1:]) and (rows > width or is_word(top[0]) or not top[0] or len(top) < width):
        return True
    if rows == width and len(top) == width - 1 and table.cells.delimiter == " ":
        return column_order(side[1:], top) is not None or _is_worded(side[1:])
    if rows == width:
        return len(top) > 2 and _names_both_sides(table, top[0], top[1:], side[1:])
    distinct = rows == width + 1 and len(top) == len(set(top)) == width
    return distinct and (is_word(top[0]) or _is_numeric_header(table, top, side))


def _names_both_sides(table: Table, corner: str, top: list[str], side: list[str]) -> bool:
    """Whether the first row and column of a square of cells are names, though they are numbers."""
    if is_number(corner) and corner != "0":
        return False
    same = column_order(as_names(side).tolist(), as_names(top).tolist()) is not None
    if corner != "0" and _is_worded(side) and not (same and any(map(is_word, top))):
        # Row names leave one column too few for a matrix, unless the first row is a header.
        return len(set(side)) == len(side) and all(top)
    if is_word(corner) or not same or not all(map(is_number, top)):
        worded = is_word(corner) or not all(map(is_number, filter(None, top)))
        return same and corner != "0" and worded
    # Bins may be named by their centres, but a symmetric matrix also repeats its first row.
    whole = None not in map(whole_name, top)
    if not whole and (corner or kinds.are_probabilities(_numbers(table))):
        return False
    if kinds.are_probabilities(_numbers(table.rows(1).without_first_column())):
        return True
    if corner and not (_is_numbering(top) and len(top) > 2):
        return False
    hollow = not any(table.glance(at)[at] for at in range(1, min(table.width, GLANCE)))
    if not corner and whole != hollow:
        return whole
    raise InputError(
        f"Line {table.line(0):,} may name the states, or be the first row of numbers. "
        "Pass --header if it does, or --no-header."
    )


def _is_numeric_header(table: Table, top: list[str], side: list[str]) -> bool:
    """Whether distinct numbers above a square of numbers name its columns."""
    if None in map(whole_name, top) or any(map(is_word, side)):
        return False
    if kinds.are_probabilities(_numbers(table.rows(1))):
        return True
    if not _is_numbering(top) or len(top) > 3:
        return _is_numbering(top)
    # Three edges among ids that skip no number are far likelier than such small counts.
    ids = np.unique(_numbers(table).toarray())
    if len(top) == 2 and (top[0] == "1" or ids[-1] < len(ids)):
        return False
    if len(top) == 3 and not _may_be_edges(table):
        return True
    raise InputError(
        f"Line {table.line(0):,} may name the columns of a matrix, or be the first of "
        f"{len(table)} edges. Pass --header for a matrix, or --no-header for edges."
    )


def _is_edge_list(body: Table, hints: Hints) -> bool:
    """Two or three edges are as long as they are wide, like a matrix."""
    matrix = _numbers(body)
    stochastic = kinds.are_probabilities(matrix) or (matrix.sum(axis=1) == 1).all()
    if stochastic or is_symmetric(matrix) or not _may_be_edges(body):
        return False
    if hints.kind is None:
        raise InputError(
            f"These {len(body)} rows may be a matrix of counts or a list of {len(body)} edges. "
            "Pass --kind counts or --kind graph."
        )
    return hints.kind == "graph"


def _may_be_edges(table: Table) -> bool:
    """Whether a few rows make sense as edges: connected, or with no id left out."""
    array = _numbers(table).toarray()
    if not kinds.are_whole(array[:, :2].ravel()) or (array[:, 2:] <= 0).any():
        return False
    names, codes = np.unique(array[:, :2].T, return_inverse=True)
    graph, repeats = summed(names, codes.reshape(2, -1), None)
    numbered = names[0] in (0, 1) and names[-1] - names[0] == len(names) - 1
    return not repeats and (numbered or csgraph.connected_components(graph, directed=False)[0] == 1)


def _numbers(body: Table) -> Matrix:
    """The body as a sparse matrix, converted a few rows at a time. Blanks are zeros."""
    short = np.flatnonzero(body.lengths < body.width)
    triangle = (np.diff(body.lengths) == 1).all()
    if len(short) and not triangle and (body.cells.delimiter == " " or short[0] == len(body) - 1):
        raise InputError(
            f"Line {body.line(short[0]):,} has {body.lengths[short[0]]:,} numbers where others "
            f"have {body.width:,}. Complete it; is the file truncated? For a run on each line, "
            "pass --kind trajectory."
        )
    require_size(len(body), 0)
    parts, step = [], max(1, _CELLS_AT_ONCE // body.width)
    for part in (body.rows(start, start + step) for start in range(0, len(body), step)):
        rows, columns, cells = part.entries()
        values, blank = body.cells.values(cells)
        values[blank] = 0
        if not np.isfinite(values).all():
            at, remedy = np.isfinite(values).argmin(), "Write 0, or nothing, for no move."
            if len(body) < body.width and not any(map(is_number, body.glance(columns[at]))):
                remedy = "Remove the column of text, or put it first if it names the rows."
            part.refuse(rows[at], columns[at], remedy)
        entries = values, columns, np.append(0, np.cumsum(part.lengths))
        parts.append(canonical(sparse.csr_array(entries, (len(part), body.width))))
    return canonical(sparse.vstack(parts))
