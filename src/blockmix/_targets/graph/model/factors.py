"""A factor graph as flat arrays, with variables and states known only by position."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats

Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

MAX_CARDINALITY = 2**15


class Factors(NamedTuple):
    """The log weight of an assignment is the sum of one entry from each factor's table.

    Factor f has the distinct variables ``scopes[scope_starts[f]:scope_starts[f + 1]]``, in any
    order. Its table begins at ``log_tables[table_starts[f]]`` and varies the last of them fastest.
    Factors may share a table. An entry is finite, or -inf for no mass. Every array is contiguous
    and writable, so that compiled code sees one type.
    """

    cardinalities: Indices
    scope_starts: Indices
    scopes: Indices
    table_starts: Indices
    log_tables: Floats


def some_factors(factors: Factors, chosen: Flags) -> Factors:
    """The `chosen` factors, on the same variables and with the same array of tables."""
    arities = np.diff(factors.scope_starts)
    return factors._replace(
        scope_starts=np.append(0, np.cumsum(arities[chosen])),
        scopes=factors.scopes[np.repeat(chosen, arities)],
        table_starts=factors.table_starts[chosen],
    )


def extended(
    factors: Factors, new_variables: Sequence[int], new: Sequence[tuple[Sequence[int], Floats]]
) -> Factors:
    """With further variables, given by their numbers of states, and further (scope, log table)."""
    if not new:
        return factors
    sizes = [len(factors.log_tables), *(table.size for _, table in new)]
    arities = [len(scope) for scope, _ in new]
    return Factors(
        np.append(factors.cardinalities, np.array(new_variables, np.int64)),
        np.append(factors.scope_starts, len(factors.scopes) + np.cumsum(arities)),
        np.append(factors.scopes, [j for scope, _ in new for j in scope]),
        np.append(factors.table_starts, np.cumsum(sizes[:-1])),
        np.concatenate([factors.log_tables, *(table.ravel() for _, table in new)]),
    )
