"""Rows of totals or means among the observations of a table."""

from typing import NoReturn

import numpy as np

from blockmix._io.headings import TOTAL, means
from blockmix._io.numerals import is_word
from blockmix._io.table import GLANCE, Table
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError

_SURELY = r"(grand|sub|col|column|overall)?(totals?|sums?|means?)"
# These may also be names, or the levels of a factor.
_PERHAPS = rf"{TOTAL}|overall|median|sd|std|stdev|min|max|.*(total|sum|mean|average|avg).*"
_MAX_SUM_ERROR = 0.01  # Relative: totals are rounded, or add up unrounded numbers.
_MAX_UNLABELLED_SUM_ERROR = 1e-4
_MAX_MEAN_ERROR = 0.1  # In standard deviations.


def refuse_summaries(table: Table) -> None:
    """Refuse a row that its label or its numbers show to be a summary of other rows."""
    columns = range(min(table.width, GLANCE))
    values = np.column_stack([table.values(column) for column in columns])
    values[np.isinf(values)] = np.nan
    for column in columns:
        if np.isnan(values[:, column]).any():
            _refuse_labelled(table, column, values)
    last, sums = values[-1], np.nansum(values[:-1], axis=0)
    # In a column with one number, the sum would be no more than a repeat of it.
    telling = ~np.isnan(last) & (np.count_nonzero(np.nan_to_num(values[:-1]), axis=0) > 2)
    if telling.sum() > 1 and np.allclose(
        last[telling], sums[telling], _MAX_UNLABELLED_SUM_ERROR, 0
    ):
        _refuse(table, len(table) - 1, "")


def _refuse_labelled(table: Table, column: int, values: Floats) -> None:
    distinct, codes = table.cells.distinct(table.at(column))
    labels = distinct.to_pylist()
    suspects = [code for code, text in enumerate(labels) if means(text, _PERHAPS) and is_word(text)]
    plain = ~np.isin(codes, suspects)
    # Each group runs up to a suspect row, which may be its subtotal.
    groups: Ints = np.cumsum(~plain) - ~plain
    for code in suspects:
        rows = np.flatnonzero(codes == code)
        at_the_end = rows[0] == len(table) - 1 or (len(rows) == 1 and not plain[rows[0] :].any())
        if (at_the_end and means(labels[code], _SURELY)) or all(
            _summarizes(values[row], values[plain & (groups == groups[row])])
            or _summarizes(values[row], values[plain])
            for row in rows
        ):
            _refuse(table, int(rows[0]), labels[code])


def _summarizes(row: Floats, others: Floats) -> bool:
    """Whether the numbers in `row` are the sums, means or medians of those of `others`."""
    columns = ~np.isnan(row) & ((~np.isnan(others)).sum(axis=0) > 1)
    if not columns.any():
        return False
    row, others = row[columns], others[:, columns]
    centres = np.array([np.nanmean(others, axis=0), np.nanmedian(others, axis=0)])
    central = np.abs(row - centres) <= _MAX_MEAN_ERROR * np.nanstd(others, axis=0)
    summed = np.isclose(row, np.nansum(others, axis=0), _MAX_SUM_ERROR, 0)
    return bool((central | summed).all(axis=1).any())


def _refuse(table: Table, row: int, label: str) -> NoReturn:
    what = f", {quoted(label)}, looks like a summary" if label else " holds the sums"
    remedy = ", or rename it" if label else ", or move it up"
    raise InputError(
        f"Line {table.line(row):,}{what} of other rows. Remove it{remedy} if it is an observation."
    )
