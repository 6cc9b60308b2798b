"""From arrays, DataFrames, graphs and other libraries' models to our own sparse copy."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from blockmix._listed.chain.names import (
    Names,
    checked_names,
    column_order,
    misplaced_name,
    name_array,
    quoted,
)
from blockmix._listed.chain.totals import without_totals
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import MAX_ENTRIES, MAX_STATES, require_memory
from blockmix._runtime.errors import InputError, warn

Matrix: TypeAlias = Any
"""A `scipy.sparse.csr_array` of float64 with sorted int32 indices and no stored zeros."""

_BYTES_PER_ENTRY = 32
_BYTES_PER_STATE = 64


def is_graph(source: object) -> bool:
    """Whether `source` is a NetworkX graph, without importing NetworkX."""
    return hasattr(source, "is_multigraph") and hasattr(source, "adj")


def named_matrix(source: Any, states: Iterable[Any] | None) -> tuple[Matrix, Names]:
    """A square, finite matrix that shares no memory with `source`, and its states' names."""
    values, own_names = _unwrap(source)
    if not sparse.issparse(values):
        values = _real_array(values)
    elif values.dtype.kind not in "biuf":
        raise InputError(f"The matrix must hold real numbers, not {values.dtype}.")
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(
            f"The matrix must be square, with a row and a column for each state, but its shape "
            f"is {values.shape}."
        )
    count = values.shape[0]
    require_size(count, values.nnz if sparse.issparse(values) else int(np.count_nonzero(values)))
    if count < 2:
        raise InputError(f"A chain needs at least 2 states, and this has {count}.")
    names = checked_names(own_names if states is None else states, count)
    if sparse.issparse(values) and values.dtype not in (bool, np.float64):
        # SciPy adds repeated entries before it converts them, and small integers would wrap around.
        entries = values.tocoo()
        values = sparse.coo_array((entries.data.astype(np.float64), entries.coords), values.shape)
    matrix = canonical(sparse.csr_array(values, dtype=np.float64, copy=True))
    if states is not None and own_names is not None:
        # The source's own names in another order ask for that order, not for new names.
        order = column_order(names.tolist(), name_array(own_names).tolist())
        matrix = matrix if order is None else canonical(matrix[order][:, order])
    _refuse_entry(matrix, names, ~np.isfinite(matrix.data), "a finite number (0 for no move)")
    return matrix, names


def require_size(states: int, entries: int) -> None:
    """Refuse a chain beyond the limits, or beyond memory, before anything is allocated."""
    for size, limit, unit in ((states, MAX_STATES, "states"), (entries, MAX_ENTRIES, "entries")):
        if size > limit:
            raise InputError(
                f"The matrix has {size:,} {unit}, and the limit is {limit:,}. "
                "Check its size, or merge states."
            )
    require_memory(
        _BYTES_PER_STATE * states + _BYTES_PER_ENTRY * entries,
        f"A chain of {states:,} states and {entries:,} entries",
        "Use a smaller chain or a larger machine.",
    )


def require_non_negative(matrix: Matrix, names: Names) -> None:
    """Refuse the first negative entry by name."""
    _refuse_entry(matrix, names, matrix.data < 0, "zero or more")


def canonical(matrix: Any) -> Matrix:
    """Put a sparse array that we own into the form of `Matrix`, in place where possible."""
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def row_sums(matrix: Matrix) -> Floats:
    """The sum of each row, added pairwise so that long rows stay accurate."""
    with np.errstate(over="ignore"):
        return np.asarray(matrix.sum(axis=1), dtype=np.float64)


def divide_rows(matrix: Matrix, divisors: Floats) -> None:
    """Divide each row by its divisor, in place."""
    matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))


def entry_rows(matrix: Matrix) -> Ints:
    """The row of every stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def entry_ends(matrix: Matrix, entry: int) -> tuple[int, int]:
    """The row and column of one stored entry."""
    return int(np.searchsorted(matrix.indptr, entry, "right")) - 1, int(matrix.indices[entry])


def matching_columns(rows: Sequence[Any], columns: Sequence[Any]) -> Ints:
    """The column of each row of a square table: by name, or else by position, with a warning."""
    order = column_order(rows, columns)
    if order is not None:
        return order
    checked_names(rows, len(rows))
    moved = misplaced_name(rows, columns)
    if moved is not None:
        raise InputError(
            f"Rows and columns have different names, and {quoted(moved)} is in a different place "
            "in each, so they cannot be paired. Use the same names for both."
        )
    row, column = next(pair for pair in zip(rows, columns, strict=True) if pair[0] != pair[1])
    warn(
        f"Rows and columns have different names (row {quoted(row)}, column {quoted(column)}). "
        "They are paired by position, and the row names are kept."
    )
    return np.arange(len(rows))


def _refuse_entry(matrix: Matrix, names: Names, faulty: Any, wanted: str) -> None:
    if faulty.any():
        entry = int(faulty.argmax())
        row, column = entry_ends(matrix, entry)
        value = matrix.data[entry]
        shown = "NaN" if np.isnan(value) else f"{value:g}"
        sign = "negative: " if -np.inf < value < 0 else ""
        raise InputError(
            f"The entry from state {quoted(names[row])} to state {quoted(names[column])} is "
            f"{sign}{shown}. Every entry must be {wanted}."
        )


def _unwrap(source: Any) -> tuple[Any, Iterable[Any] | None]:
    """The matrix inside another library's object, and the names that it gives to states."""
    if is_graph(source):
        return _adjacency(source), list(source)
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return _frame(source)
    if hasattr(source, "transition_matrix"):  # deeptime
        return source.transition_matrix, getattr(
            getattr(source, "count_model", None), "state_symbols", None
        )
    if hasattr(source, "count_matrix"):  # deeptime
        return source.count_matrix, source.state_symbols
    if hasattr(source, "P"):  # QuantEcon, or a Chain
        return source.P, getattr(source, "state_values", getattr(source, "states", None))
    return source, None


def _frame(frame: Any) -> tuple[Any, Iterable[Any] | None]:
    rows, columns = list(frame.index), list(frame.columns)
    values = frame.to_numpy()
    if len(rows) == len(columns) or values.dtype.kind in "iuf":
        values, rows, columns = without_totals(_real_array(values), rows, columns)
    if len(rows) != len(columns):
        raise InputError(
            f"The DataFrame must be square, but it has {len(rows):,} rows and {len(columns):,} "
            "columns. If a column holds the row names, make it the index; if a state is never "
            "left or never entered, reindex both axes with fill_value=0."
        )
    unnamed = list(range(len(rows)))
    if column_order(rows, columns) is None and unnamed in (rows, columns):
        return values, columns if rows == unnamed else rows
    return values[:, matching_columns(rows, columns)], rows


def _adjacency(graph: Any) -> Any:
    places = {node: place for place, node in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1))
    if not graph.is_directed():
        edges += [(head, tail, weight) for tail, head, weight in edges if tail != head]
    ends = np.array([(places[tail], places[head]) for tail, head, _ in edges], dtype=np.int64)
    weights = _real_array([weight for _, _, weight in edges])
    return sparse.coo_array((weights, tuple(ends.reshape(-1, 2).T)), shape=(len(places),) * 2)


def _real_array(values: Any) -> Floats:
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise InputError("Expected a matrix, not text or a path. To read a file, use read_chain.")
    if np.ma.is_masked(values):
        raise InputError("The matrix has masked entries. Fill them first, with 0 for no move.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufOU":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The matrix must hold real numbers, in rows of equal length ({error})."
        ) from error
