"""The margins of a cross-table, which would otherwise pass for one more state."""

import re
from typing import Any

import numpy as np

from blockmix._listed.chain.names import quoted
from blockmix._runtime.errors import warn

TOTAL = r"(grand|row|col|column)?(totals?|sums?|all|margins?)"


def without_totals(
    matrix: Any, rows: list[Any], columns: list[Any]
) -> tuple[Any, list[Any], list[Any]]:
    """Drop a named last row or column that is a total. Either list of names may be empty."""
    dropped = []
    if columns and _is_total(matrix, columns[-1]):
        dropped.append(f"column {quoted(columns[-1])}")
        matrix, columns = matrix[:, :-1], columns[:-1]
    if rows and _is_total(matrix.T, rows[-1]):
        dropped.append(f"row {quoted(rows[-1])}")
        matrix, rows = matrix[:-1], rows[:-1]
    if dropped:
        warn(f"The totals in {' and '.join(dropped)} were left out.")
    return matrix, rows, columns


def _is_total(matrix: Any, name: Any) -> bool:
    """Whether the last column adds the others: roughly if its name says so, or else exactly."""
    width = matrix.shape[1]
    word = re.sub(r"[\W_]", "", name.casefold()) if isinstance(name, str) else "0"
    if width < 3 or word.isdigit():
        return False
    with np.errstate(all="ignore"):
        last = matrix @ (np.arange(width) == width - 1)
        sums = matrix.sum(axis=1) / 2
        if re.fullmatch(TOTAL, word):
            return np.allclose(sums, last, rtol=0.02)
        counted = width > 3 and (last % 1 == 0).all() and (last > 1).any()
        return bool(counted and np.allclose(sums, last, rtol=1e-9))
