"""Tables that are no matrix: where the header is, and which columns hold edges or steps."""

from dataclasses import replace

import numpy as np

from blockmix._io import headings
from blockmix._io.contents import Entries, Hints, Runs
from blockmix._io.edges import read_edges
from blockmix._io.headings import columns_meaning, means
from blockmix._io.identifiers import factorize
from blockmix._io.numerals import is_number, is_word
from blockmix._io.panels import panel_runs
from blockmix._io.runs import column_runs, lone_column_runs
from blockmix._io.table import GLANCE, Table, within_header
from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.errors import InputError, warn

_MOST_TITLES = 5


def read_listing(whole: Table, hints: Hints) -> Entries | Runs:
    """The edges or the trajectories in a table that is not a matrix."""
    top, kind = whole.row(0, GLANCE), hints.kind
    worded = means(top[0], f"state|{headings.LABEL}") or not any(map(is_number, top))
    if len(whole) == 1 and len(set(top)) == len(top) and worded and hints.header is None:
        hints = replace(hints, header=True)  # Names that never come again, with no rows below.
    if whole.width == 1 and hints.column is None:
        return lone_column_runs(whole, hints.header)
    wide = whole.width > len(whole) and (kind == "trajectory" or len(whole) == 1 < whole.width - 2)
    if wide and hints.column is None and (runs := panel_runs(whole, hints)):
        return runs
    table = _with_header(whole, hints)
    _refuse_total(table)
    ends = headings.edge_columns(table.columns) if kind != "trajectory" else None
    columns = list(range(_is_indexed(table), table.width))
    if hints.column is not None:
        return _by_column(table, _chosen_column(table, hints.column), columns, ends, hints)
    if ends:
        return read_edges(table, ends, _amount_column(table, set(columns) - set(ends)), hints)
    if kind in (None, "trajectory"):
        steps = headings.step_columns(table.columns)
        if not steps and (state := _state_column(table, columns)) is not None:
            return column_runs(within_header(table), state)
        # Words that repeat along a line can only be steps.
        rows = [table.row(row, GLANCE)[columns[0] :] for row in range(min(len(table), GLANCE))]
        repeats = any(len(set(row)) < len(row) > 2 and all(map(is_word, row[1:])) for row in rows)
        panel = kind or repeats or (steps and table.width > 2)
        if panel and (runs := panel_runs(whole.rows(-len(table) - 1), hints)):
            return runs
    _require_edges(table, columns, kind)
    return read_edges(table, (columns[0], columns[1]), columns[2] if columns[2:] else None, hints)


def _by_column(
    table: Table, chosen: int, columns: list[int], ends: tuple[int, int] | None, hints: Hints
) -> Entries | Runs:
    """The `chosen` column holds a trajectory's states, or the weights of edges."""
    if hints.kind == "trajectory" or (hints.kind is None and (not ends or chosen in ends)):
        if chosen in headings.step_columns(table.columns):
            warn(
                f"One column was read as a run, though {listed(table.columns)} look like the "
                "steps of a run on each line. For that, pass --kind trajectory and no --column."
            )
        return column_runs(within_header(table), chosen)
    others = [at for at in columns if at != chosen]
    if len(others) < 2:
        raise InputError("--column picks the weights, and two other columns must name states.")
    return read_edges(table, ends or (others[0], others[1]), chosen, hints)


def _require_edges(table: Table, columns: list[int], kind: str | None) -> None:
    """Unfamiliar columns are taken for two states and a weight only if they can be."""
    if kind == "trajectory":
        raise InputError(f"Say which column holds the states with --column: {_choices(table)}.")
    runs = "For a run on each line, pass --kind trajectory; for one in a column, pass --column"
    if len(columns) not in (2, 3):
        names = " If its first row names the states, pass --header."
        raise InputError(
            f"The table has {len(table):,} rows and {table.width:,} columns, so it is neither a "
            f"square matrix nor a list of edges.{names * (len(table) == table.width + 1)} {runs}; "
            f"for edges, pass --kind and pick the weights with --column: {_choices(table)}."
        )
    if kind is None and (heads := table.columns[columns[0] :]):
        misplaced = any(len(head) > 1 and means(head, headings.AMOUNT) for head in heads[:2])
        worded = len(heads) == 3 and not any(map(is_number, table.glance(columns[2])))
        if misplaced or worded or means(heads[0], headings.TIME):
            raise InputError(
                f"Cannot tell what the columns {listed(heads)} hold. {runs}; for edges, name two "
                "columns 'from' and 'to'."
            )


def _is_indexed(table: Table) -> bool:
    """Whether the first column only numbers or names the rows."""
    if not table.columns or not means(table.columns[0], headings.INDEX):
        return False
    rising = is_number(table.row(0)[0]) and (np.diff(table.values(0)) > 0).all()
    return bool(rising) or len(factorize(table, table.at(0))[0]) == len(table)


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


