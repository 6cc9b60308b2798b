"""Tables that list one edge, or one step of a trajectory, on each row."""

from dataclasses import replace

import numpy as np

from blockmix._chain.names import Names, listed, quoted
from blockmix._io import headings
from blockmix._io.contents import Entries, Hints, Runs
from blockmix._io.edges import edge_entries, refuse_clock
from blockmix._io.identifiers import factorize, identify, refuse_missing_ends, warn_of_lookalikes
from blockmix._io.numerals import is_number, is_word, readings
from blockmix._io.runs import column_runs, lone_column_runs, row_runs
from blockmix._io.table import Table, require_within_header
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError

_GLANCE = 50
_MOST_TITLES = 5


def read_listing(table: Table, hints: Hints) -> Entries | Runs:
    """The edges or the trajectory in a table that is not a matrix."""
    if table.width == 1 and hints.column is None:
        return lone_column_runs(table, hints.header)
    wide = table.width > len(table) and hints.column is None
    if wide and (hints.kind == "trajectory" or (len(table) == 1 and table.width > 3)):
        return row_runs(table, hints.header)
    table = _with_header(table, hints)
    require_within_header(table)
    ends = headings.edge_columns(table.columns) if hints.kind != "trajectory" else None
    if hints.column is not None:
        chosen = _chosen_column(table, hints.column)
        if hints.kind == "trajectory" or (hints.kind is None and (not ends or chosen in ends)):
            return column_runs(table, chosen)
        first, second, *_ = *(at for at in _data_columns(table) if at != chosen), None, None
        if first is None or second is None:
            raise InputError("--column picks the weights, and two other columns must name states.")
        return _edges(table, ends or (first, second), chosen, hints)
    if ends:
        return _edges(table, ends, _amount_column(table, ends), hints)
    columns = _data_columns(table)
    if hints.kind in (None, "trajectory") and (state := _state_column(table, columns)) is not None:
        return column_runs(table, state)
    if hints.kind == "trajectory":
        raise InputError(f"Say which column holds the states with --column: {_choices(table)}.")
    if table.columns and len(columns) > 1 and hints.kind is None:
        _require_edge_headings(table, columns)
    if len(columns) not in (2, 3):
        names = " If its first row names the states, pass --header."
        raise InputError(
            f"The table has {len(table):,} rows and {table.width:,} columns, so it is neither a "
            f"square matrix nor a list of edges.{names * (len(table) == table.width + 1)} For a "
            "run on each line, pass --kind trajectory; for one in a column, pick it with --column; "
            f"for edges, pass --kind and pick the weights with --column: {_choices(table)}."
        )
    return _edges(table, (columns[0], columns[1]), columns[2] if columns[2:] else None, hints)


def _require_edge_headings(table: Table, columns: list[int]) -> None:
    """Unfamiliar headings are taken for two states and a weight only if they can be."""
    amounts = "|".join(headings.AMOUNTS)
    names = [table.columns[at] for at in columns]
    misplaced = any(len(name) > 1 and headings.means(name, amounts) for name in names[:2])
    sample = table.rows(0, _GLANCE).text(columns[-1])
    timed = headings.means(names[0], headings.TIME)
    if misplaced or timed or (len(columns) == 3 and not any(map(is_number, sample))):
        raise InputError(
            f"Cannot tell what the columns {listed(names)} hold. For a trajectory, pick the states "
            "with --column; for edges, name two columns 'from' and 'to'."
        )


def _choices(table: Table) -> str:
    named = [name for name in table.columns if name]
    return f"one of {listed(named)}" if named else f"a position from 1 to {table.width:,}"


def _chosen_column(table: Table, column: str) -> int:
    if column.isdecimal() and len(column) < 10 and column not in table.columns:
        if 1 <= int(column) <= table.width:
            return int(column) - 1
    elif table.columns:
        return table.find(column)
    raise InputError(f"There is no column {quoted(column)}. Give {_choices(table)}.")


