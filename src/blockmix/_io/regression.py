"""A response and its predictors, from a table with a header."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from blockmix._io.headings import INDEX, TOTAL, means
from blockmix._io.numerals import GAP_MARKS, is_number, is_word
from blockmix._io.source import PathLike, naming
from blockmix._io.summaries import refuse_summaries
from blockmix._io.table import Table, read_table
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.data.coding import Coding
from blockmix._targets.regression.data.columns import Columns, Levels, coded
from blockmix._targets.regression.data.faults import (
    BINOMIAL_HINT,
    MAX_DETAILED,
    Fault,
    are_dates,
    are_quantities,
    level_fault,
    refuse,
    text_fault,
    title,
)

_CELLS_AT_ONCE = 2**16
_LOGICAL = {"true": 1.0, "false": 0.0}
_WRITTEN_BY_SOFTWARE = r"rownames?|unnamed0\d*"
_IDENTIFIER = rf"{INDEX}|id|obs"
_LABEL = r"(sample|subject|patient|well|plot|item|case)?(id|name|label|code)?"
_SUMMARY = rf"{TOTAL}|average"  # As the last row's name, and not as a level, these leave no doubt.


class Dataset(NamedTuple):
    """What `select_variables` takes. X is a plain array unless it has factors; a gap is NaN."""

    X: Floats | Columns
    y: NDArray[Any]  # Numbers, or a binomial response's own words.
    names: list[str]


class NewRows(NamedTuple):
    """Rows to predict. X holds the `complete` ones."""

    X: Columns
    complete: NDArray[np.bool_]
    labels: list[Any]  # The names of all rows, or else their numbers from 1.


def read_regression(
    path: PathLike,
    response: str,
    drop: Iterable[str],
    tell: Callable[[str], None],
    *,
    always: Iterable[str] = (),
    factors: Iterable[str] = (),
    missing: str = "refuse",
    family: str = "gaussian",
    encoding: str | None = None,
    decimal: str | None = None,
    dataset: str | None = None,
) -> Dataset:
    """Every column is a predictor but `response`, those in `drop`, and row names.

    Each column taken for row names is reported through `tell`; one in `always` or `factors` never
    is. Text is a factor, and so is any column in `factors`.
    """
    table = read_table(path, encoding=encoding, decimal=decimal, dataset=dataset)
    with naming(path):
        target, dropped = table.find(response), {table.find(name) for name in drop}
        declared = {table.find(name) for name in factors}
        wanted = declared | {table.find(name) for name in always}
        if target in dropped | wanted:
            role = "be dropped" if target in dropped else "also be a predictor"
            raise InputError(f"{quoted(response)} is the response, so it cannot {role}.")
        for column in sorted(wanted & dropped):
            raise InputError(f"{title(table.columns[column])} is dropped, but also named for use.")
        refuse_summaries(table)
        predictors = _predictors(table, dropped | {target}, wanted, tell)
        if len(table) < 3:
            raise InputError(f"A regression needs at least 3 rows, not {len(table)}.")
        reader = _Reader(table, gaps_allowed=missing == "drop")
        y, words = reader.response(target, family)
        X, levels = reader.predictors(predictors, declared)
        refuse(reader.faults, drop=lambda name: f"pass drop=[{quoted(name)}]")
        if np.nanmin(y) == np.nanmax(y):
            raise InputError(
                f"{title(table.columns[target])} is constant, so the intercept already explains "
                "it. Choose another response."
            )
    names = [table.columns[j] for j in predictors]
    if words:
        y = np.array([None if np.isnan(code) else words[int(code)] for code in y], object)
    return Dataset(Columns(tuple(names), X, levels) if levels else X, y, names)


def read_new_rows(path: PathLike, fitted: Dataset, missing: str, **reading: Any) -> NewRows:
    """The predictors of `fitted`, from a table that may have other columns too."""
    table, names = read_table(path, **reading), tuple(fitted.names)
    known = fitted.X.levels if isinstance(fitted.X, Columns) else {}
    with naming(path):
        if not len(table):
            raise InputError("There is no row to predict. Put the rows under the header.")
        columns, reader = list(map(table.find, names)), _Reader(table, missing == "drop")
        values, levels = reader.predictors(columns, {columns[j] for j in known})
        # A few rows may well have a level each.
        refuse([f for f in reader.faults if f.kind != "levels"], lambda _: "fit without the column")
        complete = np.all(~np.isnan(values), axis=1)
        X = Columns(names, values[complete], levels)
        Coding(names, known, np.arange(len(names))).new_rows(X)  # Refuse new levels before the fit.
    named = 0 not in columns and _holds_row_names(table, 0, leading=True)
    return NewRows(X, complete, [*(table.text(0) if named else range(1, len(table) + 1))])


def _predictors(
    table: Table, excluded: set[int], wanted: set[int], tell: Callable[[str], None]
) -> list[int]:
    predictors: list[int] = []
    for column in range(table.width):
        if column in excluded or not (table.columns[column] or any(table.text(column))):
            continue
        if column in wanted or not _holds_row_names(table, column, leading=not predictors):
            predictors.append(column)
            continue
        if means(label := table.text(column)[-1], _SUMMARY):
            raise InputError(
                f"Line {table.line(len(table) - 1):,}, {quoted(label)}, looks like a summary "
                "of the rows above it. Remove it, or rename it if it is an observation."
            )
        tell(f"Took {table.column_title(column)} for row names; it is not a predictor.")
    for name, count in Counter(table.columns[column] for column in predictors).items():
        if name and count > 1:
            table.require_own_names(table.columns.index(name))
    if not predictors:
        raise InputError("No column is left to be a predictor. Drop fewer columns.")
    return predictors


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
        measured = are_quantities(labels) and not are_dates(labels)
        return not measured or means(heading, f"{_IDENTIFIER}|{_LABEL}")
    # A heading alone is not enough: "index" and "NO" may be measurements.
    values = table.values(column)
    values = values[~np.isnan(values)]
    serial = bool((values == values.round()).all() and (np.diff(values) > 0).all())
    return bool(heading) and means(heading, _IDENTIFIER) and (serial or means(heading, "id|rowid"))


class _Reader:
    """Reads columns, and collects the faults of all of them."""

    def __init__(self, table: Table, gaps_allowed: bool) -> None:
        self.table, self.gaps_allowed = table, gaps_allowed
        self.faults: list[Fault] = []
        self._located = Counter[str]()

    def response(self, column: int, family: str) -> tuple[Floats, tuple[Any, ...]]:
        """The first column to be read, and any words that its values stand for."""
        values, name = self.table.values(column), self.table.columns[column]
        unread = ~np.isfinite(values)
        words: tuple[Any, ...] = self._complete(column, values, False) if unread.any() else ()
        if family == "binomial" and np.isfinite(values[unread]).any():
            words = words or (False, True)
        elif words:
            hint = BINOMIAL_HINT * (len(words) == 2)
            detail = f"{title(name)} holds text, such as {quoted(words[0])}.{hint}"
            self.faults[:] = [Fault("text", name, detail)]
        self.faults[:] = [
            fault._replace(kind="response gap" if fault.kind == "gap" else "response")
            for fault in self.faults
        ]
        return values, words

    def predictors(self, columns: list[int], declared: set[int]) -> tuple[Floats, Levels]:
        """The values of `columns`, and the levels of the factors among them."""
        X, levels = _values(self.table, columns), {}
        finite = np.all(np.isfinite(X), axis=0)
        for j, column in enumerate(columns):
            if not self.table.columns[column]:
                self.faults.append(
                    Fault("heading", column + 1, f"Column {column + 1} has no name.")
                )
            elif (column in declared or not finite[j]) and (
                found := self._complete(column, X[:, j], column in declared)
            ):
                levels[j] = found
        return X, levels

    def _complete(self, column: int, values: Floats, declared: bool) -> tuple[str, ...]:
        """Fill in `values` from the text of a column. Return its levels, if it is a factor."""
        name, texts = self.table.columns[column], self.table.text(column)
        # An accented letter may be stored as one character or as two.
        meant = {t: normalize("NFC", t) for t in set(texts) if t and t.lower() not in GAP_MARKS}
        cells = list(map(meant.get, texts))
        gaps = np.array([cell is None for cell in cells])
        unread = ~np.isfinite(values) & ~gaps
        distinct = [cell for cell in dict.fromkeys(cells) if cell is not None]
        levels: tuple[str, ...] = ()
        fault = None
        if gaps.all():
            fault = self._at("empty", column, 0, texts[0])
        elif not declared and all(cell.lower() in _LOGICAL for cell in distinct):
            values[:] = [_LOGICAL.get(text.lower(), np.nan) for text in texts]
        elif declared or unread.any():
            numbers = {} if unread.any() else dict(zip(cells, values.tolist(), strict=True))
            if not declared and 2 * sum(map(is_number, distinct)) >= len(distinct):
                fault = self._at("cell", column, row := int(unread.argmax()), texts[row])
            elif declared or not (fault := text_fault(name, distinct)):
                order = sorted(distinct, key=numbers.__getitem__) if numbers else None
                values[:], levels = coded(cells, order)
                fault = level_fault(name, levels, len(cells))
        if not fault and gaps.any() and not self.gaps_allowed:
            fault = self._at("gap", column, row := int(gaps.argmax()), texts[row])
        self.faults += [fault] if fault else []
        return levels

    def _at(self, kind: str, column: int, row: int, text: str) -> Fault:
        """The fault of one cell."""
        name = self.table.columns[column]
        what = "the cell is blank" if not text else f"{quoted(text)} marks a missing value"
        if kind == "cell" and is_number(text) and "e" not in text.lower():
            kind, what = "decimal", f"the value of {quoted(text)} depends on the decimal mark"
        elif kind == "cell":
            what = f"{quoted(text)} is not a finite number"
        elif kind == "empty":
            what += ", and the column has no values at all"
        # Finding a line takes a pass over the file, and only the first few are shown.
        self._located[kind] += 1
        place = self.table.place(row, column) if self._located[kind] <= MAX_DETAILED + 1 else ""
        return Fault(kind, name, f"{place}: {what}.")


def _values(table: Table, columns: list[int]) -> Floats:
    """The numbers in `columns`, with NaN for any other cell."""
    values = np.empty((len(columns), len(table)))
    step = max(1, _CELLS_AT_ONCE // len(table))
    for first in range(0, len(columns), step):
        cells = np.concatenate([table.at(column) for column in columns[first : first + step]])
        values[first : first + step] = table.cells.values(cells)[0].reshape(-1, len(table))
    return values.T
