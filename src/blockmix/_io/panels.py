"""Tables with a run on each line or in each column, perhaps with names for the runs and steps."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._chain.trajectories import ranked
from blockmix._io import headings
from blockmix._io.contents import Hints, Runs
from blockmix._io.identifiers import factorize
from blockmix._io.runs import FIRST_LINE
from blockmix._io.table import Table
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import warn


def panel_runs(table: Table, hints: Hints) -> Runs | None:
    """The runs in `table`, or None if its columns hold different things."""
    rows, columns, cells = table.entries()
    found, codes = factorize(table, cells)
    inner = np.bincount(codes[(rows > 0) & (columns > 0)], minlength=len(found)) > 0
    top, header = table.row(0, 1000), hints.header
    if header is None:
        cornered = len(set(top)) == len(top) and headings.means(top[0], headings.LABEL)
        header = len(table) > 1 and (_are_names(codes[rows == 0], inner) or cornered)
    names = table.headed().columns if header else []
    keep = rows >= header
    steps = headings.columns_meaning(names, headings.STEP)
    runs = headings.columns_meaning(names, rf"({headings.RUN})\d+")
    chosen = next((some for some in (steps, runs) if len(some) > 1), None)
    headed = bool(names) and headings.means(names[0], headings.LABEL)
    named = headed or _are_names(codes[keep & (columns == 0)], inner)
    keep &= np.isin(columns, chosen) if chosen else columns >= named
    rows, columns, codes = rows[keep], columns[keep], codes[keep]
    tall = len(table) >= table.width or hints.kind is None
    timed = headed and headings.means(names[0], headings.TIME) and not hints.transpose
    if not keep.any() or (
        tall and (timed or (len(table) > 1 and not chosen and _differ(columns, codes)))
    ):
        return None
    by_column = hints.transpose or chosen is runs
    settled = by_column or chosen or (named and headings.means([*names, "?"][0], headings.RUN))
    if len(table) > table.width and not settled:
        warn(
            f"Each of the {len(table) - header:,} lines was read as a run. If each column is one, "
            "pass --transpose; if only one column holds states, pick it with --column."
        )
    if by_column:
        rows, codes = columns, codes[np.argsort(columns, kind="stable")]
    layout = f"a run {'in each column' if by_column else 'on each line'}"
    layout += ", below a header" * header + ", after a column of names" * named
    if hints.header is None and not header and top == [str(at) for at in range(len(top))]:
        layout += FIRST_LINE
    (used, codes), lengths = ranked(codes), np.bincount(rows)
    return Runs(found[used], codes, lengths[lengths > 0], layout, transposable=True)


def _are_names(codes: Ints, inner: NDArray[np.bool_]) -> bool:
    """Whether cells along an edge of the table all differ, and most of them are not inside it."""
    return bool(len(codes) > 1 and np.bincount(codes).max() == 1 and inner[codes].mean() < 0.5)


def _differ(columns: Ints, codes: Ints) -> bool:
    """Whether some column mostly holds what no other column does."""
    counts = sparse.csr_array((np.ones(len(codes)), (codes, columns)))
    return bool(((np.diff(counts.indptr) > 1) @ counts < counts.sum(axis=0) / 2).any())