def _with_header(table: Table, hints: Hints) -> Table:
    """Split off the header, if the first rows hold one."""
    if hints.header is False or len(table) == 1:
        return table
    wanted = hints.column.strip().casefold() if hints.column and is_word(hints.column) else None
    for start in range(min(_MOST_TITLES, len(table) - 1)):
        row = table.row(start, _GLANCE if wanted is None else None)
        if not any(map(is_word, row)) or (start and not _is_preamble(table, start)):
            break
        if wanted in [cell.casefold() for cell in row] or _heads_edges(table.rows(start)):
            return table.rows(start).headed()
    if hints.header or _is_header(table):
        return table.headed()
    comment = table.commented_header() or []
    if headings.edge_columns(comment) or wanted in [cell.casefold() for cell in comment]:
        return replace(table, columns=comment)
    return table


def _heads_edges(table: Table) -> bool:
    """Whether the first row names the ends of edges, and is not an edge from "start" to "end"."""
    top = table.row(0, _GLANCE)
    if any(map(is_number, top)) or not (headings.edge_columns(top) or headings.is_pair(top)):
        return False
    return any(map(is_number, table.row(1, _GLANCE))) or _is_preamble(table, 1)


def _is_preamble(table: Table, count: int) -> bool:
    """Whether no word in the first `count` rows comes again further down, as a state's would."""
    above = {cell for row in range(count) for cell in table.row(row, 3) if is_word(cell)}
    body = table.rows(count)
    columns = range(min(table.width, 3))
    worded = [at for at in columns if any(map(is_word, body.rows(0, _GLANCE).text(at)))]
    return all(above.isdisjoint(factorize(body, body.at(at))[0].tolist()) for at in worded)


def _is_header(table: Table) -> bool:
    top = table.row(0, _GLANCE)
    below = [table.row(row, _GLANCE) for row in range(1, min(len(table), _GLANCE))]
    if len(top) < len(below[0]) and all(len(row) == len(top) + 1 for row in below):
        return any(map(is_word, top))
    if not top[0] and top[1:] == [str(at) for at in range(len(top) - 1)]:
        return True
    if len(top) > 2 and top[-1] == "0" and not any(map(is_number, top[:-1])):
        return _is_preamble(table, 1)  # pandas heads the values of a stacked matrix 0.
    columns = [[row[at] for row in below if row[at : at + 1]] for at in range(len(top))]
    above_numbers = [
        is_word(cell)
        for cell, column in zip(top, columns, strict=True)
        if cell and any(map(is_number, column)) and not any(map(is_word, column))
    ]
    if above_numbers and not all(above_numbers):
        return False
    if len(above_numbers) > 1:
        return True
    if not any(map(is_word, top)) or not _is_preamble(table, 1):
        return False
    known = "|".join((headings.STATE, headings.TIME, headings.RUN, headings.INDEX))
    named = not top[0] or any(len(cell) > 1 and headings.means(cell, known) for cell in top)
    return bool(above_numbers) or named


def _data_columns(table: Table) -> list[int]:
    """The columns that are left once row numbers are set aside."""
    columns = list(range(table.width))
    indexed = table.columns and headings.means(table.columns[0], headings.INDEX)
    if indexed and len(factorize(table, table.at(0))[0]) == len(table):
        del columns[0]
    return columns


def _amount_column(table: Table, ends: tuple[int, int]) -> int | None:
    others = [at for at in _data_columns(table) if at not in ends]
    for meaning in headings.AMOUNTS:
        if named := [at for at in others if headings.means(table.columns[at], meaning)]:
            return named[0]
    labels = "|".join((headings.TIME, headings.RUN, headings.INDEX))
    numeric = [
        at
        for at in others
        if not (table.columns[at] and headings.means(table.columns[at], labels))
        and any(map(is_number, table.rows(0, _GLANCE).text(at)))
    ]
    if len(numeric) > 1:
        names = listed([table.columns[at] for at in numeric])
        raise InputError(f"The weights may be in {names}. Choose one with --column.")
    return numeric[0] if numeric else None


