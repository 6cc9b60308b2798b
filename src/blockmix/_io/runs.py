"""Trajectories in a column, in rows or in arrays, and the counts of several files together."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from blockmix._chain.matrices import Matrix
from blockmix._chain.names import Names, name_array, quoted
from blockmix._chain.trajectories import GAP, count_pairs, ranked
from blockmix._io import headings, numerals
from blockmix._io.cells import ABSENT
from blockmix._io.contents import Runs
from blockmix._io.identifiers import factorize, warn_of_lookalikes
from blockmix._io.numerals import GAP_MARKS
from blockmix._io.table import Table
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn

_MOST_HEADINGS = 5
_BLANK_LINE = re.compile(rb'\n(?!""\n)[ \t,;"]*\n')
# How pandas and the csv module write a missing value that is alone on its line.
_EMPTY_CELL = re.compile(rb'\n""(?=\n)')


def array_runs(arrays: Sequence[Names], layout: str) -> Runs:
    """One run from each flat array."""
    if any(array.dtype.kind not in "biufUS" for array in arrays):
        raise InputError(f"A trajectory must hold whole numbers or text, not {arrays[0].dtype}.")
    steps = np.concatenate(arrays)
    if np.can_cast(steps.dtype, np.int64):
        found, codes = ranked(steps.astype(np.int64))
    else:
        distinct, codes = np.unique(steps, return_inverse=True)
        found = name_array(
            step.decode(errors="replace") if isinstance(step, bytes) else str(step)
            for step in distinct.tolist()
        )
    return Runs(found, codes, np.array([len(array) for array in arrays]), layout)


def row_runs(table: Table, header: bool | None) -> Runs:
    """One run from each row, below any header and beside any names of the runs."""
    layout = "a run on each line"
    if header or (header is None and _names_steps(table)):
        table, layout = table.headed(), f"{layout}, below a header"
    if _names_runs(table):
        table, layout = table.without_first_column(), f"{layout}, after its name"
    cells = [
        np.arange(length) + first
        for first, length in zip(
            table.firsts.tolist(), np.minimum(table.lengths, table.width).tolist(), strict=True
        )
    ]
    lengths = np.array([len(row) for row in cells])
    return Runs(*factorize(table, np.concatenate(cells)), lengths, layout)


def _names_steps(table: Table) -> bool:
    """Whether no cell of the first row repeats, and most are no state of a later run."""
    top = table.row(0)
    if len(table) < 2 or len(set(top)) < len(top):
        return False
    later = {step for row in range(1, len(table)) for step in table.row(row)[1:]}
    return len(top) > 2 * len(later.intersection(top))


def _names_runs(table: Table) -> bool:
    """Whether the first column has the heading of an index, or only words that come once."""
    if table.columns and headings.means(table.columns[0], f"{headings.INDEX}|{headings.RUN}"):
        return True
    side = table.text(0)
    if not (len(set(side)) == len(side) > 1 and all(map(numerals.is_word, side))):
        return False
    return set(side).isdisjoint(step for row in range(len(table)) for step in table.row(row)[1:])


def lone_column_runs(table: Table, header: bool | None) -> Runs:
    """The run in a table's only column, below any headings."""
    if header is None:
        table = table.rows(_count_headings(table))
    elif header:
        table = table.headed()
    data, starts = table.cells.data, table.cells.starts[table.firsts]
    span = int(starts[0]), int(starts[-1])
    if blank := _BLANK_LINE.search(data, *span):
        line = data.count(b"\n", 0, blank.start()) + 2
        warn(
            f"Blank lines, first at line {line:,}, "
            f"were skipped. To mark a gap or the end of a run, write {GAP}."
        )
    gaps = np.searchsorted(starts, [cell.end() for cell in _EMPTY_CELL.finditer(data, *span)])
    cells = np.insert(table.at(0), gaps, ABSENT)
    return Runs(*factorize(table, cells), np.array([len(cells)]), "one column")


