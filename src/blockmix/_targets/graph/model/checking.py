"""From the user's states and tables to checked flat arrays."""

import math
import numbers
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.kept import Kept
from blockmix._targets.graph.model.limits import LIMITS, require_at_most
from blockmix._targets.graph.model.naming import Naming

_LARGEST_LOG = 1e300  # A sum over any allowed number of factors stays finite.


@dataclass(frozen=True, eq=False)
class Model:
    """Checked factors and their names. Factors that share a table give it the same shape.

    If it is `directed`, each variable is the last of one factor, which is its law given the others.
    """

    naming: Naming
    factors: Factors
    directed: bool = False
    plans: Kept = field(default_factory=Kept, init=False)


def real_array(name: str, values: Any) -> Floats:
    """`values` as an array of doubles, which may be the caller's own."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "biufO" and not np.ma.is_masked(values):
            return given.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers.")


def check_entries(values: Floats, log: bool, owner: Callable[[int], str]) -> None:
    """Refuse an entry that is no weight, or no log weight. `owner` names an entry's table."""
    if log:
        valid = (np.abs(values) <= _LARGEST_LOG) | np.isneginf(values)
        rule = f"A log weight must be within {_LARGEST_LOG:g} of 0, or -inf for no mass."
    else:
        valid = (values >= 0) & np.isfinite(values)
        rule = "A weight must be finite, and 0 or more."
    if not valid.all():
        entry = int(valid.argmin())
        value = values.flat[entry]
        kind = "a negative entry, " if value < 0 and not log else "the entry "
        shown = "a NaN entry" if np.isnan(value) else f"{kind}{value:g}"
        raise InputError(f"{owner(entry)} has {shown}. {rule}")


def checked_tables(naming: Naming, factors: Factors, log: bool) -> Model:
    """Check the tables, which are ours to change, and take logarithms if they hold weights."""

    def owner(entry: int) -> str:
        starts = factors.table_starts
        factor = int(np.where(starts <= entry, starts, -1).argmax())
        scope = factors.scopes[factors.scope_starts[factor] : factors.scope_starts[factor + 1]]
        return table_name(naming, factor, scope.tolist())

    check_entries(factors.log_tables, log, owner)
    if not log:
        with np.errstate(divide="ignore"):
            np.log(factors.log_tables, out=factors.log_tables)
    return Model(naming, factors)


def table_name(naming: Naming, factor: int, scope: Sequence[int]) -> str:
    """How a message begins when it is about one factor's table."""
    over = listed([naming.variables[j] for j in scope]) or "no variables"
    return f"The table of factor {factor} (over {over})"


def from_tables(states: Mapping[Any, Any], factors: Iterable[Any], log: bool) -> Model:
    """The arguments of `FactorGraph`. Equal tables are stored once."""
    naming, cardinalities = named_states(states)
    if not isinstance(factors, Iterable) or isinstance(factors, str):
        raise InputError("factors must be a list of pairs (variables, table).")
    counts = cardinalities.tolist()
    scope_starts, scopes, table_starts = array("q", [0]), array("q"), array("q")
    stored: dict[tuple[tuple[int, ...], bytes], int] = {}
    entries = 0
    for f, factor in enumerate(factors.items() if isinstance(factors, Mapping) else factors):
        if f >= LIMITS["factors"]:
            require_at_most(f + 1, "factors")
        if not isinstance(factor, tuple | list) or len(factor) != 2:
            raise InputError(f"Factor {f} must be a pair (variables, table), not {quoted(factor)}.")
        scope = _scope(naming, f, factor[0])
        shape = tuple(counts[j] for j in scope)
        size = math.prod(shape)
        if size > LIMITS["entries"]:
            require_at_most(size, "entries", table_name(naming, f, scope))
        table = real_array(f"The table of factor {f}", factor[1])
        if table.shape != shape:
            raise InputError(
                f"{table_name(naming, f, scope)} has shape {table.shape}, but its variables' "
                f"states call for {shape}. Give it an axis for each variable, in order."
            )
        table_starts.append(stored.setdefault((shape, table.tobytes()), entries))
        if table_starts[-1] == entries:
            entries += size
            if entries.bit_length() > (entries - size).bit_length():  # At each doubling.
                require_at_most(entries, "table entries in all")
        scopes.extend(scope)
        scope_starts.append(len(scopes))
    require_at_most(entries, "table entries in all")
    values = np.frombuffer(bytearray().join(content for _, content in stored), np.float64)
    flat = Factors(
        cardinalities, _indices(scope_starts), _indices(scopes), _indices(table_starts), values
    )
    return checked_tables(naming, flat, log)


def named_states(states: Mapping[Any, Any]) -> tuple[Naming, Indices]:
    """The names in a mapping from variables to states, and the number of states of each."""
    if not isinstance(states, Mapping):
        raise InputError(
            "states must be a dict from each variable to its number of states or their names, "
            f"such as {{'rain': ['no', 'yes'], 'die': 6}}, not {type(states).__name__}."
        )
    require_variables(len(states))
    names = [_state_names(variable, given) for variable, given in states.items()]
    cardinalities = np.fromiter(map(len, names), np.int64, len(names))
    require_at_most(cardinalities.sum(), "states in all")
    return Naming(cardinalities, [_plain(name) for name in states], names), cardinalities


def require_variables(count: float) -> None:
    """Refuse a model with no variables, or too many."""
    if count < 1:
        raise InputError("The model has no variables. Give it at least one.")
    require_at_most(count, "variables")


def _indices(values: Sequence[int]) -> Indices:
    return np.array(values, np.int64)


def _plain(name: Any) -> Any:
    return name.item() if isinstance(name, np.generic) else name


def _state_names(variable: Any, given: Any) -> Sequence[Any]:
    owner = f"Variable {quoted(variable)}"
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        count = int(given)
    elif isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
        raise InputError(
            f"{owner} needs a whole number of states or a list of their names, not {quoted(given)}."
        )
    else:
        given = given if hasattr(given, "__len__") else list(given)
        count = len(given)
    if count < 1:
        raise InputError(f"{owner} has no states. Give it at least one.")
    require_at_most(count, "states", owner)
    if isinstance(given, numbers.Integral):
        return range(count)
    names = tuple(map(_plain, given))
    try:
        if len(set(names)) == count:
            return names
    except TypeError as error:
        raise InputError(f"{owner} needs strings, numbers or tuples as its states.") from error
    repeated = Counter(names).most_common(1)[0][0]
    raise InputError(f"{owner} has two states named {quoted(repeated)}. Give each its own name.")


def _scope(naming: Naming, factor: int, given: Any) -> list[int]:
    """The positions of a factor's variables. A lone variable needs no list around it."""
    if isinstance(given, Set) and len(given) > 1:
        raise InputError(
            f"The variables of factor {factor} are a set, which has no order. Give a list, in the "
            "order of the table's axes."
        )
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    found = [naming.position(name) for name in names]
    scope = [position for position in found if position is not None]
    if len(scope) < len(names):
        if (whole := naming.position(given)) is not None:
            return [whole]
        raise InputError(f"In factor {factor}: {naming.unknown(names[found.index(None)])}")
    if len(set(scope)) < len(scope):
        raise repeated_variable(naming, factor, scope)
    return scope


def repeated_variable(naming: Naming, factor: int, scope: Sequence[int]) -> InputError:
    """The refusal of a factor that lists a variable twice."""
    repeated = naming.variables[Counter(scope).most_common(1)[0][0]]
    return InputError(f"Factor {factor} lists variable {quoted(repeated)} twice. List each once.")
