"""The absolute spectral gap: 1 - the largest modulus among the eigenvalues after the first."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.factor import can_factor, solver
from blockmix._listed.algebra.lanczos import Ends, spectral_ends
from blockmix._listed.algebra.levels import levels_from
from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import warn

UNRESOLVED_GAP = 1e-14

_ACCURACY = 1e-4  # The residual, relative to the gap. The error is usually about its square.
_FIRST_TRY_STEPS = 300
_WORK = 2e10
_SHIFT = 1e-10


def warn_if_unresolved(gap: float) -> None:
    if gap <= UNRESOLVED_GAP:
        warn("The spectral gap is at the limit of double precision: the time may be longer still.")


def is_periodic(matrix: Floats | sparse.csr_array) -> bool:
    """Whether a connected reversible chain has the eigenvalue -1, which its pattern decides."""
    if matrix.diagonal().any():
        return False
    graph = sparse.csr_array(matrix)
    odd = levels_from(graph, 0) % 2
    return not np.any(np.repeat(odd, np.diff(graph.indptr)) == odd[graph.indices])


def dense_gap(flows: Floats, masses: Floats) -> float:
    """The gap of the chain with this symmetric matrix of flows, whose rows sum to `masses`."""
    if len(masses) == 1:
        return 1.0
    root = np.sqrt(masses)
    with one_blas_thread():
        vectors = np.linalg.eigh(flows / root / root[:, None] - 3 * np.outer(root, root))[1]
    low, high = vectors[:, 1], vectors[:, -1]
    # As sums of squares, the gaps at +1 and -1 keep the digits that 1 - |eigenvalue| would lose.
    weights = np.sqrt(flows / 2)
    above = weights * (high / root - (high / root)[:, None])
    below = weights * (low / root + (low / root)[:, None])
    return float(min((above**2).sum(), (below**2).sum(), 1.0))


def sparse_gap(chain: Chain, product: Callable[[Floats], Floats] | None = None) -> float:
    """A Lanczos estimate, which errs high: for P, or for the kernel that `product` applies."""
    operator = operator_of(chain)

    def enough(ends: Ends) -> bool:
        return ends.error <= _ACCURACY * (1 - ends.modulus)

    invertible = product is None and can_factor(chain)
    most = _FIRST_TRY_STEPS if invertible else int(np.clip(_WORK / chain.P.nnz, 300, 20_000))
    with one_blas_thread():
        ends, converged = spectral_ends(product or operator.matrix.dot, operator.root, most, enough)
        gap = 1 - ends.modulus
        if invertible and not converged:
            gap, converged = _gap_by_inversion(chain, 1.0)
            if 1 + operator.floor < gap:
                other, also = _gap_by_inversion(chain, -1.0)
                gap, converged = min((gap, converged), (other, also))
    if not converged:
        warn("The eigensolver did not converge, so the relaxation time may be too low.")
    return max(gap, UNRESOLVED_GAP)


def _gap_by_inversion(chain: Chain, end: float) -> tuple[float, bool]:
    """The distance from `end`, +1 or -1, to the nearest eigenvalue."""
    operator = operator_of(chain)
    solve = solver(operator.matrix, end * (1 + _SHIFT))
    ends, converged = spectral_ends(
        lambda vector: -end * solve(vector),
        operator.root,
        _FIRST_TRY_STEPS,
        lambda ends: ends.highest_error <= _ACCURACY * ends.highest,
    )
    return 1 / ends.highest - _SHIFT, converged
