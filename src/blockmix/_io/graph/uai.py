"""The UAI format: a heading, the numbers of states, every factor's scope, and then every table.

The last variable of a scope varies fastest. Tables are never renormalised, whatever the heading.
"""

import re
from dataclasses import replace

import numpy as np

from blockmix._io.graph.text import NumberError, at_line, parse_numbers
from blockmix._io.graph.uai_orders import reorder_field, reorder_network
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.model.checking import (
    Model,
    checked_tables,
    repeated_variable,
    require_variables,
    table_name,
)
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.limits import LIMITS, require_at_most
from blockmix._targets.graph.model.naming import Naming, starts_of

HEADING = re.compile(r"(?:\s|(?:#|c(?!\S))[^\n]*)*+(MARKOV|BAYES)(?![^\s#])", re.IGNORECASE)

_COMMENT_LINE = re.compile(r"^[ \t]*+[cC](?!\S)[^\n]*", re.MULTILINE)
_STRETCH = re.compile(r".{1,1000000}\S*", re.DOTALL)
_AGAIN = "Copy the file again, or check its counts."


def numbers_in(text: str) -> Floats:
    """Every number, with comments left out: those after #, and lines that begin with the word c."""
    text = re.sub("#[^\n]*", "", text)
    text = _COMMENT_LINE.sub("", text) if "c" in text or "C" in text else text
    parts = [np.empty(0)]
    for stretch in _STRETCH.finditer(text):
        try:
            parts.append(np.array(parse_numbers(stretch[0])))
        except NumberError as error:
            raise at_line(text, stretch.start() + error.offset, str(error)) from None
    return np.concatenate(parts)


def parse_uai(text: str, heading: re.Match[str], log: bool) -> Model:
    """The model in a text that begins with `heading`, and whose tables may hold logarithms."""
    blank_lines = "\n" * heading[0].count("\n")  # So that line numbers hold.
    numbers = numbers_in(blank_lines + text[heading.end() :])
    count = _count(numbers, 0, "variables")
    require_variables(count)
    cardinalities = _cardinalities(numbers[1 : 1 + count], count)
    naming = Naming(cardinalities)
    factors = _count(numbers, 1 + count, "factors")
    require_at_most(factors, "factors")

    rest = numbers[count + 2 :]
    arities = np.zeros(min(factors, len(rest)), np.int64)
    arities = arities[: _follow_lengths(rest, arities)]
    if len(arities) < factors:
        raise _broken_scope(rest[len(arities) + arities.sum() :], len(arities), factors)
    scope_starts = starts_of(arities)
    scopes = _scopes(naming, _items(rest, arities), scope_starts)

    rest = rest[factors + len(scopes) :]
    sizes = _sizes(naming, cardinalities, scope_starts, scopes)
    heads = starts_of(sizes + 1)
    present = heads[:-1][heads[:-1] < len(rest)]
    if (wrong := rest[present] != sizes[: len(present)]).any():
        f = int(wrong.argmax())
        scope = scopes[scope_starts[f] : scope_starts[f + 1]].tolist()
        earlier = ", and that the table before it has as many entries as it says" if f else ""
        raise InputError(
            f"{table_name(naming, f, scope)} has the wrong size: it says {rest[heads[f]]:.15g} "
            f"entries, and its variables' states call for {sizes[f]:,}. Check its scope{earlier}."
        )
    if len(rest) < heads[-1]:
        raise _truncated("table", int(heads.searchsorted(len(rest), "right")) - 1, factors)
    if len(rest) > heads[-1]:
        raise InputError(
            f"The last of the {factors:,} tables is followed by more numbers "
            f"({len(rest) - heads[-1]:,}). Check its size, and the number of factors."
        )
    flat = Factors(cardinalities, scope_starts, scopes, starts_of(sizes)[:-1], _items(rest, sizes))
    if log:
        return checked_tables(naming, flat, log=True)
    directed = False
    if heading[1].upper() == "MARKOV":
        reorder_field(flat, text)
    elif np.isfinite(flat.log_tables).all():
        directed = reorder_network(flat, text)
    try:
        return replace(checked_tables(naming, flat, log=False), directed=directed)
    except InputError as error:
        hint = " If the tables hold natural logarithms, end the file's name in .LG."
        raise InputError(f"{error}{hint * bool((flat.log_tables < 0).any())}") from None


