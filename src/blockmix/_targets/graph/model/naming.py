"""The user's names for the variables and states of a factor graph, and their positions."""

import difflib
import numbers
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.factors import Indices

Evidence: TypeAlias = dict[int, int]
"""The position of each observed variable, and that of its state."""

_Value = TypeVar("_Value")
_COMPARED_NAMES = 50_000
_SHOWN_VARIABLES = 20


def starts_of(lengths: Indices | NDArray[np.bool_]) -> Indices:
    """Where each of some consecutive runs begins, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


class Naming:
    """Names by position, and positions by name.

    Variables and states that have no names count from 0, and cost no Python objects. `states`
    holds the names of each variable's states, or a single entry that all the variables share.
    """

    def __init__(
        self,
        cardinalities: Indices,
        variables: Sequence[Any] | None = None,
        states: Sequence[Sequence[Any]] | None = None,
    ) -> None:
        self.variables = range(len(cardinalities)) if variables is None else tuple(variables)
        self.state_starts = starts_of(cardinalities)
        self._states = states

    def states(self, variable: int) -> Sequence[Any]:
        """The names of the states of the variable at this position."""
        if self._states is None:
            return range(self.state_starts[variable + 1] - self.state_starts[variable])
        return self._states[variable if len(self._states) > 1 else 0]

    def part(self, values: Floats, variable: int) -> Floats:
        """One variable's share of an array that lists every state of every variable."""
        return values[self.state_starts[variable] : self.state_starts[variable + 1]]

    def position(self, name: Any) -> int | None:
        """The position of the variable with exactly this name."""
        if isinstance(self.variables, range):
            whole = isinstance(name, numbers.Integral)
            return int(name) if whole and 0 <= name < len(self.variables) else None
        try:
            return self._positions.get(name)
        except TypeError:
            return None

    def find(self, name: Any) -> int:
        """The position of the variable that has this name, or is spelt like it."""
        found = self.position(name)
        if found is None and not isinstance(self.variables, range):
            found = self._positions_by_spelling.get(_spelling(name))
        if found is None:
            found = _spelt_like(name, self.variables)
        if found is None:
            raise InputError(self.unknown(name))
        return found

    def unknown(self, name: Any) -> str:
        """Say that there is no such variable, and which may have been meant."""
        return f"The model has no variable {quoted(name)}. {suggestion(name, self.variables)}"

    def evidence(self, pairs: Iterable[tuple[Any, Any]], known: Evidence | None = None) -> Evidence:
        """Add observations, as (variable, state) by name, to those already `known`."""
        evidence = dict(known or {})
        for name, state_name in pairs:
            variable = self.find(name)
            states = self.states(variable)
            state = _spelt_like(state_name, states)
            if state is None:
                raise InputError(
                    f"Variable {quoted(self.variables[variable])} has no state "
                    f"{quoted(state_name)}. {suggestion(state_name, states, 'states')}"
                )
            self.observe(evidence, variable, state)
        return evidence

    def observe(self, evidence: Evidence, variable: int, state: int) -> None:
        """Record one observation, unless it contradicts another."""
        if evidence.setdefault(variable, state) != state:
            states = self.states(variable)
            raise InputError(
                f"The evidence gives variable {quoted(self.variables[variable])} two states, "
                f"{quoted(states[evidence[variable]])} and {quoted(states[state])}. Keep one."
            )

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {name: j for j, name in enumerate(self.variables)}

    @cached_property
    def _positions_by_spelling(self) -> dict[str, int]:
        return {_spelling(name): j for j, name in enumerate(self.variables)}


class ByVariable(Mapping[Any, _Value]):
    """A read-only mapping from every variable, in order, to a value that is made when asked for."""

    def __init__(self, naming: Naming, value_at: Callable[[int], _Value]) -> None:
        self._naming, self._value_at = naming, value_at

    def __getitem__(self, name: Any) -> _Value:
        position = self._naming.position(name)
        if position is None:
            raise KeyError(self._naming.unknown(name))
        return self._value_at(position)

    def __contains__(self, name: object) -> bool:
        return self._naming.position(name) is not None

    def __iter__(self) -> Iterator[Any]:
        return iter(self._naming.variables)

    def __len__(self) -> int:
        return len(self._naming.variables)

    def __repr__(self) -> str:
        shown = [f"{name!r}: {self[name]!r}" for name in islice(self, _SHOWN_VARIABLES)]
        return "{" + ",\n ".join(shown + ["..."] * (len(self) > len(shown))) + "}"


def suggestion(name: Any, names: Sequence[Any], noun: str = "variables") -> str:
    """A sentence that offers the nearest of `names`, or else lists them."""
    if isinstance(names, range):
        return f"Its {noun} are the whole numbers from 0 to {len(names) - 1}."
    by_spelling = {str(other).casefold(): other for other in names[:_COMPARED_NAMES]}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), by_spelling)
    if nearest:
        return f"Did you mean {' or '.join(quoted(by_spelling[near]) for near in nearest)}?"
    return f"Its {noun} are {listed(names)}."


def _spelt_like(name: Any, names: Sequence[Any]) -> int | None:
    """Files and flags give 3 as '3', and JSON gives a state called 'TRUE' as True."""
    if isinstance(name, np.generic):
        name = name.item()
    try:
        hash(name)
    except TypeError:
        return None
    candidates = [name, str(name)]
    if isinstance(name, bool):
        candidates += [str(name).lower(), str(name).upper()]
    elif isinstance(name, float) and name.is_integer():
        candidates += [int(name), str(int(name))]
    elif isinstance(name, str) and name.isascii() and len(name) < 20:
        digits = name[1:] if name.startswith(("+", "-")) else name
        candidates += [int(name)] if digits.isdecimal() else []
    for candidate in candidates:
        # A range is searched item by item for anything but an int.
        if (isinstance(candidate, int) or not isinstance(names, range)) and candidate in names:
            return names.index(candidate)
    if isinstance(name, str) and not isinstance(names, range):
        wanted = _spelling(name)
        return next((j for j, other in enumerate(names) if _spelling(other) == wanted), None)
    return None


def _spelling(name: Any) -> str:
    """An accent may be a character of its own, or part of its letter."""
    return unicodedata.normalize("NFC", str(name))
