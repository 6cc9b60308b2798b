"""A factor graph as flat arrays, with variables and states known only by position."""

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
