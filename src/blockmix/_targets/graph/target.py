"""A factor graph as a target of the engine. A change reads only the factors that it touches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.dispatch import either_way
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.model.adjacency import Adjacency, Lists, incidence
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.moves.spins import Spins, spins_of

Values = NDArray[np.int16]
_u = np.uint64
_OPERATIONS_PER_AXIS = 2.5


class State(NamedTuple):
    x: Values
    marks: Values  # 0, except during a call of `change`: then -1 less each new value.


class Graph(NamedTuple):
    cardinalities: Indices
    factors: Factors
    touching: Lists
    spins: Spins
    costs: Floats  # Of working out what each variable adds to the log weight.
    zero_weight: float  # The log weight with every variable in its state 0.

    def new_state(self) -> State:
        return State(*np.zeros((2, len(self.cardinalities)), np.int16))

    def cost(self, variables: Indices) -> float:
        return 2 * float(self.costs[variables].sum())

    def load(self, state: State) -> None:
        pass

    def log_weight(self, state: State) -> float:
        total = 0.0
        if len(self.spins.places):
            for i in range(len(self.spins.places)):
                field, pull = _spin_terms(self.spins, i, state.x)
                total -= state.x[self.spins.variables[i]] * (field + pull / 2)
            return total + self.zero_weight
        for f in range(len(self.factors.table_starts)):
            total += _entry(self.factors, f, state.x)
        return total

    def change(self, state: State, variables: Indices, values: Indices) -> float:
        factors, x, marks, gain = self.factors, state.x, state.marks, 0.0
        if len(self.spins.places):
            for j in variables:  # Flip them one by one, and then back.
                field, pull = _spin_terms(self.spins, self.spins.places[j], x)
                gain += (2 * x[j] - 1) * (field + pull)
                x[j] = 1 - x[j]
            for j in variables:
                x[j] = 1 - x[j]
            return gain
        for at in range(len(variables)):
            marks[variables[at]] = -1 - values[at]
        for j in variables:
            for link in range(self.touching.starts[j], self.touching.starts[j + 1]):
                f = _u(self.touching.members[_u(link)])
                old, new, first = 0, 0, j
                for at in range(factors.scope_starts[f], factors.scope_starts[f + _u(1)]):
                    k = factors.scopes[_u(at)]
                    count, mark, value = factors.cardinalities[_u(k)], marks[_u(k)], x[_u(k)]
                    old, new = old * count + value, new * count + (-1 - mark if mark else value)
                    first = min(first, k) if mark else first
                if first == j:  # Each factor counts once, for the first of its changing variables.
                    start = factors.table_starts[f]
                    gain += factors.log_tables[start + new] - factors.log_tables[start + old]
        for j in variables:
            marks[j] = 0
        return gain

    def commit(self, state: State, variables: Indices, values: Indices, gain: float) -> None:
        for at in range(len(variables)):
            state.x[variables[at]] = values[at]


def graph_of(factors: Factors, graph: Adjacency) -> Graph:
    """Every variable must have two states or more."""
    touching, sizes = incidence(factors), np.diff(factors.scope_starts)
    spins = spins_of(factors, touching, graph)
    if len(spins.places):
        costs = 0.4 * np.diff(spins.starts)[spins.places] + 2
    else:
        axes = np.bincount(factors.scopes, np.repeat(sizes + 1.0, sizes), len(graph.bits))
        costs = _OPERATIONS_PER_AXIS * axes + 2
    zero_weight = float(factors.log_tables[factors.table_starts].sum())
    return Graph(factors.cardinalities, factors, touching, spins, costs, zero_weight)


@either_way
def _spin_terms(spins: Spins, i: int, x: Values) -> tuple[float, float]:
    """The i-th spin's own term, and the sum of those for its neighbours in state 1."""
    first, pull = spins.starts[i], 0.0
    for at in range(first + 1, spins.starts[i + 1]):
        pull += spins.terms[_u(at)] * x[spins.neighbours[_u(at)]]
    return spins.terms[first], pull


@either_way
def _entry(factors: Factors, f: int, x: Values) -> float:
    index = 0
    for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
        j = _u(factors.scopes[_u(at)])
        index = index * factors.cardinalities[j] + x[j]
    return float(factors.log_tables[_u(factors.table_starts[f] + index)])
