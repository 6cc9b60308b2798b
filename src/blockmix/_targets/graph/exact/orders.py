"""The search for a good elimination order of each component."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blockmix._runtime import clock
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.graph.exact.greedy import (
    GIVEN,
    LEAST_FILL,
    LEAST_WEIGHTED_FILL,
    ROUND_OFF,
    SMALLEST,
    Heuristic,
    greedy_order,
)
from blockmix._targets.graph.model.adjacency import Adjacency, breadth_first
from blockmix._targets.graph.model.factors import Flags, Indices

OPERATIONS_PER_ENTRY = 12.0
# The search goes on while it has cost less than this share of the elimination that it prepares.
_SEARCH_SHARE = 0.25
_FIRST_TRIES = 6
_TRIES_PER_VARIABLE = 10
_OPERATIONS_PER_TRY = 2e5  # What a try costs outside compiled code.
# An order that misses the cap by more bits than this will not be made to fit by more tries.
_HOPELESS = 5
_PIECE = 4096


class Orders(NamedTuple):
    """The best orders found. A component with none within the cap has infinite `entries`."""

    components: Indices  # Of each variable.
    order: Indices  # Of all variables.
    entries: Floats  # For each component, in all its tables.
    bits: Floats  # For each component, of its largest table; infinite if far over the cap.


def best_orders(graph: Adjacency, cap: float, operations: float, deadline: float) -> Orders:
    """Try orders whose tables have at most `cap` bits, for about so many `operations` at most."""
    d = len(graph.bits)
    outward, components = breadth_first(graph, np.arange(d))
    count = int(components.max()) + 1
    places, entries, bits = np.zeros(d), np.full(count, math.inf), np.full(count, math.inf)
    open_ = _promising(graph, outward, components, cap)
    spent = 0.0
    for tries, heuristic in enumerate(_heuristics(graph, outward), 1):
        if not open_.any() or tries > _TRIES_PER_VARIABLE * d:
            break
        checkpoint()
        # A table far larger than the best order's whole work cannot be part of a better one.
        useful = min(cap + _HOPELESS, math.log2(entries[open_].max()))
        found = greedy_order(graph, open_[components], heuristic._replace(cap=useful))
        owners, largest = components[found.variables], np.zeros(count)
        np.maximum.at(largest, owners, found.bits)
        largest[np.bincount(owners, minlength=count) < np.bincount(components)] = math.inf
        total = np.bincount(owners, np.exp2(found.bits), count)
        better = (largest <= cap + ROUND_OFF) & (total < entries)
        places[found.variables[better[owners]]] = np.flatnonzero(better[owners])
        entries[better] = total[better]
        bits = np.where(better | (np.isinf(entries) & (largest < bits)), largest, bits)
        spent += found.operations + _OPERATIONS_PER_TRY
        share = (
            spent * np.bincount(components, minlength=count) / np.count_nonzero(open_[components])
        )
        open_ &= share < _SEARCH_SHARE * OPERATIONS_PER_ENTRY * entries
        if tries >= _FIRST_TRIES:
            open_ &= np.isfinite(bits) & (spent < operations) & (clock.now() < deadline)
    return Orders(components, np.lexsort((places, components)), entries, bits)


def _promising(graph: Adjacency, outward: Indices, components: Indices, cap: float) -> Flags:
    """Whether each component may fit. A large one does not if a piece of it is hopeless."""
    sizes = np.bincount(components)
    promising = np.ones(len(sizes), bool)
    for component in np.flatnonzero(sizes > 2 * _PIECE):
        piece = np.zeros(len(components), bool)
        piece[outward[sizes[:component].sum() :][:_PIECE]] = True
        promising[component] = any(
            len(greedy_order(graph, piece, heuristic._replace(cap=cap)).variables) == _PIECE
            for heuristic in itertools.islice(_heuristics(graph, outward), 4)
        )
    return promising


def _heuristics(graph: Adjacency, outward: Indices) -> Iterator[Heuristic]:
    """Greedy rules suit irregular graphs, and sweeps from one end suit lattices."""
    d, rng = len(graph.bits), np.random.default_rng(0)  # Exact results need no seed of the user's.

    def sweep(order: Indices) -> Heuristic:
        places = np.empty(d)
        places[order] = np.arange(d)
        return Heuristic(GIVEN, places, 0.0)

    yield Heuristic(LEAST_FILL, 1e-3 * rng.random(d), 0.0)
    yield sweep(breadth_first(graph, outward[::-1].copy())[0])
    yield sweep(np.arange(d))
    yield sweep(np.arange(d)[::-1])
    yield Heuristic(LEAST_WEIGHTED_FILL, 1e-3 * rng.random(d), 0.0)
    yield Heuristic(SMALLEST, 0.5 * rng.random(d), 0.0)
    for tries in itertools.count():
        rule, noise = (LEAST_FILL, LEAST_WEIGHTED_FILL)[tries % 2], rng.choice([0.01, 0.2, 0.5])
        bias = noise * rng.random(d)
        if tries % 3 == 2:  # Between the two: greedy, but drawn along by a sweep.
            order = breadth_first(graph, rng.permutation(d))[0]
            bias += sweep(order).bias * rng.choice([2.0, 5.0, 12.0]) / d
        yield Heuristic(rule, bias, 0.0)
