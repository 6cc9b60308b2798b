"""Trajectories in a column or in arrays, and the counts of several files together."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from blockmix._io import headings, numerals
from blockmix._io.contents import Entries, Runs
from blockmix._io.identifiers import factorize, warn_of_lookalikes
from blockmix._io.numerals import GAP_MARKS, is_word
from blockmix._io.table import GLANCE, Table
from blockmix._listed.chain.names import Names, name_array, quoted
from blockmix._listed.chain.trajectories import GAP, count_pairs, ranked
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn

FIRST_LINE = ", the first line too (if it is a header that pandas wrote, pass --header)"

_MOST_HEADINGS = 5


def array_runs(arrays: Sequence[Names], layout: str) -> Runs:
    """One run from each flat array."""
    if any(array.dtype.kind not in "biufUS" for array in arrays):
        raise InputError(f"A trajectory must hold whole numbers or text, not {arrays[0].dtype}.")
    steps = np.concatenate(arrays)
    if np.can_cast(steps.dtype, np.int64):
        found, codes = ranked(steps)
    else:
        found, codes = np.unique(steps, return_inverse=True)
        texts = (s.decode(errors="replace") if type(s) is bytes else str(s) for s in found.tolist())
        found = name_array(texts)
    return Runs(found, codes, np.array([len(array) for array in arrays]), layout)


def lone_column_runs(table: Table, header: bool | None) -> Runs:
    """The run in a table's only column, below any headings."""
    count = _count_headings(table) if header is None else header
    doubtful = header is None and not count and table.row(0) == ["0"]
    table = table.rows(count - 1).headed() if count else table
    inner = {line: text[:1] for line, text in table.skipped().items() if line < table.lines[-1]}
    # pandas and the csv module write "" for a missing value that is alone on its line.
    gaps = [line for line, start in inner.items() if start == b'"']
    if blanks := [line for line, start in inner.items() if start not in (b'"', b"#", b"%")]:
        warn(
            f"Blank lines, first at line {min(blanks) + 1:,}, were skipped. To mark a gap or the "
            f"end of a run, write {GAP}."
        )
    table = replace(table, lines=np.union1d(table.lines, gaps)) if gaps else table
    found, codes = factorize(table, table.at(0))
    lines = [re.split(r"[\s,;>-]+", str(name)) for name in found[:GLANCE]]
    repeating = [words for words in lines if len(set(words)) < len(words) > 2]
    if len(set(map(len, repeating))) > 1:
        warn(
            f"Each line was read as one state, such as {quoted(found[lines.index(repeating[0])])}. "
            "If it is a run, put each step in a cell of its own, and pass --kind trajectory."
        )
    return Runs(found, codes, np.array([len(table)]), "one column" + FIRST_LINE * doubtful)


def column_runs(table: Table, column: int) -> Runs:
    """The runs in one column. Others may say which run each row belongs to."""
    table.require_own_names(column)
    others = ["?" if at == column else name for at, name in enumerate(table.columns)]
    keys, clocks = (
        headings.columns_meaning(others, kind) for kind in (headings.RUN, headings.TIME)
    )
    labelled = table.cells.filled[table.at(0)]
    if others and column and 0 not in keys + clocks and labelled[0] and labelled.mean() < 0.6:
        keys.insert(0, 0)  # Whatever its heading, such a column names groups of rows.
    if 0 in keys and not labelled.all():
        # Where labels are left out, a missing state leaves nothing but delimiters on its line.
        gaps = [line for line, text in table.skipped().items() if text[:1] in b',;|"' and text]
        table = replace(table, lines=np.union1d(table.lines, np.array(gaps, int)))
    groups = {at: _filled_down(table, at) for at in keys}
    # A column that differs on every row numbers the rows, not the runs.
    groups = {at: runs for at, runs in groups.items() if runs.max() < len(table) - 1}
    order, lengths, layout = np.arange(len(table)), [len(table)], table.column_title(column)
    if groups:
        members = np.array(list(groups.values()))
        order = np.lexsort(members)
        breaks = np.flatnonzero(np.diff(members[:, order]).any(axis=0)) + 1
        lengths = np.diff(breaks, prepend=0, append=len(table)).tolist()
        layout += f", a run for each {' and '.join(quoted(others[at]) for at in groups)}"
    if len(clocks) == 1:
        _check_clock(table, clocks[0], order, np.array(lengths))
    # As `write_draws` leaves it, where every step is a state and a name may have an apostrophe.
    ours = table.columns == ["chain", "step", "state"] and column == 2
    ours = ours and table.glance(0)[0] == "0" != table.glance(1)[0]
    found, codes = factorize(table, table.at(column), literal=ours)
    if ours and found.dtype == object:
        found = name_array(re.sub(r"^'(?= *[-=+@'\t\r])", "", name) for name in found)
    return Runs(found, codes[order], np.array(lengths), layout, ours)


