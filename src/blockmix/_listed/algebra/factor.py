"""Sparse factorisations of S - shift I, and a guess at whether one is affordable."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from blockmix._listed.algebra.levels import levels_of
from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._runtime.arrays import Floats
from blockmix._runtime.waiting import ThreadBound

_MAX_SEPARATOR = 2600
_ALWAYS_AFFORDABLE = 5000


def separator_size(chain: Chain) -> int:
    """An estimate of the widest dense block that elimination would create.

    The levels of a breadth-first search separate the graph, and so does one state on each cycle.
    """
    cycles = (chain.P.nnz - np.count_nonzero(operator_of(chain).holding)) // 2 - len(chain) + 1
    return int(min(cycles, np.bincount(levels_of(chain)).max()))


def can_factor(chain: Chain) -> bool:
    """Whether a factorisation should take seconds rather than hours."""
    return len(chain) <= _ALWAYS_AFFORDABLE or separator_size(chain) <= _MAX_SEPARATOR


def solver(matrix: sparse.sparray, shift: float = 0.0) -> Callable[[Floats], Floats]:
    """Factor the symmetric `matrix` - shift I. Raises RuntimeError if that is exactly singular."""
    shifted = sparse.csc_array(matrix - shift * sparse.eye_array(matrix.shape[0]))
    definite = abs(shift) >= 1 or shift == 0
    # Pivoting off the diagonal spoils a symmetric ordering, so indefinite systems order by columns.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0} if definite else {}
    # SuperLU frees memory only on the thread that allocated it, and may do so when that one ends.
    factor = ThreadBound(lambda: splu(shifted, **options))
    return lambda right: factor.apply(lambda lu: np.asarray(lu.solve(right)))
