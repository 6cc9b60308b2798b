"""The smaller model that is left once evidence and zeros have had their effect, and the way back.

States that are ruled out go, and so do variables that are left with one state. A table loses
every axis along which it is constant, and one that loses them all becomes a term of ln Z.
"""

from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.jit import compiled, hot
from blockmix._targets.graph.model.adjacency import restricted
from blockmix._targets.graph.model.factors import Factors, Flags, Indices
from blockmix._targets.graph.model.naming import Evidence, starts_of
from blockmix._targets.graph.model.propagation import (
    OPERATIONS_PER_ENTRY,
    possible_states,
    require_time,
    table_sizes,
)
from blockmix._targets.graph.model.timing import stretches
from blockmix._targets.graph.solution import Solution


class Simplified(NamedTuple):
    """`factors` is over the `free` variables and their `possible` states, both in order."""

    factors: Factors
    log_constant: float
    cardinalities: Indices  # Of the whole model, as are the flags.
    free: Flags
    possible: Flags


def simplify(factors: Factors, evidence: Evidence, budget: Budget | None = None) -> Simplified:
    """Apply the evidence. Raise `ImpossibleError` if propagating the zeros leaves no mass."""
    budget = budget or Budget()
    possible = possible_states(factors, evidence, budget)
    state_starts = starts_of(factors.cardinalities)
    counts = np.add.reduceat(possible, state_starts[:-1], dtype=np.int64)
    free = counts > 1

    # Factors that lose no state go on sharing their tables. Each of the others needs its own.
    sizes, new_sizes = table_sizes(factors), table_sizes(factors._replace(cardinalities=counts))
    narrowed = new_sizes < sizes
    room = int(len(factors.log_tables) + new_sizes[narrowed].sum() + sizes.max(initial=0))
    del new_sizes
    require_memory(8 * room, "The simplified tables", "Use a larger machine.")
    tables, table_starts = np.empty(room), np.empty(len(sizes), np.int64)
    kept, constants = np.empty(len(factors.scopes), np.bool_), np.zeros(len(sizes))
    first_users = np.full(len(factors.log_tables), -1, np.int32)
    given, out = (sizes, narrowed, state_starts, possible), (tables, table_starts, kept, constants)
    used = 0
    for first, end, _ in stretches(OPERATIONS_PER_ENTRY * sizes):
        require_time(budget)
        used = _shrink_tables(factors, given, first_users, out, first, end, used)
    log_constant = float(constants.sum())
    del sizes, constants, first_users, given, out
    tables.resize(used, refcheck=False)  # In place, where a copy would raise the peak memory.

    remaining = table_starts >= 0
    scope_starts = starts_of(kept)[factors.scope_starts[np.append(remaining, True)]]
    scopes = factors.scopes[kept]
    if not free.all():
        scopes = (np.cumsum(free) - 1)[scopes]
    smaller = Factors(counts[free], scope_starts, scopes, table_starts[remaining], tables)
    return Simplified(smaller, log_constant, factors.cardinalities, free, possible)


def without(simplified: Simplified, dropped: Flags) -> Simplified:
    """Leave out some whole components. Their variables count as fixed, and ln Z is lost."""
    free, possible = simplified.free.copy(), simplified.possible.copy()
    variables = np.flatnonzero(free)[dropped]
    free[variables] = False
    possible[np.repeat(free != simplified.free, simplified.cardinalities)] = False
    possible[starts_of(simplified.cardinalities)[variables]] = True
    factors = restricted(simplified.factors, ~dropped)
    return simplified._replace(factors=factors, free=free, possible=possible)


def restore(simplified: Simplified, solution: Solution) -> Solution:
    """A solution of the simplified model, as one of the whole model."""
    _, log_constant, cardinalities, free, possible = simplified
    solved = possible & np.repeat(free, cardinalities)
    variables = np.flatnonzero(free)

    def spread(values: Floats, where: Flags, elsewhere: Floats) -> Floats:
        elsewhere[where] = values
        return elsewhere

    return solution._replace(
        marginals=spread(solution.marginals, solved, possible.astype(np.float64)),
        mcse=spread(solution.mcse, solved, np.zeros(len(possible))),
        rhat=spread(solution.rhat, free, np.ones(len(free))),
        held=spread(solution.held, free, np.zeros(len(free))),
        log_z=None if solution.log_z is None else solution.log_z.plus(log_constant),
        draws=restored_states(simplified, solution.draws),
        doubts=tuple(
            doubt._replace(variables=tuple(variables[list(doubt.variables)].tolist()))
            for doubt in solution.doubts
        ),
    )


