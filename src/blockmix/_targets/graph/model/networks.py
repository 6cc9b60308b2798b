"""Bayesian networks: each variable, the *child*, has a table of its laws given its *parents*."""

import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.checking import Model, check_entries, from_tables, named_states
from blockmix._targets.graph.model.limits import require_at_most
from blockmix._targets.graph.model.naming import suggestion

ROUNDING = 1e-3  # A row of probabilities may miss 1 by this much.
_MAX_PARENTS = 63  # NumPy's limit on axes.


class Network:
    """The structure of a network, which is checked as it is declared, before any table is made."""

    def __init__(self) -> None:
        self.states: dict[Any, Sequence[Any]] = {}
        self.parents: dict[Any, Sequence[Any]] = {}

    def declare(self, name: Any, states: Sequence[Any]) -> None:
        """Add a variable."""
        if name in self.states:
            raise InputError(f"Variable {quoted(name)} is declared twice. Keep one declaration.")
        self.states[name] = states

    def link(self, child: Any, parents: Sequence[Any]) -> None:
        """Give a variable its parents, once all are declared."""
        for name in (child, *parents):
            if name not in self.states:
                hint = suggestion(name, list(self.states)) if self.states else "Declare it."
                raise InputError(f"The network has no variable {quoted(name)}. {hint}")
        if child in self.parents:
            raise InputError(f"{quoted(child)} has a second table. Keep one.")
        if len({child, *parents}) <= len(parents):
            raise InputError(f"{table_of(child)} lists a variable twice. List each once.")
        if len(parents) > _MAX_PARENTS:
            raise InputError(
                f"{table_of(child)} has {len(parents):,} parents, and the limit is {_MAX_PARENTS}."
            )
        self.parents[child] = parents
        require_at_most(math.prod(self.shape(child)), "entries", table_of(child))

    def shape(self, child: Any) -> list[int]:
        """The numbers of states of the parents, and then of the child."""
        return [len(self.states[name]) for name in (*self.parents[child], child)]

    def model(self, entries_of: Callable[[Any], Any]) -> Model:
        """Each child's `entries_of` vary its own state fastest, and then its last parent's."""
        self._check_structure()
        tables = {child: self._rows(child, entries_of(child)) for child in self.parents}
        factors = (
            ([*self.parents[child], child], rows.reshape(self.shape(child)))
            for child, rows in tables.items()
        )
        model = from_tables(self.states, factors, log=False)
        if uneven := [child for child, rows in tables.items() if not sums_to_one(rows)]:
            warn(
                f"Some rows of probabilities do not sum to 1, in the tables of {listed(uneven)}. "
                "They are used as written, as weights."
            )
        return replace(model, directed=True)

    def _check_structure(self) -> None:
        if not self.states:
            raise InputError("The network declares no variables. Is the file truncated?")
        named_states(self.states)
        if missing := [name for name in self.states if name not in self.parents]:
            raise InputError(f"There is no table for {listed(missing)}. Is the file truncated?")
        if names := cycle(self.parents):
            raise InputError(
                f"The variables {listed(names)} are each other's ancestors. A Bayesian network has "
                "no cycles: check their parents."
            )
        entries = sum(math.prod(self.shape(child)) for child in self.parents)
        require_at_most(entries, "table entries in all")

    def _rows(self, child: Any, entries: Any) -> Floats:
        shape, values = self.shape(child), np.asarray(entries, np.float64)
        require_size(values.size, math.prod(shape), child)
        check_entries(values, False, lambda entry: table_of(child))
        return values.reshape(-1, shape[-1])


def table_of(child: Any) -> str:
    """How a message begins when it is about one child's table."""
    return f"The table of {quoted(child)}"


def require_size(size: int, expected: int, child: Any) -> None:
    """Refuse a table, or a part of one, that has too many or too few entries."""
    if size != expected:
        raise InputError(
            f"{table_of(child)} has the wrong size: {size:,} numbers stand where its variables' "
            f"states call for {expected:,}. Check them."
        )


def not_discrete_chance(name: Any, kind: str) -> InputError:
    """The refusal of a continuous, decision or utility node."""
    return InputError(
        f"Node {quoted(name)} is of the kind '{kind[:40]}', and only discrete chance nodes can be "
        "read. Remove it, or turn it into one."
    )


def sums_to_one(rows: Floats) -> bool:
    """Whether each row does, but for rounding."""
    return bool(rows.max() < 2 and np.abs(rows.sum(axis=1) - 1).max() <= ROUNDING)


def cycle(parents: Mapping[Any, Sequence[Any]]) -> list[Any]:
    """Some variables that are each other's ancestors, if there are any."""
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1][1:])
    return []
