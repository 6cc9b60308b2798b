"""The heat bath on a factor graph, which reads each variable's law straight from its factors."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.dispatch import either_way
from blockmix._engine.protocols import Turn
from blockmix._engine.randomness import chance, pick
from blockmix._engine.tally import SITE, credit
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.adjacency import Adjacency, Flags
from blockmix._targets.graph.factors import Factors, Indices
from blockmix._targets.graph.target import Graph, Values

_u = np.uint64
_DEEPEST = 200.0


class GraphSites(NamedTuple):
    """A sweep of the `spins` and then of the `others`.

    A spin is a binary variable whose factors have no zeros and join it to at most one other, also
    binary. The i-th has the log odds ``terms[starts[i]]`` against its state 1, plus the following
    terms, up to ``starts[i + 1]``, whose `neighbours` are in state 1. ``terms[0]`` is 0.
    """

    spins: Indices
    starts: Indices
    neighbours: NDArray[np.uint32]
    terms: Floats
    odds: Floats  # (rung, term): the exponentials, so that an update needs none.
    others: Indices

    @property
    def kind(self) -> str:
        return "single sites"

    def operations(self, target: Graph, rungs: int) -> float:
        general = target.costs[self.others] @ (0.8 + 0.1 * target.cardinalities[self.others])
        general += 10.0 * target.cardinalities[self.others].sum()
        return rungs * float(
            5.0 * len(self.spins) + 0.8 * len(self.neighbours) + 1.3 * general + 100
        )

    def room(self, target: Graph) -> int:
        return int(target.cardinalities.max())

    def tempered(self, target: Graph, betas: Floats) -> "GraphSites":
        return self._replace(odds=np.exp(betas[:, None] * self.terms))

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        x, tally, changed = state.x, turn.tally, 0
        sums, visits, odds = tally.sums[SITE], tally.visits[SITE], self.odds[turn.rung]
        for i in range(len(self.spins)):
            j, at, end = _u(self.spins[i]), _u(self.starts[i]), _u(self.starts[i + 1])
            total = odds[at]
            at += _u(1)
            while at < end:
                total *= odds[at * _u(x[self.neighbours[at]])]
                at += _u(1)
            total += 1
            if turn.rung == 0:
                sums[_u(tally.offsets[j])] += 1 / total
                visits[j] += 1
            value = np.int16(chance(turn.source, 1.0, total))
            changed += int(value != x[j])
            x[j] = value
        for k in self.others:
            law = turn.scratch[: target.cardinalities[k]]
            total = _weigh(target, x, k, turn.beta, law)
            for one in range(len(law) if turn.rung == 0 else 0):
                credit(tally, SITE, k, one, law[one] / total)
            drawn = pick(turn.source, law, total)
            changed += int(drawn != x[k])
            x[k] = drawn
        return len(self.spins) + len(self.others), changed


@either_way
def _weigh(target: Graph, x: Values, j: int, beta: float, weights: Floats) -> float:
    """Write the weight of each of j's states, given the rest of x, and return their sum."""
    factors = target.factors
    for value in range(len(weights)):
        weights[value] = 0.0
    for link in range(target.touching.starts[j], target.touching.starts[j + 1]):
        f, index, stride = _u(target.touching.members[_u(link)]), 0, 0
        for at in range(factors.scope_starts[f], factors.scope_starts[f + _u(1)]):
            k = factors.scopes[_u(at)]
            count = factors.cardinalities[_u(k)]
            index = index * count + (0 if k == j else x[_u(k)])
            stride = 1 if k == j else stride * count
        index += factors.table_starts[f]
        for value in range(len(weights)):
            weights[value] += factors.log_tables[_u(index + value * stride)]
    highest, total = -math.inf, 0.0
    for value in range(len(weights)):
        highest = max(highest, weights[value])
    for value in range(len(weights)):
        gap = weights[value] - highest
        weights[value] = 1.0 if gap == 0 else 0.0 if gap == -math.inf else math.exp(beta * gap)
        total += weights[value]
    return total


def graph_sites(target: Graph, graph: Adjacency) -> GraphSites:
    """Spins go by colour, so that the processor can work on several at a time."""
    spin = _spin_flags(target.factors)
    order = np.argsort(_colours(graph), kind="stable")
    spins = order[spin[order]]
    room = int(np.diff(target.touching.starts)[spins].sum()) + len(spins) + 1
    starts, neighbours = np.ones(len(spins) + 1, np.int64), np.zeros(room, np.uint32)
    terms, others = np.zeros(room), np.flatnonzero(~spin)
    _list_terms(target, spins, starts, neighbours, terms)
    used = slice(starts[-1])
    sites = GraphSites(spins, starts, neighbours[used], terms[used], np.zeros((0, 0)), others)
    return sites.tempered(target, np.ones(1))


def _spin_flags(factors: Factors) -> Flags:
    sizes, firsts = np.diff(factors.scope_starts), factors.scope_starts[:-1]
    binary: Flags = factors.cardinalities == 2
    simple = (sizes <= 2) & np.logical_and.reduceat(binary[factors.scopes], firsts)
    depths = np.full(len(sizes), np.inf)
    tables = [
        factors.log_tables[factors.table_starts[simple] + i % (2 * sizes[simple])] for i in range(4)
    ]
    depths[simple] = functools.reduce(np.maximum, tables) - functools.reduce(np.minimum, tables)
    # No product of a spin's odds may overflow.
    binary &= np.bincount(factors.scopes, np.repeat(depths, sizes), len(binary)) < _DEEPEST
    return binary


@compiled
def _colours(graph: Adjacency) -> Indices:
    colours, used = np.zeros(len(graph.bits), np.int64), np.zeros(len(graph.bits) + 2, np.int64)
    for j in range(len(colours)):
        for at in range(graph.starts[j], graph.starts[j + 1]):
            used[colours[graph.neighbours[at]]] = j + 1
        colours[j] = 1
        while used[colours[j]] == j + 1:
            colours[j] += 1
    return colours


@compiled
def _list_terms(
    target: Graph, spins: Indices, starts: Indices, neighbours: NDArray[np.uint32], terms: Floats
) -> None:
    factors = target.factors
    for i in range(len(spins)):
        j, end = spins[i], starts[i] + 1
        for link in range(target.touching.starts[j], target.touching.starts[j + 1]):
            f = target.touching.members[link]
            first, logs = factors.scope_starts[f], factors.log_tables[factors.table_starts[f] :]
            pair = factors.scope_starts[f + 1] - first == 2
            leads = pair and factors.scopes[first] == j
            terms[starts[i]] += logs[0] - logs[1 + leads]
            if pair:
                neighbours[end] = factors.scopes[first + leads]
                terms[end] = logs[1] + logs[2] - logs[0] - logs[3]
                end += 1
        starts[i + 1] = end
