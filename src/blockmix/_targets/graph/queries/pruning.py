"""Dropping the variables that cannot matter to the targets or to the evidence.

A variable is *barren* if it is neither wanted nor observed, and lies in just one factor, which
sums to 1 over it. Both can go, and that may leave others barren. In a Bayesian network, only the
targets, the observed variables and their ancestors remain (Shachter, 1986).
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Ints
from blockmix._runtime.jit import compiled, hot
from blockmix._targets.graph.model.factors import Factors, Flags, Indices, some_factors

# How far a sum may be from 1. Files print six digits or so.
_MAX_MISS = 1e-5


class Pruned(NamedTuple):
    """The factors that remain, over the same variables; and what was dropped, in turn."""

    factors: Factors
    barren: Indices
    their_factors: Indices


def prune(factors: Factors, needed: list[int]) -> Pruned:
    """Drop barren variables for as long as there are any."""
    kept = np.zeros(len(factors.cardinalities), bool)
    kept[needed] = True
    counts = np.bincount(factors.scopes, minlength=len(kept))
    dropped = np.empty((2, len(kept)), np.int64)
    barren, owners = dropped[:, : _drop_barren(factors, kept, counts, dropped)]
    remaining = np.ones(len(factors.table_starts), bool)
    remaining[owners] = False
    return Pruned(some_factors(factors, remaining), barren, owners)


def draw_barren(factors: Factors, pruned: Pruned, draws: Ints, rng: np.random.Generator) -> None:
    """Complete `draws` of the other variables, from the tables that `factors` lost."""
    for j, f in zip(pruned.barren[::-1], pruned.their_factors[::-1], strict=True):
        scope = factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]
        scope = scope[(factors.cardinalities[scope] > 1) | (scope == j)]
        shape = factors.cardinalities[scope]
        table = factors.log_tables[factors.table_starts[f] :][: shape.prod()].reshape(shape)
        bounds = np.exp(np.moveaxis(table, int((scope == j).argmax()), -1)).cumsum(axis=-1)
        for chain in draws:
            rows = bounds[tuple(chain[:, scope[scope != j]].T)]
            chain[:, j] = (rows <= rng.random((len(chain), 1)) * rows[..., -1:]).sum(axis=1)


@compiled
def _drop_barren(factors: Factors, kept: Flags, counts: Indices, dropped: Indices) -> int:
    """List the barren variables and their factors, and return how many there are."""
    # The sum of the numbers of a variable's factors, which names the last that is left.
    owners = np.zeros(len(kept), np.int64)
    for f in range(len(factors.table_starts)):
        for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
            owners[factors.scopes[at]] += f
    waiting, end, found = np.empty(len(kept), np.int64), 0, 0
    for j in range(len(kept)):
        if counts[j] == 1:
            waiting[end], end = j, end + 1
    while end:
        j, end = waiting[end - 1], end - 1
        f = owners[j]
        if kept[j] or counts[j] != 1 or not _sums_to_one(factors, f, j):
            continue
        dropped[0, found], dropped[1, found], found = j, f, found + 1
        for other in factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]:
            counts[other], owners[other] = counts[other] - 1, owners[other] - f
            if counts[other] == 1:
                waiting[end], end = other, end + 1
    return found


@hot
def _sums_to_one(factors: Factors, f: int, j: int) -> bool:
    size, inner, count = 1, 1, factors.cardinalities[j]
    for other in factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]:
        size *= factors.cardinalities[other]
        inner = 1 if other == j else inner * factors.cardinalities[other]
    for block in range(factors.table_starts[f], factors.table_starts[f] + size, count * inner):
        for first in range(block, block + inner):
            total = 0.0
            for state in range(count):
                total += math.exp(factors.log_tables[first + state * inner])
            if abs(total - 1) > _MAX_MISS:
                return False
    return True