def joined_counts(files: Sequence[Runs], lag: int) -> Entries:
    """The counts of every run in every file, with states matched by name."""
    found = [step for file in files for step in file.found.tolist()]
    states = {str(step) for file in files if file.literal for step in file.found.tolist()}
    if any(file.found.dtype == object for file in files):
        found = _steps([str(step) for step in found], states)
    starts = itertools.accumulate((len(file.found) for file in files), initial=0)
    codes = np.concatenate([file.codes + start for file, start in zip(files, starts, strict=False)])
    lengths = np.concatenate([file.lengths for file in files])
    counts, names = count_pairs(found, codes, lengths, lag, None if str(GAP) in states else GAP)
    warn_of_lookalikes(names)
    runs = "" if len(lengths) == 1 else f" in {len(lengths):,} runs"
    sizes = f"{len(codes):,} steps{runs}, {int(counts.sum()):,} moves at lag {lag}"
    return Entries(counts, names, f"{files[0].layout}; {sizes}", "trajectory")


def _filled_down(table: Table, column: int) -> Ints:
    """The run of each row, where a blank stands for the label above it."""
    cells = table.at(column)
    labelled = np.maximum.accumulate(np.arange(len(cells)) * table.cells.filled[cells])
    return factorize(table, cells[labelled])[1]


def _steps(texts: list[str], states: set[str]) -> list[Any]:
    """Gaps as None, and states as numbers if they all are numbers. Known `states` stay as spelt."""
    marks = {text for text in texts if text.lower() in GAP_MARKS} - states
    if unusual := marks - {"nan", "NaN"}:
        warn(f"{quoted(min(unusual))} was taken to mark a gap. If it is a state, rename it.")
    steps: dict[str, Any] = dict.fromkeys([*marks, ""])
    wholes = {text: numerals.whole_name(text) for text in texts if text not in steps}
    values = {text: numerals.value(text, ".") for text, whole in wholes.items() if whole is None}
    numbers = wholes | {text: int(v) if v.is_integer() else v for text, v in values.items()}
    words = any(np.isnan(value) or text.isdigit() for text, value in values.items())
    if not words and all(str(numbers[text]) == text for text in states if text):
        steps |= numbers
    gaps = {text: GAP for text, whole in wholes.items() if whole == GAP and text not in states}
    return [steps.get(text, gaps.get(text, text)) for text in texts]


def _count_headings(table: Table) -> int:
    """Words at the top that never come again, as every state of an irreducible chain would."""
    top = table.glance(0)[: _MOST_HEADINGS + 1]
    count = len(list(itertools.takewhile(is_word, top)))
    if top[0] == "0" and all(map(is_word, top[1:])):
        count = 1  # pandas heads a column that has no name 0.
    if count == 0:
        return 0
    found, codes = factorize(table, table.at(0))
    unique = np.bincount(codes)[codes[: min(count, len(table) - 2, _MOST_HEADINGS)]] == 1
    count = len(list(itertools.takewhile(bool, unique)))
    only_words = sum(map(is_word, found)) == count
    if count and not only_words and not headings.means(top[count - 1], headings.STATE):
        warn(
            f"{quoted(top[count - 1])} on line {table.line(count - 1):,} never comes again, so it "
            "was taken for a heading. Pass --header or --no-header to settle it."
        )
    return count


def _check_clock(table: Table, column: int, order: Ints, lengths: Ints) -> None:
    strides = np.diff(_times(table, column)[order], prepend=np.nan)
    strides[np.cumsum(lengths)[:-1]] = np.nan
    if (strides < 0).any():
        row = order[strides < 0][0]
        raise InputError(
            f"{table.place(row, column)}: time goes backward. Sort the rows by time, or, if a "
            "new run starts here, add a column 'run' that tells the runs apart."
        )
    # Months differ in length, and printed times are rounded.
    forward = strides[strides > 0]
    if len(forward) and (uneven := (strides == 0) | (strides > 1.5 * np.median(forward))).any():
        row = order[uneven][0]
        warn(
            f"{table.place(row, column)}: the times are not evenly spaced, yet each row was taken "
            f"as one step. To mark a gap, add a row with the state {GAP}."
        )


def _times(table: Table, column: int) -> Floats:
    """Numbers as they are, ISO dates in seconds, and anything else as NaN."""
    if not re.match(r"\d{4}-\d\d-\d\d", table.glance(column)[0]):
        return table.values(column)
    texts, codes = factorize(table, table.at(column))
    with suppress(ValueError, OverflowError):
        moments = map(datetime.fromisoformat, texts)
        return np.array([at.replace(tzinfo=at.tzinfo or UTC).timestamp() for at in moments])[codes]
    return np.where(texts[codes] == "", np.nan, codes)
