"""Which variables to hold, so that elimination of the rest needs only small tables.

Holding a variable has a price. By the paper's rule it is how long the chain remembers that
variable, since a block's label is all that an exact draw cannot erase. This is Bidyuk and
Dechter's (2007) cutset, with those prices.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.exact.greedy import (
    LEAST_FILL,
    ROUND_OFF,
    SMALLEST,
    Heuristic,
    Order,
    greedy_order,
)
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Factors, Flags, Indices

# Cliques may be this many bits too large in the orders from which variables are picked.
_SLACK = 14
# After each order, held variables take away this share of what its cliques are over by.
_SHARE = 0.6
MAX_SEARCHED = 20_000  # With more variables, there is only one pass.
_KEPT_SHARE = 0.7  # Of the best held variables so far, in a further try.
_MAX_TRIES = 200
_REPEAT_PRICE = 4.0  # Once held, a variable costs this many times as much.
_OPERATIONS_PER_TRY = 5e5  # Outside compiled code.


class Holding(NamedTuple):
    """The `order` of the free variables, and the `operations` that it took to find."""

    order: Indices
    operations: float


def hold(
    graph: Adjacency,
    prices: Floats,
    cap: float,
    rng: np.random.Generator,
    budget: Budget | None = None,
    free: Flags | None = None,
) -> Holding:
    """Hold cheap variables until no table has more than `cap` bits, beginning with all not `free`.

    If the `budget`'s time runs out, more are held than need be.
    """
    d, operations = len(prices), 0.0
    free = (graph.bits <= cap + ROUND_OFF) & (True if free is None else free)
    if d > MAX_SEARCHED:
        return _in_one_pass(graph, prices, cap, rng, budget, free)
    while True:
        heuristic = Heuristic(LEAST_FILL, 0.1 * rng.random(d), cap + _SLACK, prices)
        found = greedy_order(graph, free, heuristic, budget)
        operations += found.operations
        free[:] = False
        free[found.variables] = True
        last = np.maximum(found.bits - cap, 0).sum() < 4
        _pick(found, graph.bits, prices, cap, 1.0 if last else _SHARE, free)
        if last:
            break
    order = found.variables[free[found.variables]]
    return _release(graph, prices, cap, order, operations, rng)


def holdings(
    factors: Factors,
    graph: Adjacency,
    prices: Floats,
    cap: float,
    budget: Budget,
    rng: np.random.Generator,
) -> Iterator[Indices]:
    """Orders of free variables, for blocks that each set free what those before it held.

    They end with one that holds nothing, or with the time.
    """
    d = len(prices)
    while True:
        order, operations = hold(graph, prices * rng.uniform(1, 1.2, d), cap, rng, budget)
        budget.charge(operations + 500 * d + 60 * len(factors.scopes))
        yield order
        if len(order) == d or budget.late():
            return
        prices = prices * np.where(np.bincount(order, minlength=d), 1, _REPEAT_PRICE)


def _in_one_pass(
    graph: Adjacency,
    prices: Floats,
    cap: float,
    rng: np.random.Generator,
    budget: Budget | None,
    free: Flags,
) -> Holding:
    """This is about twenty times as quick as the search, and holds up to twice as many."""
    found = greedy_order(
        graph, free, Heuristic(SMALLEST, rng.random(len(free)), cap, prices), budget
    )
    return Holding(found.variables, found.operations)


def cheapest_holding(
    graph: Adjacency,
    prices: Floats,
    cap: float,
    operations: float,
    budget: Budget,
    rng: np.random.Generator,
    most: float = math.inf,
) -> Indices | None:
    """The order of the free variables, from the best of tries that take about so many `operations`.

    None if the first try's held variables cost half as much again as the `most`, or if one quick
    pass shows that they surely would.
    """
    if most < math.inf:
        order, work = _in_one_pass(graph, prices, cap, rng, budget, graph.bits <= cap + ROUND_OFF)
        budget.charge(work)
        if prices.sum() - prices[order].sum() > 8 * most:
            return None
    best, least, end = np.zeros(0, np.int64), math.inf, budget.spent + operations
    for _ in range(_MAX_TRIES):
        free = rng.random(len(prices)) > _KEPT_SHARE * (least < math.inf)
        free[best] = True
        order, work = hold(graph, prices * rng.uniform(1, 1.3, len(free)), cap, rng, budget, free)
        budget.charge(work + _OPERATIONS_PER_TRY)
        if (cost := prices.sum() - prices[order].sum()) <= least + ROUND_OFF:
            best, least = order, cost
        if least > 1.5 * most:
            return None
        if budget.spent > end or budget.late() or len(best) == len(prices):
            break
    return best


def _release(
    graph: Adjacency,
    prices: Floats,
    cap: float,
    order: Indices,
    operations: float,
    rng: np.random.Generator,
) -> Holding:
    """Set free the held variables that later choices made needless, the dearest first."""
    held = np.setdiff1d(np.arange(len(prices)), order)
    held = held[np.argsort(-prices[held], kind="stable")]
    longer = np.append(order, np.zeros(len(held), np.int64))
    count = _append_where_room(graph, cap, longer, len(order), held)
    return Holding(longer[:count], operations + 40.0 * len(held) * len(order))


@compiled
def _append_where_room(
    graph: Adjacency, cap: float, order: Indices, count: int, held: Indices
) -> int:
    """Add to the end of `order` each of `held` that keeps every clique within `cap`.

    A variable that goes last joins just those cliques that lie above its neighbours' in the tree of
    buckets, so the tree can be built up one variable at a time (Liu, 1990).
    """
    d = len(graph.bits)
    parents, sizes, seen = np.zeros(d, np.int64), np.zeros(d), np.zeros(d, np.int64)
    path, given, count = np.empty(d, np.int64), count, 0
    for turn in range(given + len(held)):
        j, length = order[turn] if turn < given else held[turn - given], 0
        fits = graph.bits[j] <= cap + ROUND_OFF
        for at in range(graph.starts[j], graph.starts[j + 1]):
            k = np.int64(graph.neighbours[at])
            while sizes[k] > 0 and seen[k] != turn + 1:
                seen[k], path[length] = turn + 1, k
                fits &= sizes[k] + graph.bits[j] <= cap + ROUND_OFF
                k, length = parents[k], length + 1
        if fits:
            for k in path[:length]:
                sizes[k] += graph.bits[j]
                if parents[k] == k:
                    parents[k] = j
            parents[j], sizes[j], order[count] = j, graph.bits[j], j
            count += 1
    return count


@compiled
def _pick(
    found: Order, bits: Floats, prices: Floats, cap: float, share: float, free: Flags
) -> None:
    """Hold, one by one, whatever takes most off the oversized cliques for its price."""
    excess, worth, goal = np.zeros(len(found.bits)), np.zeros(len(free)), -1.0
    for i in range(len(excess)):
        excess[i] = found.bits[i] - cap
    while True:
        total = 0.0
        for j in range(len(free)):
            worth[j] = 0.0
        for i in range(len(excess)):
            if excess[i] > ROUND_OFF:
                total += excess[i]
                for at in range(found.starts[i] - 1, found.starts[i + 1]):
                    j = found.neighbours[at] if at >= found.starts[i] else found.variables[i]
                    worth[j] += min(bits[j], excess[i]) * excess[i] ** 0.5
        if goal < 0:
            goal = total * (1 - share)
        if total <= goal:
            return
        best, most = 0, 0.0
        for j in range(len(free)):
            if free[j] and worth[j] > most * prices[j]:
                best, most = j, worth[j] / prices[j]
        free[best] = False
        for i in range(len(excess)):
            if found.variables[i] == best:
                excess[i] = 0.0
            for at in range(found.starts[i], found.starts[i + 1] if excess[i] > 0 else 0):
                if found.neighbours[at] == best:
                    excess[i] -= bits[best]
