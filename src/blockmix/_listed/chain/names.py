"""The user's names for states: keeping them, matching them and quoting them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError

Names: TypeAlias = NDArray[Any]

_LISTED = 5
_LONGEST_SHOWN = 60


def name_array(names: Iterable[Any]) -> Names:
    """A new one-dimensional array: int64 for whole numbers, Python objects for anything else."""
    if isinstance(names, range):
        return np.arange(names.start, names.stop, names.step)
    if isinstance(names, np.ndarray):
        if names.ndim == 1 and names.dtype.kind == "i":
            return names.astype(np.int64)
        names = map(tuple, names.tolist()) if names.ndim == 2 else names.tolist()
    items = [name.item() if isinstance(name, np.number | np.str_) else name for name in names]
    if all(type(name) is int and abs(name) < 2**63 for name in items):
        return np.array(items, dtype=np.int64)
    return np.fromiter(items, dtype=object, count=len(items))


def checked_names(states: Iterable[Any] | None, count: int) -> Names:
    """One distinct name for each of `count` states; by default, its position."""
    if states is None:
        return np.arange(count)
    if isinstance(states, set | frozenset):
        raise InputError("states is a set, which has no order. Give a list, in the rows' order.")
    try:
        names = name_array(states)
        if names.dtype == object:
            repeated = [name for name, times in Counter(names).items() if times > 1]
        else:
            ordered = np.sort(names)
            repeated = list(ordered[1:][ordered[1:] == ordered[:-1]][:1])
    except TypeError as error:
        raise InputError(
            "states must be a sequence of names, such as strings, numbers or tuples."
        ) from error
    if len(names) != count:
        raise InputError(f"There are {count:,} states but {len(names):,} names. Give one each.")
    if repeated:
        raise InputError(f"Two states are named {quoted(repeated[0])}. Give each its own name.")
    return names


def column_order(rows: Sequence[Any], columns: Sequence[Any]) -> Ints | None:
    """The column that belongs with each row, or None if the two use different sets of names."""
    places = {_spelling(name): place for place, name in enumerate(columns)}
    wanted = [_spelling(name) for name in rows]
    if len(places) != len(columns) or sorted(wanted) != sorted(places):
        return None
    return np.array([places[name] for name in wanted], dtype=np.intp)


def misplaced_name(rows: Sequence[Any], columns: Sequence[Any]) -> Any | None:
    """A name that is both a row's and a column's, in different positions."""
    places = {_spelling(name): place for place, name in enumerate(columns)}
    moved = (name for place, name in enumerate(rows) if places.get(_spelling(name), place) != place)
    return next(moved, None)


def quoted(name: Any) -> str:
    """A name or a cell as messages show it."""
    text = repr(name.item() if isinstance(name, np.generic) else name)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


def listed(names: Sequence[Any] | Names) -> str:
    """The first few of `names`, and how many more there are.

    >>> listed(range(8))
    '0, 1, 2, 3, 4 and 3 more'
    """
    shown = ", ".join(quoted(name) for name in names[:_LISTED])
    return shown if len(names) <= _LISTED else f"{shown} and {len(names) - _LISTED:,} more"


def _spelling(name: Any) -> str:
    """A table read from text often has the number 1 as a row and the string '1' as a column."""
    if isinstance(name, float | np.floating) and name.is_integer():
        name = int(name)
    return str(name).strip()
