"""Which variables share a factor, and the connected parts that follow from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.model.factors import Factors, Flags, Indices, some_factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes


class Lists(NamedTuple):
    """Variable j's list is ``members[starts[j]:starts[j + 1]]``."""

    starts: Indices
    members: NDArray[np.int32]


class Adjacency(NamedTuple):
    """Each variable's neighbours, and the base-2 logarithm of its number of states."""

    starts: Indices
    neighbours: NDArray[np.int32]
    bits: Floats


def incidence(factors: Factors) -> Lists:
    """The factors on each variable."""
    counts = np.bincount(factors.scopes, minlength=len(factors.cardinalities))
    lists = Lists(starts_of(counts), np.empty(len(factors.scopes), np.int32))
    _list_factors(factors, lists.starts[:-1].copy(), lists.members)
    return lists


def adjacency(factors: Factors) -> Adjacency:
    starts = np.zeros(len(factors.cardinalities) + 1, np.int64)
    neighbours = _list_neighbours(factors, incidence(factors), starts)
    return Adjacency(starts, neighbours, np.log2(factors.cardinalities))


def breadth_first(graph: Adjacency, roots: Indices) -> tuple[Indices, Indices]:
    """The variables that `roots` reach, in order; and each one's component, or else -1."""
    order, components = np.full((2, len(graph.bits)), -1)
    return order[: _search(graph, roots, order, components)], components


def restricted(factors: Factors, kept: Flags) -> Factors:
    """The model on some whole components, with no table of the others."""
    if kept.all():
        return factors
    part = compacted(some_factors(factors, kept[factors.scopes[factors.scope_starts[:-1]]]))
    scopes = (np.cumsum(kept) - 1)[part.scopes]
    return part._replace(cardinalities=factors.cardinalities[kept], scopes=scopes)


def compacted(factors: Factors) -> Factors:
    """The same model, with no table that its factors do not use."""
    starts, users, tables = np.unique(factors.table_starts, return_index=True, return_inverse=True)
    lengths = table_sizes(factors)[users]
    if lengths.sum() == len(factors.log_tables):
        return factors
    new_starts = np.cumsum(lengths) - lengths
    entries = np.repeat(starts - new_starts, lengths)
    entries += np.arange(len(entries))
    return factors._replace(table_starts=new_starts[tables], log_tables=factors.log_tables[entries])


@compiled
def _list_factors(factors: Factors, ends: Indices, members: NDArray[np.int32]) -> None:
    for f in range(len(factors.table_starts)):
        for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
            members[ends[factors.scopes[at]]] = f
            ends[factors.scopes[at]] += 1


@compiled
def _list_neighbours(factors: Factors, touching: Lists, starts: Indices) -> NDArray[np.int32]:
    most = 0
    for f in range(len(factors.table_starts)):
        size = factors.scope_starts[f + 1] - factors.scope_starts[f]
        most += size * (size - 1)
    neighbours, seen, count = np.empty(most, np.int32), np.zeros(len(starts), np.int64), 0
    for j in range(len(starts) - 1):
        seen[j] = j + 1
        for f in touching.members[touching.starts[j] : touching.starts[j + 1]]:
            for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
                other = factors.scopes[at]
                if seen[other] != j + 1:
                    seen[other], neighbours[count] = j + 1, other
                    count += 1
        starts[j + 1] = count
    return neighbours[:count]


@compiled
def _search(graph: Adjacency, roots: Indices, order: Indices, components: Indices) -> int:
    done, end, count = 0, 0, 0
    for root in roots:
        if components[root] < 0:
            components[root], order[end] = count, root
            end += 1
            while done < end:
                for at in range(graph.starts[order[done]], graph.starts[order[done] + 1]):
                    other = graph.neighbours[at]
                    if components[other] < 0:
                        components[other], order[end] = count, other
                        end += 1
                done += 1
            count += 1
    return end
