"""A response and its predictors, from a table with a header."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from blockmix._chain.names import quoted
from blockmix._io.headings import INDEX, TOTAL, means
from blockmix._io.numerals import is_number, is_word
from blockmix._io.source import PathLike, naming
from blockmix._io.table import Table, read_table
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError

_LOGICAL = {"true": 1.0, "false": 0.0}
_WRITTEN_BY_SOFTWARE = r"rownames?|unnamed0\d*"
_IDENTIFIER = rf"{INDEX}|id|obs"
_SUMMARY = rf"{TOTAL}|mean|average"


class Regression(NamedTuple):
    """The numbers, and the predictors' names in column order."""

    X: Floats
    y: Floats
    names: list[str]


def read_regression(
    path: PathLike,
    response: str,
    drop: Iterable[str],
    tell: Callable[[str], None],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dataset: str | None = None,
) -> Regression:
    """Every column is a predictor but `response`, those in `drop`, and row names.

    Each column taken for row names is reported through `tell`.
    """
    table = read_table(path, encoding=encoding, decimal=decimal, dataset=dataset)
    with naming(path):
        target, dropped = table.find(response), {table.find(name) for name in drop}
        if target in dropped:
            raise InputError(f"{quoted(response)} is the response, so it cannot be dropped.")
        predictors: list[int] = []
        for column in range(table.width):
            if column == target or column in dropped or _is_spacer(table, column):
                continue
            if not _holds_row_names(table, column, leading=not predictors):
                predictors.append(column)
                continue
            if means(label := table.text(column)[-1], _SUMMARY):
                raise InputError(
                    f"Line {table.line(len(table) - 1):,}, {quoted(label)}, looks like a summary "
                    "of the rows above it. Remove it, or rename it if it is an observation."
                )
            tell(f"Took {table.column_title(column)} for row names; it is not a predictor.")
        if not predictors:
            raise InputError("No column is left to be a predictor. Drop fewer columns.")
        if len(table) < 3:
            raise InputError(f"A regression needs at least 3 rows, not {len(table)}.")
        y = _numbers(table, target, "choose another response")
        X = [_numbers(table, j, f"pass --drop {quoted(table.columns[j])}") for j in predictors]
    return Regression(np.column_stack(X), y, [table.columns[j] for j in predictors])


def _is_spacer(table: Table, column: int) -> bool:
    return not table.columns[column] and not any(table.text(column))


def _holds_row_names(table: Table, column: int, leading: bool) -> bool:
    """Software's own labels anywhere; before the first predictor, also names and serial numbers."""
    heading = table.columns[column]
    if means(heading, _WRITTEN_BY_SOFTWARE) or (column == 0 and not heading):
        return True
    if not leading:
        return False
    labels = table.text(column)
    if len(set(labels)) < len(labels):
        return False
    if sum(map(is_word, labels)) > len(labels) / 2 and not any(map(is_number, labels)):
        return True
    # A heading alone is not enough: "index" and "NO" may be measurements.
    values = table.values(column)
    values = values[~np.isnan(values)]
    serial = bool((values == values.round()).all() and (np.diff(values) > 0).all())
    return bool(heading) and means(heading, _IDENTIFIER) and (serial or means(heading, "id|rowid"))


def _numbers(table: Table, column: int, way_out: str) -> Floats:
    title = table.column_title(column).replace("column", "Column", 1)
    if not table.columns[column]:
        raise InputError(f"{title} has no name. Give it one in the header, or remove it.")
    values = table.values(column)
    if np.isnan(values).all():
        texts = table.text(column)
        values = np.array([_LOGICAL.get(text.lower(), np.nan) for text in texts])
        words = [text for text in texts if is_word(text) and text.lower() not in _LOGICAL]
        if words:
            raise InputError(
                f"{title} holds text, such as {quoted(words[0])}. Code it as numbers (0/1 columns "
                f"for categories), or {way_out}."
            )
        if not np.isnan(values).all() and np.isnan(values).any():
            place = table.place(int(np.isnan(values).argmax()), column)
            raise InputError(
                f"{place}: the value is missing. Fill it, remove its row, or {way_out}."
            )
    if not np.isfinite(values).all():
        values = table.numbers(column, f"Correct the cell, remove its row, or {way_out}.")
    if values.min() == values.max():
        raise InputError(
            f"{title} is constant, so the intercept already explains it. Correct it, or {way_out}."
        )
    return values
