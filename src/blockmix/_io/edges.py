"""Lists of pairs, with or without a number each: edges, counts or probabilities in long form."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from blockmix._io import headings, kinds
from blockmix._io.contents import Entries, Hints
from blockmix._io.identifiers import identify, warn_of_lookalikes
from blockmix._io.numerals import GAP_MARKS, fixed_decimals, is_word, readings
from blockmix._io.table import Table, within_header
from blockmix._listed.chain.matrices import Matrix, canonical, require_size
from blockmix._listed.chain.names import Names, listed, quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn


def read_edges(table: Table, pair: tuple[int, int], amount: int | None, hints: Hints) -> Entries:
    """The states in the `pair` of columns, with the numbers in the column `amount`."""
    table.require_own_names(*pair, amount)
    short = within_header(table).lengths <= max(*pair, amount or 0)
    if short.any():
        odd = int(short.argmax() if short.mean() <= 0.5 else short.argmin())
        raise InputError(
            f"Line {table.line(odd):,} has {table.lengths[odd]} cells where others have "
            f"{table.lengths[np.argmax(short != short[odd])]}. Correct it; is the file truncated? "
            "For a run on each line, pass --kind trajectory. Save an adjacency list as edges."
        )
    names, ends = identify(table, pair)
    if hints.header is None and not table.columns:
        _refuse_possible_header(table, ends, amount)
    if names.dtype == object and not any(map(is_word, names)):
        _refuse_odd_numbers(table, names, ends, hints.kind is None and not table.columns)
    warn_of_lookalikes(names)
    heading = table.columns[amount or 0] if table.columns else None
    if amount is None:
        return edge_entries(names, ends, None, heading, hints, "a list of pairs")
    weights = table.numbers(amount, "Give every row its number.")
    layout = f"a list of pairs with {table.column_title(amount)}"
    entries = edge_entries(names, ends, weights, heading, hints, layout)
    return replace(entries, decimals=fixed_decimals(table.glance(amount)))


def edge_entries(
    names: Names, ends: Ints, weights: Floats | None, heading: str | None, hints: Hints, layout: str
) -> Entries:
    """Gather the pairs in the two rows of `ends`. `heading` is that of the weights, if any."""
    kind, count = hints.kind, ends.shape[1]
    if heading is None and hints.column is None and names.dtype != object:
        _question_bare_numbers(names, ends, weights, kind)
    # Before sums can hide it. A negative diagonal is left to be recognized as a rate matrix.
    if weights is not None and kind != "transitions" and weights.min() < 0:
        negative = (weights < 0) & ((ends[0] != ends[1]) | bool(kind))
        if negative[row := negative.argmax()]:
            raise InputError(
                f"The entry from state {quoted(names[ends[0, row]])} to state "
                f"{quoted(names[ends[1, row]])} is {weights[row]:g}. It cannot be negative."
            )
    matrix, repeats = summed(names, ends, weights)
    if kind is None and weights is not None:
        kind = kinds.kind_of_triples(matrix, heading or "", repeats)
    elif kind is None and repeats >= max(2, matrix.nnz / 4):
        kind = "counts"  # If each move starts where the last one ended.
        if np.mean(ends[1, :-1] == ends[0, 1:]) <= 0.8:
            raise InputError(
                f"{repeats:,} of the {count:,} pairs are repeats. Pass --kind counts if each row "
                "is an observed move, --kind graph if it is an edge, or --column to read one "
                "column as a trajectory."
            )
    if repeats and kind != "counts":
        settle_repeats(matrix, names, ends, weights, repeats, kind)
    if kind in (None, "graph"):
        matrix = kinds.undirected(matrix, listed_once=True)
    return Entries(matrix, names, layout, kind or "graph")


def summed(names: Names, ends: Ints, weights: Floats | None) -> tuple[Matrix, int]:
    """The matrix in which the weights of equal pairs are added, and how many were repeats."""
    require_size(len(names), ends.shape[1])
    values = np.ones(ends.shape[1]) if weights is None else weights
    matrix = canonical(sparse.coo_array((values, tuple(ends)), shape=(len(names),) * 2))
    return matrix, int(np.count_nonzero(values)) - matrix.nnz


def settle_repeats(
    matrix: Matrix, names: Names, ends: Ints, weights: Floats | None, repeats: int, kind: str | None
) -> None:
    """Say what became of repeated pairs. Without weights, each counts once in `matrix`."""
    row = int(np.argmax(summed(names, ends, None)[0][ends[0], ends[1]] > 1))
    pair = f"{quoted(names[ends[0, row]])} to {quoted(names[ends[1, row]])}"
    if kind == "transitions":
        raise InputError(f"The probability from state {pair} is given more than once. Keep one.")
    if weights is None:
        matrix.data[:] = 1
    outcome = "Each edge counts once" if weights is None else "Their weights were added"
    warn(f"{repeats:,} rows repeat an earlier edge, such as {pair}. {outcome}.")


def _question_bare_numbers(
    names: Names, ends: Ints, third: Floats | None, kind: str | None
) -> None:
    """Columns of numbers may also be times and states, or each state and its neighbours."""
    tails, count = names[ends[0]], ends.shape[1]
    ticking = count >= 10 and tails[1] > tails[0] and np.ptp(np.diff(tails)) == 0
    if kind is None and ticking and 1 < len(np.unique(ends[1])) <= count / 3:
        raise InputError(
            "The first column counts up evenly, so this may be a trajectory with its times. "
            "Pass --column 2 if it is, or --kind graph for a list of edges."
        )
    nodes = third is not None and count <= len(names) and np.isin(third, names).all()
    if nodes and len(np.unique(tails)) == count and (third != names[ends[1]]).all():
        warn(
            "The third column was read as weights, though this may be an adjacency list. If it "
            "is, save it with one edge on each line; if not, pass --kind graph --column 3."
        )


def _refuse_odd_numbers(table: Table, names: Names, ends: Ints, unexplained: bool) -> None:
    """Among numeric ids, NA is a missing value, and 0.25 is an entry of a faulty matrix."""
    for at, name in enumerate(names):
        if name.lower() in GAP_MARKS:
            raise InputError(
                f"Line {table.line(int((ends == at).any(axis=0).argmax())):,}: {quoted(name)} "
                "stands where a state should. Complete the row, or remove it."
            )
        if unexplained and any(value % 1 for value in readings(name).values()):
            raise InputError(
                f"The table has {len(table):,} rows and {table.width} columns, so it is not a "
                f"square matrix, and {quoted(name)} is an odd name for a state. If it is a list "
                "of edges, pass --kind."
            )


def _refuse_possible_header(table: Table, ends: Ints, amount: int | None) -> None:
    top = table.row(0)
    apart = len(table) > 2 and np.isin(ends, ends[:, 0]).sum() == 2
    if amount is None:
        doubtful = (apart and all(map(is_word, top))) or headings.edge_columns(top) is not None
        # Some formats open with the numbers of states and of edges.
        doubtful |= top[1:] == [str(len(table) - 1)] and top[0] == str(len(np.unique(ends[:, 1:])))
    else:
        # pandas heads unnamed columns 0, 1, 2, and writes its floats with a decimal point.
        later = table.glance(amount)[1:]
        doubtful = top == ["0", "1", "2"] and bool(later) and not any(map(str.isdigit, later))
    if doubtful:
        stray = " As an edge it is not connected to the rest: add --largest-component."
        raise InputError(
            f"Line {table.line(0):,} ({listed(top)}) is either a header or an edge. Pass --header "
            f"or --no-header.{stray if apart else ''}"
        )
