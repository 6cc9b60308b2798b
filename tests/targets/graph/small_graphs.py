"""Small factor graphs for the engine's contract test, with the moves that are their own."""

import functools

import numpy as np

from blockmix._targets.graph.exact.buckets import lay_out
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.moves.clusters import clusters_of
from blockmix._targets.graph.moves.sites import graph_sites
from blockmix._targets.graph.moves.submodels import SubModels, submodels_of
from blockmix._targets.graph.target import graph_of


def flat(cardinalities, tables):
    """`tables` maps each scope to its log table."""
    return Factors(
        np.array(cardinalities),
        np.cumsum([0, *map(len, tables)]),
        np.concatenate(list(tables)),
        np.cumsum([0, *(np.size(table) for table in tables.values())])[:-1],
        np.concatenate([np.ravel(table) for table in tables.values()]),
    )


def log_weights(cardinalities, tables):
    states = np.array(list(np.ndindex(*cardinalities)))
    return sum(np.array(table)[tuple(states[:, scope].T)] for scope, table in tables.items())


def case(cardinalities, tables):
    factors = flat(cardinalities, tables)
    target = graph_of(factors, adjacency(factors))
    blocks = [lay_out(factors, np.array(free), keep_tables=True) for free in ([2, 0, 3], [1, 3])]
    moves = {
        "its own sites": graph_sites(target),
        "sub-models": SubModels.joined([submodels_of(target, [one]) for one in blocks]),
    }
    if clusters := clusters_of(target):
        moves["clusters"] = clusters
    return target, log_weights(cardinalities, tables), moves


def with_zeros():
    rng, sizes = np.random.default_rng(0), (2, 3, 2, 2)
    scopes = [(1,), (2, 0), (3, 1, 0), (1, 2)]
    tables = {scope: rng.normal(size=[sizes[j] for j in scope]) for scope in scopes}
    tables[3, 1, 0][0, 1] = tables[1, 2][2, 1] = -np.inf
    return case(sizes, tables)


def spins():
    rng, scopes = np.random.default_rng(1), [(0,), (3,), (0, 1), (2, 1), (2, 3), (3, 1)]
    return case((2,) * 4, {scope: rng.normal(size=[2] * len(scope)) for scope in scopes})


def underflowing():
    """Two factors all but forbid each of variable 2's states, and their product would be 0."""
    tables = {(2, 0): [[0, 0.3], [-800, -800.5]], (2, 3): [[-799, -800], [0.2, 0]]}
    return case((2,) * 4, tables | {(1, 3): [[0, 1], [0.5, 0.0]]})


def potts():
    fields = np.random.default_rng(2).normal(size=(3, 3))
    tables = {(0,): fields[0], (0, 1): np.eye(3), (3, 1): 0.5 * np.eye(3) + fields[1]}
    target, logs, moves = case((3,) * 4, tables | {(2,): fields[2]})
    return target, logs, {"clusters": moves["clusters"]}


CASES = {
    f"graph, {make.__name__}": functools.cache(make)
    for make in (with_zeros, spins, underflowing, potts)
}
