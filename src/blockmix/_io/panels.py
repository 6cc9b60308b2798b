"""Tables with a run on each line or in each column, perhaps with names for the runs and steps."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._io import headings
from blockmix._io.contents import Hints, Runs
from blockmix._io.headings import means
from blockmix._io.identifiers import factorize
from blockmix._io.runs import FIRST_LINE
from blockmix._io.table import Table
from blockmix._listed.chain.trajectories import ranked
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import warn


def panel_runs(table: Table, hints: Hints) -> Runs | None:
    """The runs in `table`, or None if its columns hold different things."""
    rows, columns, cells = table.entries()
    found, codes = factorize(table, cells)
    inner = np.bincount(codes[(rows > 0) & (columns > 0)], minlength=len(found)) > 0
    header = _has_header(table, codes[rows == 0], inner) if hints.header is None else hints.header
    names = table.headed().columns if header else []
    named = header and means(names[0], headings.LABEL)
    named = named or _are_names(codes[(rows >= header) & (columns == 0)], inner)
    runs = headings.columns_meaning(names, rf"({headings.RUN})\d+")
    chosen = headings.step_columns(names) or (runs if len(runs) > 1 else [])
    places = np.full(table.width, -1)
    used = chosen or np.arange(named, table.width)
    places[used] = np.arange(len(used))
    keep = (rows >= header) & (places[columns] >= 0)
    rows, columns, codes = rows[keep], places[columns[keep]], codes[keep]
    # A wide table that is said to hold trajectories can hold nothing else.
    doubtful = len(table) >= table.width or (hints.kind is None and len(table) > 1)
    timed = header and means(names[0], headings.TIME) and not hints.transpose
    if not keep.any() or (doubtful and (timed or (not chosen and _differ(columns, codes)))):
        return None
    if hints.transpose or chosen is runs:
        layout, rows, columns = "a run in each column", columns, rows
    else:
        layout = "a run on each line"
        settled = chosen or np.ptp(table.lengths) or (header and means(names[0], headings.RUN))
        if len(table) > table.width and not settled:
            warn(
                f"Each of the {len(table) - header:,} lines was read as a run. If each column is "
                "one, pass --transpose; if only one column holds states, pick it with --column."
            )
    layout += ", below a header" * header + ", after a column of names" * named
    if hints.header is None and not header and table.row(0, 3) == ["0", "1", "2"]:
        layout += FIRST_LINE
    (states, codes), lengths = ranked(codes[np.lexsort((columns, rows))]), np.bincount(rows)
    return Runs(found[states], codes, lengths[lengths > 0], layout, transposable=True)


def _has_header(table: Table, top: Ints, inner: NDArray[np.bool_]) -> bool:
    [corner] = table.row(0, 1)
    labelled = not corner or (means(corner, headings.LABEL) and not inner[top[0]])
    distinct = bool(np.bincount(top).max() == 1)
    return len(table) > 1 and (_are_names(top, inner) or (labelled and distinct))


def _are_names(codes: Ints, inner: NDArray[np.bool_]) -> bool:
    """Whether cells along an edge of the table all differ, and most of them are not inside it."""
    return bool(len(codes) > 1 and np.bincount(codes).max() == 1 and inner[codes].mean() < 0.5)


def _differ(columns: Ints, codes: Ints) -> bool:
    """Whether some column mostly holds what no other column does."""
    counts = sparse.csr_array((np.ones(len(codes)), (codes, columns)))
    return bool(((np.diff(counts.indptr) > 1) @ counts < counts.sum(axis=0) / 2).any())
