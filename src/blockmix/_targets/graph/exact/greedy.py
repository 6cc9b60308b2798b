"""One greedy elimination order.

To eliminate a variable is to join all its neighbours, which with it form its *clique*, and then to
remove it. The new edges are its *fill*. Sizes are in bits: a table of 2 ** b entries has b.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot, inlined
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Flags, Indices
from blockmix._targets.graph.model.timing import STRETCH_OPERATIONS, overdue

LEAST_FILL, LEAST_WEIGHTED_FILL, SMALLEST, GIVEN = range(4)
ROUND_OFF = 1e-9
# A variable's row in `_Graph.nodes`.
_FIRST, _LENGTH, _CAPACITY, _ALIVE, _DEGREE, _PLACE = range(6)
# ... and in `_Graph.measures`.
_BITS, _FILL, _KEY = range(3)
_USED, _EDGES, _QUEUED, _WORK, _ENTERED, _DONE = range(6)
_FINISHED, _PAUSED, _FULL = range(3)
_OPERATIONS_PER_STEP = 12


class Order(NamedTuple):
    """The `variables` eliminated, in turn. The i-th had the neighbours from ``starts[i]`` on."""

    variables: Indices
    bits: Floats  # Of each one's clique.
    starts: Indices
    neighbours: Indices
    operations: int


class Heuristic(NamedTuple):
    """Take the variable with the least score by `rule`, plus its `bias`, of those within `cap`.

    If none is, stop; or, given `prices`, leave out a variable that is cheap for its degree.
    """

    rule: int
    bias: Floats
    cap: float
    prices: Floats = np.zeros(0)


class _Graph(NamedTuple):
    nodes: Indices
    measures: Floats
    pool: Indices  # The lists of neighbours, which keep dead entries until they are next read.
    edges: Indices  # A hash set.
    heap: Indices
    counts: Indices


def greedy_order(
    graph: Adjacency, free: Flags, heuristic: Heuristic, budget: Budget | None = None
) -> Order:
    """Eliminate the `free` variables as if the others were not there, or those that time allows."""
    count, growth = int(np.count_nonzero(free)), 2
    edges = int(np.diff(graph.starts)[free].sum()) + count + 64
    variables, starts, bits = (
        np.empty(count, np.int64),
        np.zeros(count + 1, np.int64),
        np.empty(count),
    )
    while True:
        room = 1 << (growth * edges).bit_length()
        state = _Graph(
            np.zeros((len(free), 6), np.int64),
            np.zeros((len(free), 3)),
            np.empty(5 * room + 6 * count, np.int64),
            np.zeros(room, np.int64),
            np.empty(count, np.int64),
            np.zeros(6, np.int64),
        )
        neighbours = np.empty(room // 2, np.int64)
        state.nodes[:, _ALIVE], state.measures[:, _BITS] = free, graph.bits
        while True:
            status = _eliminate(graph, free, heuristic, state, variables, bits, starts, neighbours)
            if status != _PAUSED or (budget is not None and overdue(budget)):
                break
        if status != _FULL:
            done = state.counts[_DONE]
            operations = _OPERATIONS_PER_STEP * int(state.counts[_WORK]) + 300 * count + 60_000
            return Order(
                variables[:done],
                bits[:done],
                starts[: done + 1],
                neighbours[: starts[done]],
                operations,
            )
        growth *= 4


@hot
def _eliminate(
    graph: Adjacency,
    free: Flags,
    heuristic: Heuristic,
    state: _Graph,
    variables: Indices,
    bits: Floats,
    starts: Indices,
    neighbours: Indices,
) -> int:
    """Go on for a stretch. Return `_FULL` if the edges outgrow their room."""
    nodes, measures, done, d = state.nodes, state.measures, state.counts[_DONE], len(free)
    pause = state.counts[_WORK] + STRETCH_OPERATIONS / _OPERATIONS_PER_STEP
    for turn in range(state.counts[_ENTERED], 2 * d):  # Enter the edges, and then the variables.
        if state.counts[_WORK] > pause:
            return _PAUSED
        j, state.counts[_ENTERED] = turn if turn < d else turn - d, turn + 1
        if free[j] and turn < d:
            for at in range(graph.starts[j], graph.starts[j + 1]):
                other = np.int64(graph.neighbours[at])
                if other > j and free[other]:
                    _join(state, graph.bits, j, other)
            state.counts[_WORK] += 1 + graph.starts[j + 1] - graph.starts[j]
        elif free[j]:
            nodes[j, _PLACE], state.heap[state.counts[_QUEUED]] = state.counts[_QUEUED], j
            state.counts[_QUEUED] += 1
            _count_fill(state, graph.bits, heuristic, j)
            _rank(state, heuristic, j)
    while state.counts[_QUEUED]:
        if state.counts[_WORK] > pause:
            return _PAUSED
        j = state.heap[0]
        fits = measures[j, _BITS] <= heuristic.cap + ROUND_OFF
        if not fits and not len(heuristic.prices):
            break
        if not fits:
            for other in _living(state, j):
                worth = nodes[other, _DEGREE] * heuristic.prices[j]
                if worth > nodes[j, _DEGREE] * heuristic.prices[other]:
                    j = other
        around = _living(state, j)
        if 2 * state.counts[_EDGES] + len(around) ** 2 * fits >= len(state.edges):
            return _FULL
        _remove(state, graph.bits, j)
        if fits:
            variables[done], bits[done] = j, measures[j, _BITS]
            state.counts[_DONE] = done = done + 1
            starts[done] = starts[done - 1] + len(around)
            for a in range(len(around)):
                neighbours[starts[done - 1] + a] = around[a]
                for b in range(a):
                    if not _joined(state, around[a], around[b]):
                        _credit_fill(state, graph.bits, heuristic, around[a], around[b])
                        _join(state, graph.bits, around[a], around[b])
        for other in around:
            _count_fill(state, graph.bits, heuristic, other)
            _rank(state, heuristic, other)
    return _FINISHED


@hot
def _slot(edges: Indices, key: int) -> int:
    at = np.int64(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(30)) & len(edges) - 1
    while edges[at] != 0 and edges[at] != key:
        at = (at + 1) & len(edges) - 1
    return int(at)


@hot
def _joined(state: _Graph, a: int, b: int) -> bool:
    return bool(state.edges[_slot(state.edges, (max(a, b) << 26) + min(a, b))])


@hot
def _join(state: _Graph, bits: Floats, a: int, b: Any) -> None:
    key, nodes = (max(a, b) << 26) + min(a, b), state.nodes
    state.edges[_slot(state.edges, key)] = key
    state.counts[_EDGES] += 1
    for j, other in ((a, b), (b, a)):
        if nodes[j, _LENGTH] == nodes[j, _CAPACITY]:
            first = state.counts[_USED]
            for at in range(nodes[j, _LENGTH]):
                state.pool[first + at] = state.pool[nodes[j, _FIRST] + at]
            nodes[j, _FIRST], nodes[j, _CAPACITY] = first, 3 * nodes[j, _LENGTH] // 2 + 2
            state.counts[_USED] += nodes[j, _CAPACITY]
        state.pool[nodes[j, _FIRST] + nodes[j, _LENGTH]] = other
        nodes[j, _LENGTH] += 1
        nodes[j, _DEGREE] += 1
        state.measures[j, _BITS] += bits[other]


@inlined
def _living(state: _Graph, j: int) -> Indices:
    return state.pool[state.nodes[j, _FIRST] : _drop_dead(state, j)]


@hot
def _drop_dead(state: _Graph, j: int) -> int:
    nodes, first = state.nodes, state.nodes[j, _FIRST]
    if nodes[j, _LENGTH] > nodes[j, _DEGREE]:
        end = first
        for at in range(first, first + nodes[j, _LENGTH]):
            state.pool[end] = state.pool[at]
            end += nodes[state.pool[at], _ALIVE]
        nodes[j, _LENGTH] = end - first
    return int(first + nodes[j, _LENGTH])


@hot
def _remove(state: _Graph, bits: Floats, j: int) -> None:
    for other in _living(state, j):
        state.nodes[other, _DEGREE] -= 1
        state.measures[other, _BITS] -= bits[j]
    state.nodes[j, _ALIVE] = 0
    state.counts[_QUEUED] -= 1
    last = state.heap[state.counts[_QUEUED]]
    if last != j:
        state.nodes[last, _PLACE] = state.nodes[j, _PLACE]
        _sift(state, last)


@hot
def _count_fill(state: _Graph, bits: Floats, heuristic: Heuristic, j: int) -> None:
    fill = 0.0
    if heuristic.rule != SMALLEST and state.measures[j, _BITS] <= heuristic.cap + ROUND_OFF:
        around = _living(state, j)
        for a in range(len(around)):
            for b in range(a):
                if not _joined(state, around[a], around[b]):
                    weighted = heuristic.rule == LEAST_WEIGHTED_FILL
                    fill += bits[around[a]] * bits[around[b]] if weighted else 1.0
        state.counts[_WORK] += len(around) ** 2 // 2
    state.counts[_WORK] += 10
    state.measures[j, _FILL] = fill


@hot
def _credit_fill(state: _Graph, bits: Floats, heuristic: Heuristic, a: int, b: int) -> None:
    """An edge from a to b is one less to fill for the neighbours that they share."""
    if heuristic.rule != SMALLEST:
        if state.nodes[a, _DEGREE] > state.nodes[b, _DEGREE]:
            a, b = b, a
        for other in _living(state, a):
            if _joined(state, other, b):
                weighted = heuristic.rule == LEAST_WEIGHTED_FILL
                state.measures[other, _FILL] -= bits[a] * bits[b] if weighted else 1.0
                _rank(state, heuristic, other)
        state.counts[_WORK] += 2 * state.nodes[a, _DEGREE]


@hot
def _rank(state: _Graph, heuristic: Heuristic, j: int) -> None:
    size, fill = state.measures[j, _BITS], state.measures[j, _FILL]
    if size > heuristic.cap + ROUND_OFF:
        key = 1e12 + size
    elif heuristic.rule == SMALLEST:
        key = size + heuristic.bias[j]
    elif fill < 1e-6:
        key = -1 / size  # Its neighbours are joined already, so it can never do harm.
    elif heuristic.rule == GIVEN:
        key = heuristic.bias[j]
    else:
        key = math.sqrt(fill) + heuristic.bias[j]
    state.measures[j, _KEY] = key
    _sift(state, j)


@hot
def _sift(state: _Graph, j: int) -> None:
    """Restore the heap around j, whose key has changed."""
    heap, keys, count = state.heap, state.measures[:, _KEY], state.counts[_QUEUED]
    at = state.nodes[j, _PLACE]
    while True:
        to = (at - 1) // 2
        if at == 0 or keys[heap[to]] <= keys[j]:
            to = 2 * at + 1
            to += to + 1 < count and keys[heap[to + 1]] < keys[heap[to]]
            if to >= count or keys[heap[to]] >= keys[j]:
                break
        heap[at] = heap[to]
        state.nodes[heap[at], _PLACE], at = at, to
    heap[at], state.nodes[j, _PLACE] = j, at
