"""The Ising part of a factor graph, in a form that is many times quicker to read than tables."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.model.adjacency import Adjacency, Lists
from blockmix._targets.graph.model.factors import Factors, Flags, Indices

# No product of a spin's odds may overflow.
_DEEPEST = 200.0


class Spins(NamedTuple):
    """A spin is a binary variable whose factors have no zeros and join it to at most one other,
    also binary.

    The i-th of `variables` has the log odds ``terms[starts[i]]`` against its state 1, plus the
    following terms, up to ``starts[i + 1]``, whose `neighbours` are in state 1. ``terms[0]`` is 0.
    They go by colour, so that the processor can work on several at a time.
    """

    variables: Indices
    places: Indices  # Each variable's among the spins, if all are spins. Otherwise empty.
    starts: Indices
    neighbours: NDArray[np.uint32]
    terms: Floats


def spins_of(factors: Factors, touching: Lists, graph: Adjacency) -> Spins:
    spin = _spin_flags(factors)
    order = np.argsort(_colours(graph), kind="stable")
    variables = order[spin[order]]
    places = np.argsort(variables) if spin.all() else np.zeros(0, np.int64)
    room = int(np.diff(touching.starts)[variables].sum()) + len(variables) + 1
    starts = np.ones(len(variables) + 1, np.int64)
    spins = Spins(variables, places, starts, np.zeros(room, np.uint32), np.zeros(room))
    _list_terms(factors, touching, spins)
    return spins._replace(
        neighbours=spins.neighbours[: starts[-1]], terms=spins.terms[: starts[-1]]
    )


def _spin_flags(factors: Factors) -> Flags:
    sizes, firsts = np.diff(factors.scope_starts), factors.scope_starts[:-1]
    binary: Flags = factors.cardinalities == 2
    simple = (sizes <= 2) & np.logical_and.reduceat(binary[factors.scopes], firsts)
    depths = np.full(len(sizes), np.inf)
    tables = [
        factors.log_tables[factors.table_starts[simple] + i % (2 * sizes[simple])] for i in range(4)
    ]
    depths[simple] = functools.reduce(np.maximum, tables) - functools.reduce(np.minimum, tables)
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
def _list_terms(factors: Factors, touching: Lists, spins: Spins) -> None:
    variables, _, starts, neighbours, terms = spins
    for i in range(len(variables)):
        j, end = variables[i], starts[i] + 1
        for link in range(touching.starts[j], touching.starts[j + 1]):
            f = touching.members[link]
            first, logs = factors.scope_starts[f], factors.log_tables[factors.table_starts[f] :]
            pair = factors.scope_starts[f + 1] - first == 2
            leads = pair and factors.scopes[first] == j
            terms[starts[i]] += logs[0] - logs[1 + leads]
            if pair:
                neighbours[end] = factors.scopes[first + leads]
                terms[end] = logs[1] + logs[2] - logs[0] - logs[3]
                end += 1
        starts[i + 1] = end