def _whole(values: Floats, low: float, high: float = np.inf) -> np.ndarray:
    return np.asarray((values >= low) & (values < high) & (values == np.floor(values)))


def _count(numbers: Floats, at: int, what: str) -> int:
    if at >= len(numbers):
        raise InputError(f"The file is truncated: it ends before the number of {what}. {_AGAIN}")
    if not _whole(numbers[at], 0):
        raise InputError(f"The number of {what} must be a whole number, not {numbers[at]:g}.")
    return int(numbers[at])


def _cardinalities(values: Floats, count: int) -> Indices:
    if len(values) < count:
        raise InputError(
            f"The file is truncated: it gives the number of states for {len(values):,} of its "
            f"{count:,} variables. {_AGAIN}"
        )
    if not (valid := _whole(values, 1)).all():
        raise InputError(
            f"Variable {valid.argmin()} has {values[valid.argmin()]:g} states. It needs a whole "
            "number, of at least 1."
        )
    require_at_most(values.max(), "states", f"Variable {values.argmax()}")
    require_at_most(values.sum(), "states in all")
    return values.astype(np.int64)


@compiled
def _follow_lengths(numbers: Floats, lengths: Indices) -> int:
    """Step through lists that each begin with their length, and count those that are whole."""
    at = 0
    for k in range(len(lengths)):
        if at >= len(numbers) or not 0 <= numbers[at] < len(numbers) - at:
            return k
        lengths[k] = int(numbers[at])
        if lengths[k] != numbers[at]:
            return k
        at += 1 + lengths[k]
    return len(lengths)


def _items(numbers: Floats, lengths: Indices) -> Floats:
    """The items of lists that each begin with their length."""
    heads = starts_of(lengths + 1)
    return np.delete(numbers[: heads[-1]], heads[:-1])


def _broken_scope(rest: Floats, factor: int, factors: int) -> InputError:
    if len(rest) and not _whole(rest[0], 0):
        return InputError(
            f"The scope of factor {factor} must begin with its length, not {rest[0]:g}. Check the "
            "numbers of variables and factors, and the scopes before it."
        )
    return _truncated("scope", factor, factors)


def _truncated(what: str, factor: int, factors: int) -> InputError:
    return InputError(
        f"The file is truncated: it ends before the {what} of factor {factor} is complete, and "
        f"there should be {factors:,} factors. {_AGAIN}"
    )


def _scopes(naming: Naming, values: Floats, starts: Indices) -> Indices:
    count = len(naming.variables)
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    if not (valid := _whole(values, 0, count)).all():
        raise InputError(
            f"The scope of factor {owners[valid.argmin()]} has the variable "
            f"{values[valid.argmin()]:.15g}, but the variables count from 0 to {count - 1}. Check "
            "that scope, and the number of factors."
        )
    scopes = values.astype(np.int64)
    keys = np.sort(owners * count + scopes)
    if (repeated := keys[1:] == keys[:-1]).any():
        f = int(keys[repeated.argmax()] // count)
        raise repeated_variable(naming, f, scopes[starts[f] : starts[f + 1]].tolist())
    return scopes


def _sizes(naming: Naming, cardinalities: Indices, starts: Indices, scopes: Indices) -> Indices:
    """The sizes that the scopes call for, multiplied as floats since they may be far too large."""
    sizes, filled = np.ones(len(starts) - 1), np.flatnonzero(np.diff(starts))
    if len(filled):
        with np.errstate(over="ignore"):
            sizes[filled] = np.multiply.reduceat(1.0 * cardinalities[scopes], starts[filled])
    if sizes.max(initial=0) > LIMITS["entries"]:
        f = int(sizes.argmax())
        scope = scopes[starts[f] : starts[f + 1]].tolist()
        require_at_most(sizes[f], "entries", table_name(naming, f, scope))
    require_at_most(sizes.sum(), "table entries in all")
    return sizes.astype(np.int64)