def column_runs(table: Table, column: int) -> Runs:
    """The runs in one column. Another may say which run each row belongs to."""
    found, codes = factorize(table, table.at(column))
    layout = table.column_title(column)
    others = ["?" if at == column else name for at, name in enumerate(table.columns)]
    order, lengths = np.arange(len(table)), np.array([len(table)])
    keys = [at for at, name in enumerate(others) if headings.means(name, headings.RUN)]
    groups = {at: factorize(table, table.at(at)) for at in keys}
    # A column that differs on every row numbers the rows, not the runs.
    keys = [at for at in keys if len(groups[at][0]) < len(table)]
    if keys:
        members = np.array([groups[at][1] for at in keys])
        order = np.lexsort(members)
        breaks = np.flatnonzero(np.diff(members[:, order]).any(axis=0)) + 1
        lengths = np.diff(breaks, prepend=0, append=len(table))
        layout += f", a run for each {' and '.join(quoted(others[at]) for at in keys)}"
    clocks = [at for at, name in enumerate(others) if headings.means(name, headings.TIME)]
    if len(clocks) == 1:
        _check_clock(table, clocks[0], order, lengths)
    return Runs(found, codes[order], lengths, layout)


def joined_counts(files: Sequence[Runs], lag: int) -> tuple[Matrix, Names]:
    """The counts of every run in every file, with states matched by name."""
    found = [step for file in files for step in file.found.tolist()]
    if any(file.found.dtype == object for file in files):
        found = _steps([str(step) for step in found])
    starts = itertools.accumulate((len(file.found) for file in files), initial=0)
    codes = np.concatenate([file.codes + start for file, start in zip(files, starts, strict=False)])
    counts, names = count_pairs(found, codes, np.concatenate([f.lengths for f in files]), lag)
    warn_of_lookalikes(names)
    return counts, names


def _steps(texts: list[str]) -> list[Any]:
    """Gaps as None, and states as numbers if they all are numbers."""
    if marks := sorted({text for text in texts if text.lower() in GAP_MARKS} - {"nan", "NaN"}):
        warn(f"{quoted(marks[0])} was taken to mark a gap. If it is a state, rename it.")
    steps: dict[str, Any] = {text: None for text in texts if not text or text.lower() in GAP_MARKS}
    wholes = {text: numerals.whole_name(text) for text in texts if text not in steps}
    values = {text: numerals.value(text, ".") for text, whole in wholes.items() if whole is None}
    if not any(np.isnan(value) or text.isdigit() for text, value in values.items()):
        steps |= wholes | {text: int(v) if v.is_integer() else v for text, v in values.items()}
    return [steps.get(text, GAP if wholes.get(text) == GAP else text) for text in texts]


def _count_headings(table: Table) -> int:
    """Words above numbers are headings. So are words that never come again, which no state of an
    irreducible chain could be.
    """
    top = table.rows(0, _MOST_HEADINGS + 1).text(0)
    count = len(list(itertools.takewhile(numerals.is_word, top)))
    if top[0] == "0" and all(map(numerals.is_word, top[1:])):
        count = 1  # pandas heads a column that has no name 0.
    if count == 0:
        return 0
    found, codes = factorize(table, table.at(0))
    unique = np.bincount(codes)[codes[:count]] == 1
    count = len(list(itertools.takewhile(bool, unique[: min(len(table) - 2, _MOST_HEADINGS)])))
    only_words = sum(map(numerals.is_word, found)) == count
    if count and not only_words and not headings.means(top[count - 1], headings.STATE):
        warn(
            f"{quoted(top[count - 1])} on line {table.line(count - 1):,} never comes again, so it "
            "was taken for a heading. Pass --header or --no-header to settle it."
        )
    return count


def _check_clock(table: Table, column: int, order: Ints, lengths: Ints) -> None:
    strides = np.diff(_times(table, column)[order])
    strides[np.cumsum(lengths)[:-1] - 1] = np.nan
    backward = strides < 0
    if backward.any():
        row = int(order[backward.argmax() + 1])
        raise InputError(
            f"{table.place(row, column)}: time goes backward. Sort the rows by time, or, if a "
            "new run starts here, add a column 'run' that tells the runs apart."
        )
    forward = strides[strides > 0]
    # Months differ in length, and printed times are rounded.
    uneven = (strides == 0) | (strides > 1.5 * np.median(forward)) if len(forward) else backward
    if uneven.any():
        row = int(order[uneven.argmax() + 1])
        warn(
            f"{table.place(row, column)}: the times are not evenly spaced, yet each row was taken "
            f"as one step. To mark a gap, add a row with the state {GAP}."
        )


def _times(table: Table, column: int) -> Floats:
    """Numbers as they are, ISO dates in seconds, and anything else as NaN."""
    if re.match(r"\d{4}-\d\d-\d\d", table.rows(0, 1).text(column)[0]):
        texts, codes = factorize(table, table.at(column))
        with suppress(ValueError, OverflowError):
            return np.array([_seconds(text) for text in texts])[codes]
        return codes.astype(np.float64)
    return table.values(column)


def _seconds(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
