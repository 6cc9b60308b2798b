"""Swendsen and Wang's (1987) cluster move, for Ising models and ferromagnetic Potts models.

Each satisfied coupling is bonded at random, and each cluster of bonded variables then has its
states shifted, cyclically and together, by an amount drawn exactly given its fields.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Turn, normalize
from blockmix._engine.core.randomness import chance, pick
from blockmix._engine.core.tally import BLOCK, credit
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.target import Graph


class Clusters(NamedTuple):
    """The log weight is the sum of `fields`, and of the `couplings` of edges whose ends agree."""

    fields: Floats  # (variable, state)
    edges: NDArray[np.uint32]
    kinds: NDArray[np.uint32]  # Each edge's place in `couplings`.
    couplings: Floats
    bonding: Floats  # (rung, kind): the chance of a bond.

    @property
    def kind(self) -> str:
        return "clusters"

    def operations(self, target: Graph, rungs: int) -> Floats:
        cost = rungs * (12.0 * len(self.edges) + 6.0 * self.fields.size)
        return np.full(min(len(self.edges), 1), cost)

    def room(self, target: Graph) -> int:
        return self.fields.size

    def tempered(self, target: Graph, betas: Floats) -> "Clusters":
        return self._replace(bonding=-np.expm1(-betas[:, None] * np.abs(self.couplings)))

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        (d, states), x, laws = self.fields.shape, state.x, turn.scratch
        roots, shifts, count, changed = turn.variables, turn.values, 0, 0
        for j in range(d):
            roots[j] = j
        for edge in range(len(self.edges)):
            a, b, kind = self.edges[edge, 0], self.edges[edge, 1], self.kinds[edge]
            satisfied = (x[a] == x[b]) == (self.couplings[kind] > 0)
            if satisfied and chance(turn.source, self.bonding[turn.rung, kind], 1.0):
                one, other = _root(roots, np.int64(a)), _root(roots, np.int64(b))
                roots[max(one, other)] = min(one, other)
        for j in range(d):  # A root comes before the rest of its cluster.
            root = roots[j] = roots[roots[j]]
            for shift in range(states):
                field = self.fields[j, _shifted(x[j], shift, states)]
                laws[root * states + shift] = field + (
                    laws[root * states + shift] if root < j else 0
                )
        for j in range(d):
            law = laws[roots[j] * states : (roots[j] + 1) * states]
            if roots[j] == j:
                normalize(law, turn.beta, law)
                shifts[j] = pick(turn.source, law, 1.0)
                count, changed = count + 1, changed + int(shifts[j] > 0)
            for shift in range(states if turn.rung == 0 else 0):
                credit(turn.tally, BLOCK, j, _shifted(x[j], shift, states), law[shift])
            x[j] = _shifted(x[j], shifts[roots[j]], states)
        return count, changed


@either_way
def _root(roots: Indices, j: Any) -> int:
    while roots[j] != j:
        roots[j] = roots[roots[j]]
        j = roots[j]
    return int(j)


@either_way
def _shifted(value: Any, shift: int, states: int) -> int:
    return int(value + shift - states * (value + shift >= states))


def no_clusters() -> Clusters:
    """The move that does nothing."""
    edges, kinds = np.zeros((0, 2), np.uint32), np.zeros(0, np.uint32)
    return Clusters(np.zeros((0, 2)), edges, kinds, np.zeros(0), np.zeros((1, 0)))


def clusters_of(target: Graph) -> Clusters | None:
    """The move, if the model has its form."""
    factors, (d, states) = target.factors, (len(target.cardinalities), int(target.cardinalities[0]))
    sizes, firsts = np.diff(factors.scope_starts), factors.scope_starts[:-1]
    if (target.cardinalities != states).any() or sizes.max(initial=0) != 2:
        return None
    if not (np.abs(factors.log_tables) < 1e6).all():
        return None
    starts, kinds = np.unique(factors.table_starts[sizes == 2], return_inverse=True)
    tables = factors.log_tables[starts[:, None] + np.arange(states**2)].reshape(-1, states, states)
    couplings = (tables[:, 0, 0] + tables[:, 1, 1] - tables[:, 0, 1] - tables[:, 1, 0]) / 2
    rest = tables - couplings[:, None, None] * np.eye(states)
    rows, columns = rest[:, :, 0], rest[:, 0, :] - rest[:, :1, 0]
    if np.abs(rest - rows[:, :, None] - columns[:, None, :]).max() > 1e-12 * (
        1 + np.abs(tables).max()
    ):
        return None
    if states > 2 and (couplings < 0).any():
        return None
    edges = factors.scopes[firsts[sizes == 2, None] + np.arange(2)].astype(np.uint32)
    singles, fields = np.flatnonzero(sizes == 1), np.zeros((d, states))
    for state in range(states):
        unary = factors.log_tables[factors.table_starts[singles] + state]
        fields[:, state] += np.bincount(factors.scopes[firsts[singles]], unary, d)
        fields[:, state] += np.bincount(edges[:, 0], rows[kinds, state], d)
        fields[:, state] += np.bincount(edges[:, 1], columns[kinds, state], d)
    move = Clusters(fields, edges, kinds.astype(np.uint32), couplings, np.zeros((1, 0)))
    return move.tempered(target, np.ones(1))