def _state_column(table: Table, columns: list[int]) -> int | None:
    """The column of a trajectory, where the others only count time or tell runs apart."""
    if table.columns:
        labels = f"{headings.TIME}|{headings.RUN}"
        rest = [at for at in columns if not headings.means(table.columns[at], labels)]
        states = [at for at in rest if headings.means(table.columns[at], headings.STATE)]
        if len(rest) == 1:
            return rest[0]
        if len(states) == 1 and len(rest) < len(columns):
            return states[0]
    if len(columns) != 2 or len(table) < 6:
        return None
    (left, left_codes), (right, right_codes) = (factorize(table, table.at(at)) for at in columns)
    if not _are_disjoint(left, right):
        return None
    if table.columns and (
        named := [at for at in columns if headings.means(table.columns[at], "state")]
    ):
        return named[0]
    if len(right) > len(table) / 2:
        return None
    # As edges, either of these would fall apart into stars.
    if len(left) == len(table) and len(right) > 1:
        return columns[1]
    pairs = len(np.unique(left_codes.astype(np.int64) * len(right) + right_codes))
    if pairs == len(left) == len(right):
        return columns[0] if left.dtype == object and right.dtype != object else columns[1]
    return None


def _are_disjoint(left: Names, right: Names) -> bool:
    if left.dtype != object and right.dtype != object:
        return not np.isin(left, right).any()
    return set(map(str, left.tolist())).isdisjoint(map(str, right.tolist()))


def _edges(table: Table, ends: tuple[int, int], amount: int | None, hints: Hints) -> Entries:
    _require_even_rows(table, max(*ends, amount or 0) + 1)
    names, codes = identify(table, ends)
    if hints.kind is None and not table.columns:
        _refuse_other_readings(table, names, codes)
    if hints.header is None and not table.columns:
        _refuse_possible_header(table, names, codes, amount)
    refuse_missing_ends(table, names, codes)
    warn_of_lookalikes(names)
    weights = None if amount is None else table.numbers(amount, "Give every row its number.")
    heading = table.columns[amount] if table.columns and amount is not None else ""
    layout = "a list of pairs" + ("" if amount is None else f" with {table.column_title(amount)}")
    entries = edge_entries(names, codes, weights, heading, hints.kind, layout)
    return entries if amount is None else replace(entries, decimals=table.decimals([amount]))


def _require_even_rows(table: Table, needed: int) -> None:
    short = table.lengths < needed
    if short.any():
        odd = int(short.argmax() if short.mean() <= 0.5 else short.argmin())
        usual = int(np.median(table.lengths))
        remedy = "Is the file truncated?" if odd == len(table) - 1 else "Correct it, or remove it."
        raise InputError(
            f"Line {table.line(odd):,} has {table.lengths[odd]} cells where others have {usual}. "
            f"{remedy}"
        )


def _refuse_other_readings(table: Table, names: Names, codes: Ints) -> None:
    if names.dtype == object and all(map(is_number, names[:_GLANCE])):
        fractional = (n for n in names[:_GLANCE] if any(v % 1 for v in readings(n).values()))
        if name := next(fractional, None):
            raise InputError(
                f"The table has {len(table):,} rows and {table.width} columns, so it is not a "
                f"square matrix, and {quoted(name)} is an odd name for a state. If it is a list "
                "of edges, pass --kind."
            )
    refuse_clock(names, codes)


def _refuse_possible_header(table: Table, names: Names, codes: Ints, amount: int | None) -> None:
    top = table.row(0)
    apart = len(table) > 2 and np.isin(codes, codes[:, 0]).sum() == 2
    if amount is None:
        doubtful = (apart and all(map(is_word, top))) or headings.edge_columns(top) is not None
        # Some formats open with the numbers of states and of edges.
        if top[1:] == [str(len(table) - 1)]:
            doubtful |= top[0] == str(len(np.unique(codes[:, 1:])))
    else:
        # pandas heads unnamed columns 0, 1, 2, and writes its floats with a decimal point.
        later = table.rows(1, _GLANCE).text(amount)
        doubtful = top == ["0", "1", "2"] and bool(later) and not any(map(str.isdigit, later))
    if doubtful:
        stray = " As an edge it is not connected to the rest: add --largest-component."
        raise InputError(
            f"Line {table.line(0):,} ({listed(top)}) is either a header or an edge. Pass --header "
            f"or --no-header.{stray if apart else ''}"
        )
