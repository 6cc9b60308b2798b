"""P in symmetric form, S = D P D^-1 with D = diag(sqrt(pi)), and its compiled products.

A function f on the states becomes the vector sqrt(pi) f, so that pi-weighted inner products become
ordinary ones and the constant function becomes the unit vector `root`. Products act on *panels*,
C-ordered arrays of `PANEL` columns, which cost little more than one column does.

Nothing here calls BLAS, whose sums depend on its thread count and so on the kind of worker.
"""

import functools
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled, vectorized
from blockmix._runtime.parallel import checkpoint
from blockmix._runtime.simd import LANES, row_product

PANEL = LANES
DENSE_STATES = 1200  # Up to here, dense linear algebra is the default.
Indices = NDArray[np.uint32]
_Derived = TypeVar("_Derived")


def per_chain(derive: Callable[[Chain], _Derived]) -> Callable[[Chain], _Derived]:
    """Cache `derive(chain)` for as long as the chain lives. The result must not hold the chain."""
    known: weakref.WeakKeyDictionary[Chain, _Derived] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def cached(chain: Chain) -> _Derived:
        if chain not in known:
            known[chain] = derive(chain)
        return known[chain]

    return cached


def check_chain(chain: object) -> Chain:
    """Refuse a bare matrix where a checked chain is needed."""
    if not isinstance(chain, Chain):
        raise InputError(
            f"Expected a Chain, not {type(chain).__name__}. Wrap a matrix in blockmix.Chain(P)."
        )
    return chain


def rows_of(matrix: sparse.csr_array) -> tuple[Indices, Indices, Floats]:
    """CSR arrays for compiled loops. Unsigned indices spare them a test for negative ones."""
    starts, columns = (
        read_only(np.asarray(part, dtype=np.int32).view(np.uint32))
        for part in (matrix.indptr, matrix.indices)
    )
    return starts, columns, read_only(matrix.data.view())


@dataclass(frozen=True, eq=False)
class Operator:
    """S, with `root` = sqrt(pi), `holding` = P(x, x) and `returning` = P^2(x, x)."""

    matrix: sparse.csr_array
    root: Floats
    holding: Floats
    returning: Floats

    @functools.cached_property
    def _rows(self) -> tuple[Indices, Indices, Floats]:
        return rows_of(self.matrix)

    @property
    def floor(self) -> float:
        """No eigenvalue lies below this, by Gershgorin's theorem."""
        return 2 * float(self.holding.min()) - 1

    def step(self, panel: Floats) -> Floats:
        """S @ panel."""
        return self.recur(panel, 1.0, panel, 0.0, panel, 0.0)

    def recur(self, panel: Floats, a: float, u: Floats, b: float, v: Floats, c: float) -> Floats:
        """a S @ panel + b u + c v, in one pass."""
        checkpoint()
        result = np.empty_like(panel)
        _recur(*self._rows, panel, a, u, b, v, c, result)
        return result

    def centre(self, panel: Floats) -> Floats:
        """Remove the constant mode from each column, in place."""
        return centre(self.root, panel)

    def contrasts(self, labels: Ints, masses: Floats, first: int) -> Floats:
        """The panel of (1_i - m_i) / sqrt(m_i) for the blocks i from `first` on.

        Over all blocks, the outer products of these vectors sum to the projection Q.
        """
        values = np.zeros((len(masses), PANEL))
        for column, block in enumerate(range(first, min(first + PANEL, len(masses)))):
            values[:, column] = -np.sqrt(masses[block])
            # The rest is summed: 1 - m_i is all round-off when the other blocks are light.
            rest = masses[:block].sum() + masses[block + 1 :].sum()
            values[block, column] = rest / np.sqrt(masses[block])
        panel: Floats = values.take(labels, axis=0)
        panel *= self.root[:, None]
        return panel


@per_chain
def operator_of(chain: Chain) -> Operator:
    """The symmetric form of a chain."""
    root = np.sqrt(chain.pi)
    entries, holding, returning = np.empty(chain.P.nnz), np.zeros(len(root)), np.zeros(len(root))
    _symmetrize(*rows_of(chain.P), root, entries, holding, returning)
    matrix = sparse.csr_array((entries, chain.P.indices, chain.P.indptr), shape=chain.P.shape)
    return Operator(matrix, root, holding, returning)


def by_panel(function: Callable[[Floats], Floats], block: Floats) -> Floats:
    """Apply a linear function of panels to any number of columns."""
    if block.shape[1] == PANEL:
        return function(np.ascontiguousarray(block))
    result = np.empty(block.shape)
    for first in range(0, block.shape[1], PANEL):
        columns = block[:, first : first + PANEL]
        panel = np.zeros((len(block), PANEL))
        panel[:, : columns.shape[1]] = columns
        result[:, first : first + PANEL] = function(panel)[:, : columns.shape[1]]
    return result


def centre(root: Floats, panel: Floats) -> Floats:
    """Remove the unit vector `root` from each column, in place."""
    _centre(root, panel)
    return panel


def inner(u: Floats, v: Floats) -> float:
    """The sum of all products of entries."""
    return _inner(u.reshape(-1), v.reshape(-1))


def conjugate_gradients(
    system: Callable[[Floats], Floats], target: Floats, tolerance: float, max_iterations: int
) -> tuple[Floats, bool]:
    """Solve a positive definite system to a relative residual; also say whether it got there."""
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = inner(residual, residual)
    goal = tolerance**2 * size
    for _ in range(max_iterations):
        if size <= goal:
            break
        image = system(direction)
        length = size / inner(direction, image)
        _blend(residual.reshape(-1), 1.0, image.reshape(-1), -length)
        _blend(solution.reshape(-1), 1.0, direction.reshape(-1), length)
        size, previous = inner(residual, residual), size
        _blend(direction.reshape(-1), size / previous, residual.reshape(-1), 1.0)
    return solution, size <= goal


@vectorized
def _blend(u: Floats, a: float, v: Floats, b: float) -> None:
    for i in range(len(u)):
        u[i] = a * u[i] + b * v[i]


@vectorized
def _inner(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@compiled
def _symmetrize(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    root: Floats,
    symmetric: Floats,
    holding: Floats,
    returning: Floats,
) -> None:
    for x in range(len(root)):
        for at in range(starts[x], starts[x + 1]):
            symmetric[at] = entries[at] * (root[x] / root[columns[at]])
            returning[x] += symmetric[at] ** 2
            if columns[at] == x:
                holding[x] = entries[at]


@vectorized
def _recur(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    panel: Floats,
    a: float,
    u: Floats,
    b: float,
    v: Floats,
    c: float,
    result: Floats,
) -> None:
    for x in range(len(result)):
        s0, s1, s2, s3 = row_product(columns, entries, starts[x], starts[x + 1], panel, PANEL, 0)
        result[x, 0] = a * s0 + b * u[x, 0] + c * v[x, 0]
        result[x, 1] = a * s1 + b * u[x, 1] + c * v[x, 1]
        result[x, 2] = a * s2 + b * u[x, 2] + c * v[x, 2]
        result[x, 3] = a * s3 + b * u[x, 3] + c * v[x, 3]


@compiled
def _centre(root: Floats, panel: Floats) -> None:
    overlap = np.zeros(PANEL)
    for x in range(len(root)):
        for column in range(PANEL):
            overlap[column] += root[x] * panel[x, column]
    for x in range(len(root)):
        for column in range(PANEL):
            panel[x, column] -= root[x] * overlap[column]
