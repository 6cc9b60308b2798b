"""Any table, from an array to a DataFrame, as columns of numbers and factors.

A *factor* is a column of categories, which are its *levels*. A *gap* is a missing value.
"""

import datetime
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.data.faults import Fault, text_fault, title

Levels: TypeAlias = dict[int, tuple[Any, ...]]


class Columns(NamedTuple):
    """`values` has NaN for a gap, and the position of the level in each column that has `levels`.

    It may be the caller's own array, so nothing writes to it.
    """

    names: tuple[Any, ...]
    values: Floats
    levels: Levels
    faults: tuple[Fault, ...] = ()


def columns_of(X: Any, names: Sequence[Any] | None = None, factors: Any = ()) -> Columns:
    """Text, pandas categoricals and the columns named in `factors` become factors."""
    if isinstance(X, Columns):
        return X
    table: Any = X if hasattr(X, "iloc") else as_array(X, "X")
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(
            "X must have a row for each observation and at least one column; its shape is "
            f"{table.shape}."
        )
    known = _checked_names(getattr(X, "columns", None) if names is None else names, table.shape[1])
    declared = set(positions("factors", factors, known))
    kinds = list(table.dtypes) if hasattr(table, "iloc") else [table.dtype] * len(known)
    others = [j for j, kind in enumerate(kinds) if j in declared or not _is_plain(kind)]
    if not others:
        return Columns(known, np.asarray(table, np.float64), {})

    values, levels, faults = np.zeros(table.shape), {}, []
    cells = getattr(table, "iloc", table)
    plain = np.setdiff1d(np.arange(len(known)), others)
    for part in np.array_split(plain, 1 + len(plain) // 4096) if len(plain) else ():
        values[:, part] = np.asarray(cells[:, part])
    for j in others:
        found = _read(cells[:, j], known[j], j in declared)
        if isinstance(found, Fault):
            faults.append(found)
            continue
        values[:, j] = found[0]
        if found[1] is not None:
            levels[j] = found[1]
    return Columns(known, values, levels, tuple(faults))


def positions(keyword: str, wanted: Any, names: Sequence[Any]) -> list[int]:
    """Where the columns are that the argument `keyword` names. One name may stand alone."""
    alone = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    chosen = [] if wanted is None else [wanted] if alone else list(wanted)
    places = {name: j for j, name in enumerate(names)} if chosen else {}
    try:
        # True would pass for column 1, where a mask was meant.
        unknown = [n for n in chosen if isinstance(n, bool | np.bool_) or n not in places]
    except TypeError as error:
        raise InputError(f"{keyword} must be a list of the names of columns.") from error
    if unknown:
        raise InputError(
            f"{keyword} names {listed(unknown)}, but X has no such column. Its columns are "
            f"{listed(names)}."
        )
    return [places[name] for name in chosen]


def as_array(values: Any, name: str) -> NDArray[Any]:
    """A NumPy array, in which a masked entry is a gap."""
    if isinstance(values, np.ma.MaskedArray):
        gap: Any = np.nan if _is_plain(values.dtype) else None
        return np.where(np.ma.getmaskarray(values), gap, values.data)
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        # NumPy would turn the numbers beside any text into text.
        return np.asarray(values, object) if array.dtype.kind == "U" else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array ({error}).") from error


def coded(
    cells: Sequence[Any], order: Iterable[Any] | None = None
) -> tuple[Floats, tuple[Any, ...]]:
    """Each cell's position among the levels that occur, and those levels. None is a gap.

    >>> coded(["b", None, "a", "b"])
    (array([ 1., nan,  0.,  1.]), ('a', 'b'))
    """
    distinct = set(cells) - {None}
    levels = [level for level in order or _sorted(distinct) if level in distinct]
    codes = {level: code for code, level in enumerate(levels)}
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
    return np.array([codes.get(cell, math.nan) for cell in cells], np.float64), tuple(whole)


def gaps_and_infinities(columns: Columns, gaps_allowed: bool = False) -> list[Fault]:
    """A fault for each column that is not finite throughout."""
    faults = []
    for j in np.flatnonzero(~np.isfinite(columns.values).all(axis=0)).tolist():
        name, values = columns.names[j], columns.values[:, j]
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            faults.append(Fault("cell", name, f"{title(name)} is {values[row]} in row {row}."))
        elif len(gaps := np.flatnonzero(np.isnan(values))) == len(values) > 1:
            faults.append(Fault("empty", name, f"{title(name)} has no values."))
        elif not gaps_allowed:
            more = f" and {len(gaps) - 1:,} more" * (len(gaps) > 1)
            faults.append(Fault("gap", name, f"{title(name)} is nan in row {gaps[0]}{more}."))
    return faults


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _checked_names(given: Any, count: int) -> tuple[Any, ...]:
    if given is None:
        return tuple(range(count))
    try:
        if isinstance(given, str):
            raise TypeError
        names = tuple(given.tolist() if hasattr(given, "tolist") else given)
        repeated = [name for name, times in Counter(names).items() if times > 1]
    except TypeError as error:
        raise InputError("names must be a sequence with one name for each column.") from error
    if repeated:
        others = f", and likewise {listed(repeated[1:])}" if repeated[1:] else ""
        raise InputError(f"Two columns are named {quoted(repeated[0])}{others}. Rename one.")
    if len(names) != count:
        raise InputError(f"X has {count} columns, but {len(names)} predictors are named.")
    return names


def _read(column: Any, name: Any, declared: bool) -> tuple[Floats, tuple[Any, ...] | None] | Fault:
    """One column's values, and its levels if it is a factor."""
    categories = getattr(column.dtype, "categories", None)
    is_factor = declared or categories is not None
    if not is_factor and column.dtype.kind in "biuf" and hasattr(column, "to_numpy"):
        return column.to_numpy(np.float64, na_value=np.nan), None  # pandas's nullable numbers.
    cells = [None if _is_gap(cell) else cell for cell in column.tolist()]
    try:
        distinct = list(dict.fromkeys(cell for cell in cells if cell is not None))
    except TypeError:
        return Fault("cell", name, f"{title(name)} holds lists or other containers.")
    # A pandas Period is no `datetime`, and NumPy lists its finest times as integers.
    timed = column.dtype.kind in "mM" or any(
        isinstance(cell, datetime.date | datetime.time | datetime.timedelta | np.datetime64)
        or hasattr(cell, "to_timestamp")
        for cell in distinct
    )
    if timed and not is_factor:
        return Fault("date", name, f"{title(name)} holds dates or times.")
    if any(isinstance(cell, complex) for cell in distinct):
        return Fault("cell", name, f"{title(name)} holds complex numbers.")
    if is_factor:
        return coded(cells, None if categories is None else categories.tolist())
    try:
        return np.array([math.nan if cell is None else float(cell) for cell in cells]), None
    except (TypeError, ValueError, OverflowError):
        return text_fault(name, [str(cell) for cell in distinct]) or coded(cells)


def _is_gap(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself.
        return True
    except ValueError:  # An array.
        return False


def _sorted(levels: Collection[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)
