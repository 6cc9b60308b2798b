"""The heat bath on a factor graph, which reads each variable's law straight from its factors."""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Turn
from blockmix._engine.core.randomness import chance, pick
from blockmix._engine.core.tally import SITE, credit
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.target import Graph, Values

_u = np.uint64


class GraphSites(NamedTuple):
    """A sweep of the target's spins, and then of the `others`."""

    odds: Floats  # (rung, term): the exponentials of the spins' terms, so an update needs none.
    others: Indices

    @property
    def kind(self) -> str:
        return "single sites"

    def operations(self, target: Graph, rungs: int) -> float:
        general = target.costs[self.others] @ (0.8 + 0.1 * target.cardinalities[self.others])
        general += 10.0 * target.cardinalities[self.others].sum()
        spins = target.spins
        return rungs * float(
            5.0 * len(spins.variables) + 0.8 * len(spins.neighbours) + 1.3 * general + 100
        )

    def room(self, target: Graph) -> int:
        return int(target.cardinalities.max())

    def tempered(self, target: Graph, betas: Floats) -> "GraphSites":
        return self._replace(odds=np.exp(betas[:, None] * target.spins.terms))

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        x, tally, spins, changed = state.x, turn.tally, target.spins, 0
        sums, visits, odds = tally.sums[SITE], tally.visits[SITE], self.odds[turn.rung]
        for i in range(len(spins.variables)):
            j, at, end = _u(spins.variables[i]), _u(spins.starts[i]), _u(spins.starts[i + 1])
            total = odds[at]
            at += _u(1)
            while at < end:
                total *= odds[at * _u(x[spins.neighbours[at]])]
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
        return len(spins.variables) + len(self.others), changed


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


def graph_sites(target: Graph) -> GraphSites:
    """A sweep of every variable."""
    others = np.setdiff1d(np.arange(len(target.cardinalities)), target.spins.variables)
    return GraphSites(np.zeros((0, 0)), others).tempered(target, np.ones(1))
