"""Tables of cases: a row for each case, and a column for each variable that some case observes."""

import difflib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from blockmix._io import numerals, source
from blockmix._io.cells import Cells
from blockmix._io.marks import may_be_header, settled
from blockmix._io.table import Table, read_cells, within_header
from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.naming import Naming, is_gap
from blockmix._targets.graph.queries.cases import Cases

_GAP_MARKS = numerals.GAP_MARKS | {"", "?", "*", ".", "none"}
_GAP, _UNKNOWN = -1, -2
_DELIMITERS = "\t,;| "
_MAX_TITLE_LINES = 30
_MIN_LIKENESS = 0.75  # Of a heading to a variable's name, for it to count as misspelt.


class CaseTable(NamedTuple):
    """The `cases`, and the table as it was given, with any columns that are no variables."""

    cases: Cases
    headings: Sequence[Any]
    columns: Sequence[Sequence[Any]]


def case_table(given: Any, naming: Naming) -> CaseTable:
    """From the path of a table, or from a data frame."""
    if isinstance(given, CaseTable):
        return given
    if isinstance(given, str | os.PathLike):
        with source.naming(given):
            table = _table(source.load(given), naming)
            columns = [table.text(at) for at in range(table.width)]
            return _coded(table.columns, columns, naming, lambda row: f"Line {table.line(row):,}")
    if not hasattr(given, "columns"):
        raise InputError(
            f"cases must be a data frame or the path of a table, not {type(given).__name__}."
        )
    if not len(given):
        raise InputError("cases has no rows. Give it at least one.")
    headings = list(getattr(given, "column_names", given.columns))
    parts = (
        given.iloc[:, k] if hasattr(given, "iloc") else given[h] for k, h in enumerate(headings)
    )
    columns = [part.to_pylist() if hasattr(part, "to_pylist") else part.to_list() for part in parts]
    found = _coded(headings, columns, naming, lambda row: f"Row {row:,}")
    _warn_of_lost_states(found.cases, naming)
    return found


def _header(cells: Cells, naming: Naming) -> tuple[int, int]:
    """How many variables the first line to name any names, and which line that is."""
    comments = np.flatnonzero(cells.lengths[:_MAX_TITLE_LINES] == 0).tolist()
    lines = cells.filled_lines()[:_MAX_TITLE_LINES].tolist()
    for line in lines + [line for line in comments if may_be_header(cells, line)]:
        names = cells.row(line, commented=not cells.lengths[line])
        if count := sum(_variable(name, naming) is not None for name in names):
            return count, line
    return 0, 0


def _table(data: bytes, naming: Naming) -> Table:
    """A row of gaps is a case like any other. Such rows hide the delimiter, so the header tells."""
    if sheet := source.zip_members(data) is not None:
        cells = read_cells(data, None, None, None)
    else:
        data = source.refusing(source.decoded(data, None))
        top = b"\n".join(data.split(b"\n", 2 * _MAX_TITLE_LINES)[: 2 * _MAX_TITLE_LINES])
        marks = sorted(_DELIMITERS, key=lambda mark: mark == " " or mark.encode() not in top)
        delimiter = max(marks, key=lambda mark: _header(Cells(top, mark), naming)[0])
        cells = settled(Cells(data, delimiter))
    filled, (named, header) = cells.filled_lines(), _header(cells, naming)
    if not named:
        raise _no_variables(cells.row(filled[0]) if len(filled) else [], naming)
    if not cells.lengths[header]:
        cells.lengths[header] = len(cells.row(header, commented=True))
    lines = np.arange(header, len(cells.lengths))
    lines = lines[cells.lengths[lines] > 0]  # A comment has no cells.
    blank = [not cells.source(line).strip(b" \n") for line in lines.tolist()]
    # In a sheet or a single column, a blank line within the table is a row of gaps.
    gaps = (sheet or cells.lengths[header] == 1) & (lines < filled.max(initial=0))
    lines = lines[~np.array(blank) | gaps]
    table = Table(cells, lines, int(cells.lengths[lines].max())).headed()
    if cells.delimiter == " " and (short := table.lengths < table.width).any() and table.width > 1:
        raise InputError(
            f"Line {table.line(int(short.argmax())):,} has fewer cells than the others, and spaces "
            "cannot show which are missing. Write NA for a gap, or save the table as CSV."
        )
    while not table.columns[-1] and not cells.filled[table.at(table.width - 1)].any():
        table = replace(table, width=table.width - 1, columns=table.columns[:-1])
    return within_header(table)