def position_type(cardinalities: Indices) -> np.dtype[np.int8] | np.dtype[np.int16]:
    """The smallest signed type that holds the position of every state."""
    return np.dtype(np.int8) if cardinalities.max() <= 2**7 else np.dtype(np.int16)


def restored_states(simplified: Simplified, draws: Ints) -> Ints:
    """Assignments shaped (chain, draw, variable), as those of the whole model."""
    _, _, cardinalities, free, possible = simplified
    if free.all() and possible.all():
        return draws.astype(position_type(cardinalities))
    restored = np.empty((*draws.shape[:2], len(free)), position_type(cardinalities))
    if restored.size:
        state_starts = starts_of(cardinalities)[:-1]
        positions = (np.arange(len(possible)) - np.repeat(state_starts, cardinalities))[possible]
        firsts = starts_of(possible)[state_starts]
        restored[:] = positions[firsts]
        stretch = max(1, 2**20 // len(free))  # Indexing widens its indices to 8 bytes each.
        for chain, start in np.ndindex(len(draws), -(-draws.shape[1] // stretch)):
            rows = slice(start * stretch, (start + 1) * stretch)
            restored[chain, rows][:, free] = positions[firsts[free] + draws[chain, rows]]
    return restored


@compiled
def _shrink_tables(
    factors: Factors,
    given: tuple[Indices, Flags, Indices, Flags],
    first_users: Ints,
    out: tuple[Floats, Indices, Flags, Floats],
    first_factor: int,
    end_factor: int,
    used: int,
) -> int:
    """Fill in the new tables, where each begins (-1 if constant), the axes that stay, and the
    constants. Return the number of entries."""
    sizes, narrowed, state_starts, possible = given
    tables, table_starts, kept, constants = out
    for f in range(first_factor, end_factor):
        first, last = factors.scope_starts[f], factors.scope_starts[f + 1]
        start = factors.table_starts[f]
        if not narrowed[f]:
            twin = first_users[start]
            if twin >= 0:
                table_starts[f], constants[f] = table_starts[twin], constants[twin]
                for axis in range(last - first):
                    kept[first + axis] = kept[factors.scope_starts[twin] + axis]
                continue
            first_users[start] = f
        table = tables[used:]
        for entry in range(sizes[f]):
            table[entry] = factors.log_tables[start + entry]
        outer, inner = 1, sizes[f]
        for v in factors.scopes[first:last]:
            inner //= factors.cardinalities[v]
            outer *= _keep_slices(
                table, outer, possible[state_starts[v] : state_starts[v + 1]], inner
            )
        outer, inner = 1, outer
        for at in range(first, last):
            v, count = factors.scopes[at], 0
            for s in range(state_starts[v], state_starts[v + 1]):
                count += possible[s]
            inner //= count
            kept[at] = not _drop_if_constant(table, outer, count, inner)
            outer *= count if kept[at] else 1
        if outer == 1:
            table_starts[f], constants[f] = -1, table[0]
        else:
            table_starts[f] = used
            used += outer
    return used


@hot
def _keep_slices(table: Floats, outer: int, wanted: Flags, inner: int) -> int:
    """Pack the wanted slices of the middle axis of (outer, len(wanted), inner); count them."""
    end = 0
    for block in range(outer):
        for state in range(len(wanted)):
            if wanted[state]:
                start = (block * len(wanted) + state) * inner
                for entry in range(inner if start > end else 0):
                    table[end + entry] = table[start + entry]
                end += inner
    return end // (outer * inner)


@hot
def _drop_if_constant(table: Floats, outer: int, count: int, inner: int) -> bool:
    """Remove the middle axis of (outer, count, inner) if no entry depends on it."""
    for block in range(outer):
        start = block * count * inner
        for entry in range(start + inner, start + count * inner):
            if table[entry] != table[entry - inner]:
                return False
    for block in range(outer):
        for entry in range(inner):
            table[block * inner + entry] = table[block * count * inner + entry]
    return True
