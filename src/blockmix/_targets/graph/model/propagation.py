"""States that zeros rule out (generalised arc consistency).

A state stays possible while every factor on its variable has an entry with mass that uses this
state and only possible states of the other variables. Ruling one out can rule out others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.budget import Budget, OutOfTimeError
from blockmix._runtime.jit import compiled, hot
from blockmix._targets.graph.model.factors import Factors, Flags, Indices, some_factors
from blockmix._targets.graph.model.naming import Evidence, starts_of
from blockmix._targets.graph.model.timing import STRETCH_OPERATIONS, overdue
from blockmix._targets.graph.solution import ImpossibleError

OPERATIONS_PER_ENTRY = 10.0


class _Queue(NamedTuple):
    """A ring of the factors to look at."""

    factors: Indices
    queued: Flags
    span: Indices  # Its head, and its length.


def table_sizes(factors: Factors) -> Indices:
    """The number of entries of each factor's table."""
    sizes = np.ones(len(factors.table_starts), np.int64)
    filled = np.flatnonzero(np.diff(factors.scope_starts))
    if len(filled):
        counts = factors.cardinalities[factors.scopes]
        sizes[filled] = np.multiply.reduceat(counts, factors.scope_starts[filled])
    return sizes


def constraints(factors: Factors) -> Factors:
    """The factors that have a zero. They alone decide which assignments have mass."""
    zeros, starts = np.flatnonzero(np.isneginf(factors.log_tables)), factors.table_starts
    if not len(zeros):
        none = np.empty(0, np.int64)
        return Factors(factors.cardinalities, starts_of(none), none, none, np.empty(0))
    chosen = zeros.searchsorted(starts) < zeros.searchsorted(starts + table_sizes(factors))
    return some_factors(factors, chosen)


def possible_states(factors: Factors, evidence: Evidence, budget: Budget | None = None) -> Flags:
    """For every state of every variable in turn, whether it is still possible."""
    state_starts = starts_of(factors.cardinalities)
    observed = np.fromiter(evidence, np.int64, len(evidence))
    unobserved = np.ones(len(factors.cardinalities), np.bool_)
    unobserved[observed] = False
    possible = np.repeat(unobserved, factors.cardinalities)
    possible[state_starts[observed] + np.fromiter(evidence.values(), np.int64)] = True

    zeros = constraints(factors)
    if len(zeros.table_starts):
        owners = np.repeat(np.arange(len(zeros.table_starts)), np.diff(zeros.scope_starts))
        neighbours = owners[np.argsort(zeros.scopes, kind="stable")]
        neighbour_starts = starts_of(np.bincount(zeros.scopes, minlength=len(unobserved)))
        count, sizes = len(zeros.table_starts), table_sizes(zeros)
        queue = _Queue(np.arange(count), np.ones(count, np.bool_), np.array([0, count]))
        while queue.span[1]:
            require_time(budget or Budget())
            touching = neighbour_starts, neighbours
            if (failed := _propagate(zeros, sizes, state_starts, touching, queue, possible)) >= 0:
                first, last = zeros.scope_starts[failed : failed + 2]
                raise ImpossibleError(zeros.scopes[first:last].tolist())
    return possible


def require_time(budget: Budget) -> None:
    """Give up simplifying if the time is past."""
    if overdue(budget):
        raise OutOfTimeError(
            "The time ran out while the model was being simplified. Raise seconds."
        )


@compiled
def _propagate(
    factors: Factors,
    sizes: Indices,
    state_starts: Indices,
    touching: tuple[Indices, Indices],
    ring: _Queue,
    possible: Flags,
) -> int:
    """Narrow `possible` for a stretch. Return a factor that is left with no mass, or -1."""
    (neighbour_starts, neighbours), queue, queued = touching, ring.factors, ring.queued
    count, longest = len(queue), 0
    for f in range(count):
        longest = max(longest, factors.scope_starts[f + 1] - factors.scope_starts[f])
    supported, states = np.empty(len(possible), np.bool_), np.empty(longest, np.int64)
    head, waiting, work = ring.span[0], ring.span[1], 0.0
    harmless = -1  # The last table found to rule out nothing where all states are possible.
    while waiting and work < STRETCH_OPERATIONS:
        f = queue[head]
        head, waiting, queued[f] = (head + 1) % count, waiting - 1, False
        scope = factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]
        intact = True
        for v in scope:
            for s in range(state_starts[v], state_starts[v + 1]):
                supported[s] = False
                intact &= possible[s]
        if intact and factors.table_starts[f] == harmless:
            continue
        work += OPERATIONS_PER_ENTRY * sizes[f]
        table = factors.log_tables[factors.table_starts[f] :]
        if not _mark_supported(table, scope, state_starts, possible, supported, states):
            return int(f)
        for v in scope:
            narrowed = False
            for s in range(state_starts[v], state_starts[v + 1]):
                if possible[s] and not supported[s]:
                    possible[s], narrowed, intact = False, True, False
            if narrowed:
                for other in neighbours[neighbour_starts[v] : neighbour_starts[v + 1]]:
                    if other != f and not queued[other]:
                        queue[(head + waiting) % count], queued[other] = other, True
                        waiting += 1
        if intact:
            harmless = factors.table_starts[f]
    ring.span[0], ring.span[1] = head, waiting
    return -1


@hot
def _mark_supported(
    table: NDArray[np.float64],
    scope: Indices,
    state_starts: Indices,
    possible: Flags,
    supported: Flags,
    states: Indices,
) -> bool:
    """Mark the states of each entry that has mass and is possible; say whether there was one."""
    arity, ruled_out, found = len(scope), 0, False
    for axis in range(arity):
        states[axis] = state_starts[scope[axis]]
        ruled_out += not possible[states[axis]]
    for log_weight in table:
        if ruled_out == 0 and log_weight > -np.inf:
            found = True
            for axis in range(arity):
                supported[states[axis]] = True
        for axis in range(arity - 1, -1, -1):
            before, v = states[axis], scope[axis]
            after = before + 1 if before + 1 < state_starts[v + 1] else state_starts[v]
            states[axis] = after
            ruled_out += (not possible[after]) - (not possible[before])
            if after > before:
                break
        else:
            break
    return found