def _coded(
    headings: Sequence[Any],
    columns: Sequence[Sequence[Any]],
    naming: Naming,
    place: Callable[[int], str],
) -> CaseTable:
    coded: dict[int, list[int]] = {}
    others = []
    for heading, column in zip(headings, columns, strict=True):
        if (j := _variable(heading, naming)) is None:
            others.append((heading, column))
        elif j in coded:
            raise InputError(f"Several columns are named {quoted(heading)}. Keep one.")
        else:
            coded[j] = codes = _codes(column, j, naming)
            if _UNKNOWN in codes:
                row = codes.index(_UNKNOWN)
                problem = naming.unknown_state(j, column[row])
                raise InputError(f"{place(row)}: {problem} Leave a cell blank if it is unobserved.")
    if not coded:
        raise _no_variables(headings, naming)
    unused = {str(name).casefold(): j for j, name in enumerate(naming.variables) if j not in coded}
    for heading, column in others:
        for near in difflib.get_close_matches(str(heading).casefold(), unused, 1, _MIN_LIKENESS):
            if _UNKNOWN not in _codes(column, unused[near], naming):
                raise InputError(f"{naming.unknown(heading)} Rename that column, or remove it.")
    if named := [heading for heading, _ in others if heading != ""]:
        warn(f"The columns {listed(named)} are no variables of the model, and play no part.")
    states = np.array(list(coded.values()), np.int16).T
    return CaseTable(Cases(np.array(list(coded)), states), headings, columns)


def _codes(column: Sequence[Any], j: int, naming: Naming) -> list[int]:
    def code(value: Any) -> int:
        for spelling in _spellings(value):
            if not is_gap(spelling) and (state := naming.state_position(j, spelling)) is not None:
                return state
        marked = isinstance(value, str) and value.strip().lower() in _GAP_MARKS
        return _GAP if marked or is_gap(value) else _UNKNOWN

    try:
        known = {value: code(value) for value in dict.fromkeys(column)}
    except TypeError:  # A cell holds a list, say.
        return list(map(code, column))
    return list(map(known.__getitem__, column))


def _spellings(value: Any) -> list[Any]:
    """A cell as it is, and as it was before a spreadsheet, pandas or our own guard changed it."""
    if not isinstance(value, str):
        return [value]
    text = value.strip()
    truth = {"true": True, "false": False}.get(text.lower())
    return [value, text.removeprefix("'"), truth, numerals.whole_name(text)]


def _variable(heading: Any, naming: Naming) -> int | None:
    found = naming.lookup(heading)
    if found is None and isinstance(heading, str):
        return naming.lookup(heading.strip().removeprefix("'"))
    return found


def _no_variables(headings: Sequence[Any], naming: Naming) -> InputError:
    hint = f" {naming.unknown(headings[0])}" if headings else ""
    return InputError(f"No column is headed by a variable's name. Add such a header.{hint}")


def _warn_of_lost_states(cases: Cases, naming: Naming) -> None:
    """pandas.read_csv turns a state called None or NA into a gap."""
    for j, column in zip(cases.variables.tolist(), cases.states.T, strict=True):
        for k, state in enumerate(naming.states(j)):
            lost = state in ("None", "NA", "N/A", "n/a", "null", "NULL", "nan", "NaN")
            if lost and _GAP in column and k not in column:
                warn(
                    f"The column {quoted(naming.variables[j])} has gaps, and never its state "
                    f"{quoted(state)}, which pandas reads as a gap. If it did so here, pass the "
                    "file's path as cases instead."
                )
