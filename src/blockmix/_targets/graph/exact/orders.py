"""The search for a good elimination order of each component."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget, OutOfTimeError
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._runtime.memory import memory_limit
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
from blockmix._targets.graph.model.kept import Kept
from blockmix._targets.graph.model.timing import overdue

OPERATIONS_PER_ENTRY = 12.0
# The search goes on while it has cost less than this share of the elimination that it prepares.
_SEARCH_SHARE = 0.25
_FIRST_TRIES = 6
_TRIES_PER_VARIABLE = 10
_OPERATIONS_PER_TRY = 2e5  # What a try costs outside compiled code.
# An order that misses the cap by more bits than this will not be made to fit by more tries.
_HOPELESS = 5
_PIECE = 4096
_MOST_BITS = 30
_MEMORY_SHARE = 0.5
# Of the whole budget: for the search, and for its first tries, each of a different kind.
_BUDGET_SHARE, _FIRST_BUDGET_SHARE = 0.03, 0.25
# Work that is always allowed, since planning a sampler would take longer.
_TRIFLING_ENTRIES = 2**23
_TRIFLING_OPERATIONS = 5e7
# A search depends only on the graph and its limits, so it is never made twice.
searches = Kept()


class Orders(NamedTuple):
    """The best orders found. A component with none within the cap has infinite `entries`."""

    components: Indices  # Of each variable.
    order: Indices  # Of all variables.
    entries: Floats  # For each component, in all its tables.
    bits: Floats  # For each component, of its largest table; infinite if far over the cap.

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def what_fits(
    graph: Adjacency, budget: Budget, largest_table: int | None, insist: bool = False
) -> tuple[Flags, Indices, float]:
    """The variables of the components to eliminate, their order, and the entries of their tables.

    To `insist` is to try whatever fits in memory, and to refuse the model unless all of it does.
    """
    # The messages have at most half the entries of the tables.
    room = _MEMORY_SHARE * memory_limit() / 8
    # Elimination that is abandoned leaves nothing, so it is begun only with time to spare.
    most = max(budget.operations / OPERATIONS_PER_ENTRY, _TRIFLING_ENTRIES)
    most = math.inf if insist else most
    cap = min(_MOST_BITS, math.log2(largest_table or min(most, room) / 2))
    orders = best_orders(graph, cap, budget)
    cheapest = np.argsort(orders.entries, kind="stable")
    fits = np.zeros(len(cheapest), bool)
    totals = np.cumsum(orders.entries[cheapest])
    fits[cheapest] = (totals <= most) & (totals / 2 + 2 * np.exp2(orders.bits[cheapest]) <= room)
    if insist and not fits.all():
        if overdue(budget):
            raise OutOfTimeError
        bits = orders.bits[~fits].max()
        size = f"2^{bits:.0f}" if math.isfinite(bits) else f"far more than 2^{cap:.0f}"
        limit = "largest_table" if bits > cap and largest_table else "this machine's memory"
        raise InputError(
            f"The best elimination order that was found needs a table of {size} entries, which is "
            f"more than {limit} allows. Use method='auto' to sample instead."
        )
    exact = fits[orders.components]
    return exact, orders.order[exact[orders.order]], float(orders.entries[fits].sum())


def best_orders(graph: Adjacency, cap: float, budget: Budget) -> Orders:
    """Try orders whose tables have at most `cap` bits, for a small share of the budget."""
    digest = hashlib.sha1(usedforsecurity=False)
    for array in graph:
        digest.update(array.data)
    key = digest.digest(), cap, budget.operations
    orders = searches.find(key, lambda: _search(graph, cap, budget))
    if overdue(budget):  # The clock may have cut it short.
        searches.forget(key)
    return orders


def _search(graph: Adjacency, cap: float, budget: Budget) -> Orders:
    d = len(graph.bits)
    outward, components = breadth_first(graph, np.arange(d))
    count = int(components.max()) + 1
    places, entries, bits = np.zeros(d), np.full(count, math.inf), np.full(count, math.inf)
    open_ = _promising(graph, outward, components, cap, budget)
    # Whichever variable goes first has a table over all its neighbours, so no order beats this.
    spent, narrowest = 0.0, np.full(count, math.inf)
    around = np.diff(np.append(0, np.cumsum(graph.bits[graph.neighbours]))[graph.starts])
    np.minimum.at(narrowest, components, graph.bits + around)
    for tries, heuristic in enumerate(_heuristics(graph, outward), 1):
        if not open_.any() or tries > _TRIES_PER_VARIABLE * d or overdue(budget):
            break
        # A table far larger than the best order's whole work cannot be part of a better one.
        useful = min(cap + _HOPELESS, math.log2(entries[open_].max()))
        found = greedy_order(graph, open_[components], heuristic._replace(cap=useful), budget)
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
            open_ &= (bits > narrowest + ROUND_OFF) | np.isinf(entries)
            open_ &= np.isfinite(bits) & (spent < _BUDGET_SHARE * budget.operations)
        open_ &= spent < max(_FIRST_BUDGET_SHARE * budget.operations, _TRIFLING_OPERATIONS)
    return Orders(components, np.lexsort((places, components)), entries, bits)


def _promising(
    graph: Adjacency, outward: Indices, components: Indices, cap: float, budget: Budget
) -> Flags:
    """Whether each component may fit. A large one does not if a piece of it is hopeless."""
    sizes = np.bincount(components)
    # Each edge is in the clique of whichever of its ends goes first.
    promising: Flags = (
        np.bincount(components, np.diff(graph.starts)) / 2 < (cap + _HOPELESS) * sizes
    )
    for component in np.flatnonzero(promising & (sizes > 2 * _PIECE)):
        piece = np.zeros(len(components), bool)
        piece[outward[sizes[:component].sum() :][:_PIECE]] = True
        promising[component] = any(
            len(greedy_order(graph, piece, heuristic._replace(cap=cap), budget).variables) == _PIECE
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
