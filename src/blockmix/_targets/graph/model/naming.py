"""The user's names for the variables and states of a factor graph, and their positions."""

import difflib
import numbers
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress, islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import real_number
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.factors import Indices

Evidence: TypeAlias = dict[int, int]
"""The position of each observed variable, and that of its state."""

Findings: TypeAlias = dict[int, int | Floats]
"""As `Evidence`, but a variable may instead have the log likelihood of each of its states."""

_Value = TypeVar("_Value")
_Entry = TypeVar("_Entry", bound=np.generic)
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

    def joint_name(self, variables: Sequence[int]) -> Any:
        """How a table names one variable, or several together."""
        return _joined([self.variables[j] for j in variables])

    def joint_state(self, variables: Sequence[int], cell: int) -> Any:
        """How a table names their joint state, given its place in their law."""
        names = []
        for states in map(self.states, reversed(variables)):
            cell, state = divmod(cell, len(states))
            names.append(states[state])
        return _joined(names[::-1])

    def part(self, values: NDArray[_Entry], variable: int) -> NDArray[_Entry]:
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
        if (found := self.lookup(name)) is None:
            raise InputError(self.unknown(name))
        return found

    def lookup(self, name: Any) -> int | None:
        """As `find`, but None if there is no such variable."""
        found = self.position(name)
        if found is None and not isinstance(self.variables, range):
            found = self._positions_by_spelling.get(_spelling(name))
        return _spelt_like(name, self.variables) if found is None else found

    def unknown(self, name: Any) -> str:
        """Say that there is no such variable, and which may have been meant."""
        return f"The model has no variable {quoted(name)}. {suggestion(name, self.variables)}"

    def state(self, variable: int, name: Any) -> int:
        """The position of the variable's state that has this name, or is spelt like it."""
        found = self.state_position(variable, name)
        if found is None:
            raise InputError(self.unknown_state(variable, name))
        return found

    def unknown_state(self, variable: int, name: Any) -> str:
        """Say that the variable has no such state, and which may have been meant."""
        hint = suggestion(name, self.states(variable), "states")
        return f"Variable {quoted(self.variables[variable])} has no state {quoted(name)}. {hint}"

    def state_position(self, variable: int, name: Any) -> int | None:
        """As `state`, but None if there is no such state."""
        states = self.states(variable)
        if type(name) is str and not isinstance(states, range) and name in states:
            return states.index(name)  # The usual case, which a warm query must not spend long on.
        return None if name is not None and is_gap(name) else _spelt_like(name, states)

    def evidence(self, pairs: Iterable[tuple[Any, Any]], known: Findings | None = None) -> Findings:
        """Add (variable, value) pairs, by name, to the findings already `known`.

        A value is a state, a mapping from states to likelihoods, or a gap.
        """
        findings = dict(known or {})
        for name, value in pairs:
            variable = self.find(name)
            if callable(getattr(value, "items", None)):
                self.observe(findings, variable, self._log_likelihoods(variable, value))
            elif not is_gap(value) or (value is None and None in self.states(variable)):
                self.observe(findings, variable, self.state(variable, value))
        return findings

    def named(self, findings: Mapping[int, int | Floats]) -> dict[Any, Any]:
        """The inverse of `evidence`."""
        return {
            self.variables[j]: self.states(j)[value]
            if isinstance(value, int)
            else dict(zip(self.states(j), np.exp(value).tolist(), strict=True))
            for j, value in findings.items()
        }

    def observe(self, findings: Findings, variable: int, value: int | Floats) -> None:
        """Record one finding, unless it contradicts another."""
        earlier = findings.setdefault(variable, value)
        if earlier is not value and not np.array_equal(earlier, value):
            raise InputError(
                f"The evidence gives variable {quoted(self.variables[variable])} two states, "
                f"{self.finding(variable, earlier)} and {self.finding(variable, value)}. Keep one."
            )

    def finding(self, variable: int, value: int | Floats) -> str:
        """An observed state, or the states that likelihoods allow, as messages give them."""
        states = self.states(variable)
        if isinstance(value, int):
            return quoted(states[value])
        return f"one of ({listed(list(compress(states, value > -np.inf)))})"

    def _log_likelihoods(self, variable: int, given: Any) -> Floats:
        states, owner = self.states(variable), f"variable {quoted(self.variables[variable])}"
        values = np.full(len(states), np.nan)
        for name, value in given.items():
            state = self.state(variable, name)
            if not np.isnan(values[state]):
                raise InputError(f"The evidence on {owner} has {quoted(name)} twice. Keep one.")
            number = float(value) if isinstance(value, bool | np.bool_) else value
            values[state] = real_number(f"The likelihood of {quoted(name)} for {owner}", number, 0)
        if not (values > 0).any():
            raise InputError(f"The likelihoods for {owner} are all 0. Make at least one positive.")
        omitted = np.isnan(values)
        if omitted.any() and not np.isin(values[~omitted], (0, 1)).all():
            left_out = listed(list(compress(states, omitted)))
            warn(f"The evidence on {owner} has no likelihood for {left_out}, which counts as 0.")
        with np.errstate(divide="ignore"):
            return np.log(np.where(omitted, 0.0, values))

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


def is_gap(value: Any) -> bool:
    """Whether a value is None, NaN, or another mark of a missing one such as pandas's NA."""
    if isinstance(value, str):
        return False
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def suggestion(name: Any, names: Sequence[Any], noun: str = "variables") -> str:
    """A sentence that offers the nearest of `names`, or else lists them."""
    if isinstance(names, range):
        return f"Its {noun} are the whole numbers from 0 to {len(names) - 1}."
    by_spelling = {str(other).casefold(): other for other in names[:_COMPARED_NAMES]}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), by_spelling)
    if nearest:
        return f"Did you mean {' or '.join(quoted(by_spelling[near]) for near in nearest)}?"
    return f"Its {noun} are {listed(names)}."


def _joined(names: list[Any]) -> Any:
    return names[0] if len(names) == 1 else ",".join(map(str, names))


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