def _refuse_total(table: Table) -> None:
    label = " ".join(filter(is_word, table.row(-1, 3)))
    if len(table) > 1 and means(label, f"({headings.TOTAL})+|mean|average"):
        above = {cell for at in range(min(table.width, 3)) for cell in table.rows(0, -1).text(at)}
        if above.isdisjoint([label, *label.split()]) and not is_number(table.row(-1)[0]):
            raise InputError(
                f"Line {table.line(-1):,}, {quoted(label)}, looks like the total of the rows "
                "above it. Remove it."
            )


def _with_header(table: Table, hints: Hints) -> Table:
    """Split off the header, if the first rows hold one."""
    if hints.header is False or (len(table) == 1 and not hints.header):
        return table
    wanted = hints.column.strip().casefold() if hints.column and is_word(hints.column) else None
    for start in range(min(_MOST_TITLES, len(table) - 1)):
        row, rest = table.row(start, GLANCE if wanted is None else None), table.rows(start)
        if not any(map(is_word, row)) or (start and not _is_preamble(table, start)):
            break
        paired = headings.edge_columns(row) or headings.is_pair(row)
        ends = paired and not any(map(is_number, row))
        # An edge may run from "start" to "end".
        ends = ends and (any(map(is_number, rest.row(1, GLANCE))) or _is_preamble(rest, 1))
        if ends or wanted in [cell.casefold() for cell in row]:
            return rest.headed()
    if hints.header or _is_header(table):
        return table.headed()
    comment = table.commented_header()
    named = wanted and wanted.lstrip("#% ") in [cell.casefold() for cell in comment]
    fits = headings.edge_columns(comment) or named
    return replace(table, columns=comment) if fits else table


def _is_preamble(table: Table, count: int) -> bool:
    """Whether no word in the first `count` rows comes again further down, as a state's would."""
    above = {cell for row in range(count) for cell in table.row(row, 3) if is_word(cell)}
    body = table.rows(count)
    worded = [at for at in range(min(table.width, 3)) if any(map(is_word, body.glance(at)))]
    return all(above.isdisjoint(factorize(body, body.at(at))[0].tolist()) for at in worded)


def _is_header(table: Table) -> bool:
    top, body = table.row(0, GLANCE), table.rows(1, GLANCE)
    if len(top) < GLANCE and (body.lengths == len(top) + 1).all():
        return any(map(is_word, top))
    if not top[0] and top[1:] == [str(at) for at in range(len(top) - 1)]:
        return True
    if len(top) > 2 and top[-1] == "0" and not any(map(is_number, top[:-1])):
        return _is_preamble(table, 1)  # pandas heads the values of a stacked matrix 0.
    above_numbers = [
        is_word(cell)
        for cell, column in zip(top, map(body.glance, range(len(top))), strict=True)
        if cell and any(map(is_number, column)) and not any(map(is_word, column))
    ]
    if len(above_numbers) > 1 or not all(above_numbers):
        return all(above_numbers)
    known = f"{headings.STATE}|{headings.LABEL}"
    named = not top[0] or any(len(cell) > 1 and means(cell, known) for cell in top)
    return bool(above_numbers or named) and any(map(is_word, top)) and _is_preamble(table, 1)


def _amount_column(table: Table, others: set[int]) -> int | None:
    for meaning in headings.AMOUNTS:
        if named := others.intersection(columns_meaning(table.columns, meaning)):
            return min(named)
    labels = {at for at in columns_meaning(table.columns, headings.LABEL) if table.columns[at]}
    numeric = [at for at in sorted(others - labels) if any(map(is_number, table.glance(at)))]
    if len(numeric) > 1:
        names = listed([table.columns[at] for at in numeric])
        raise InputError(f"The weights may be in {names}. Choose one with --column.")
    return numeric[0] if numeric else None


def _state_column(table: Table, columns: list[int]) -> int | None:
    """The column of a trajectory, where the others only count time or tell runs apart."""
    labels = columns_meaning(table.columns, f"{headings.TIME}|{headings.RUN}")
    rest = [at for at in columns if at not in labels]
    states = [at for at in columns_meaning(table.columns, headings.STATE) if at in rest]
    grouped = len(rest) < len(columns) or (table.columns and "" in table.glance(0))
    if table.columns and (len(rest) == 1 or (len(states) == 1 and grouped)):
        return (states or rest)[0]
    glances = (set(table.glance(at)) for at in columns)
    if len(columns) != 2 or len(table) < 6 or set.intersection(*glances):
        return None
    (left, left_codes), (right, right_codes) = (factorize(table, table.at(at)) for at in columns)
    if not set(map(str, left.tolist())).isdisjoint(map(str, right.tolist())):
        return None
    if named := [at for at in states if means(table.columns[at], "state")]:
        return named[0]
    # As edges, either of these would fall apart into stars.
    if len(left) == len(table) >= 2 * len(right) > 2:
        return columns[1]
    pairs = len(np.unique(left_codes.astype(np.int64) * len(right) + right_codes))
    if pairs == len(left) == len(right) <= len(table) / 2:
        return columns[0] if left.dtype == object and right.dtype != object else columns[1]
    return None
