"""Factors multiplied together beforehand, so that each label has fewer tables to read."""

import numpy as np

from blockmix._runtime.jit import compiled
from blockmix._targets.graph.model.factors import Factors, Flags, Indices
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes


def merged(factors: Factors, order: Indices, most_entries: float) -> Factors:
    """The same law, for eliminating `order`. In each scope, the held variables come first.

    Factors are merged if they differ only in their held variables, or else if they have none and
    share a bucket. No table is shared, and none grows beyond `most_entries`.
    """
    d, firsts = len(factors.cardinalities), factors.scope_starts[:-1]
    positions = np.full(d, d)
    positions[order] = np.arange(len(order))
    held = positions[factors.scopes] == d
    first_held = np.minimum.reduceat(np.where(held, factors.scopes, d), firsts)
    # Scopes that are taken for equal by mistake still share a bucket, which is all that is needed.
    codes = np.random.default_rng(0).integers(2**40, size=d)
    free_scopes = np.add.reduceat(codes[factors.scopes] * ~held, firsts)
    free_scopes *= np.isin(free_scopes, free_scopes[first_held < d])
    kinds = np.stack([free_scopes, np.minimum.reduceat(positions[factors.scopes], firsts)])
    members = np.lexsort((first_held, *kinds))
    opens = np.abs(np.diff(kinds[:, members], prepend=-1)).sum(axis=0) > 0
    scopes, owners = np.empty((2, len(factors.scopes)), np.int64)
    used = _pack(factors, members, opens, float(most_entries), scopes, owners)
    scopes, owners = scopes[:used], owners[:used]
    scopes = scopes[np.lexsort(((positions[scopes] + 1) % (d + 1), owners))]
    scope_starts = starts_of(np.bincount(owners))
    result = Factors(factors.cardinalities, scope_starts, scopes, scope_starts[:-1], np.zeros(0))
    table_starts = starts_of(table_sizes(result))
    result = result._replace(table_starts=table_starts[:-1], log_tables=np.zeros(table_starts[-1]))
    _add_tables(factors, members, np.cumsum(opens) - 1, result)
    return result


@compiled
def _pack(
    factors: Factors, members: Indices, opens: Flags, most: float, scopes: Indices, owners: Indices
) -> int:
    """Open a new factor wherever one would grow too large. List the new scopes, and count them."""
    last_owner = np.full(len(factors.cardinalities), -1)
    used, owner, size = 0, -1, 1.0
    for i, f in enumerate(members):
        scope = factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]
        own, grown = 1.0, size
        for j in scope:
            own *= factors.cardinalities[j]
            grown *= factors.cardinalities[j] if last_owner[j] != owner else 1
        if opens[i] or grown > max(most, size, own):
            opens[i], owner, grown = True, owner + 1, own
        size = grown
        for j in scope:
            if last_owner[j] != owner:
                last_owner[j], scopes[used], owners[used] = owner, j, owner
                used += 1
    return used


@compiled
def _add_tables(factors: Factors, members: Indices, owners: Indices, result: Factors) -> None:
    counts = factors.cardinalities
    strides, x = np.zeros(len(counts), np.int64), np.zeros(len(counts), np.int64)
    for i, f in enumerate(members):
        stride, owner = 1, owners[i]
        for at in range(factors.scope_starts[f + 1] - 1, factors.scope_starts[f] - 1, -1):
            strides[factors.scopes[at]] = stride
            stride *= counts[factors.scopes[at]]
        first, end = result.scope_starts[owner], result.scope_starts[owner + 1]
        source, entry, at = factors.table_starts[f], result.table_starts[owner], first
        while at >= first:  # Count through the new scope's assignments, the last variable fastest.
            result.log_tables[entry] += factors.log_tables[source]
            entry, at = entry + 1, end - 1
            while at >= first:
                j = result.scopes[at]
                x[j], source = x[j] + 1, source + strides[j]
                if x[j] < counts[j]:
                    break
                x[j], source, at = 0, source - counts[j] * strides[j], at - 1
        for at in range(first, end):
            strides[result.scopes[at]] = 0
