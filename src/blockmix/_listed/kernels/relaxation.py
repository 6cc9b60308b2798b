"""The relaxation time, 1 / (1 - the largest modulus among the eigenvalues after the first)."""

import math

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.kernels.averaged import (
    Averaged,
    ListedKernel,
    chain_of,
    dense_flows,
    is_lumpable,
    mixed,
)
from blockmix._listed.partition.lumping import (
    UNRESOLVED_GAP,
    absolute_gap,
    is_periodic,
    warn_if_unresolved,
)
from blockmix._listed.partition.operator import operator_of
from blockmix._listed.spectrum.dense import DENSE_STATES
from blockmix._listed.spectrum.factor import can_factor, solver
from blockmix._listed.spectrum.lanczos import Ends, spectral_ends
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import warn

_ACCURACY = 1e-4  # The residual, relative to the gap. The error is usually about its square.
_FIRST_TRY_STEPS = 300
_WORK = 2e10
_SHIFT = 1e-10


def relaxation_time(kernel: ListedKernel) -> float:
    """1 / (1 - the largest modulus among the other eigenvalues); infinite if periodic.

    GP and PG share the eigenvalues of GPG, which are those of a k by k matrix. For P and the
    mixture above 1,200 states, the figure is a Lanczos estimate, which errs on the low side.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.relaxation_time(chain), 6)
    2.0
    """
    chain = chain_of(kernel)
    with progress.stage("Finding the relaxation time"), one_blas_thread():
        if _never_settles(kernel):
            return math.inf
        small = is_lumpable(kernel) or len(chain) <= DENSE_STATES
        gap = absolute_gap(*dense_flows(kernel)) if small else _sparse_gap(kernel)
    warn_if_unresolved(gap)
    gap = gap if small else max(gap, UNRESOLVED_GAP)
    return 1 / gap if gap > 0 else math.inf


def _never_settles(kernel: ListedKernel) -> bool:
    """Whether an eigenvalue is exactly 1 or -1, which the pattern of the kernel decides."""
    if isinstance(kernel, Averaged) and kernel.form == "mixture" and kernel.weight < 1:
        return kernel.weight == 0 and len(kernel.masses) > 1
    if isinstance(kernel, Averaged) and is_lumpable(kernel):
        return is_periodic(kernel._lumped)
    return is_periodic(chain_of(kernel).P)


def _sparse_gap(kernel: ListedKernel) -> float:
    chain = chain_of(kernel)
    operator = operator_of(chain)

    def product(vector: Floats) -> Floats:
        return mixed(kernel, vector[:, None], (operator.matrix @ vector)[:, None])[:, 0]

    def enough(ends: Ends) -> bool:
        gap = 1 - max(ends.highest, -ends.lowest)
        reach = max(ends.highest + ends.highest_error, ends.lowest_error - ends.lowest)
        return reach - (1 - gap) <= _ACCURACY * gap

    invertible = isinstance(kernel, Chain) and can_factor(chain)
    most = _FIRST_TRY_STEPS if invertible else int(np.clip(_WORK / chain.P.nnz, 300, 20_000))
    ends, converged = spectral_ends(product, operator.root, most, enough)
    gap = 1 - max(ends.highest, -ends.lowest)
    if invertible and not converged:
        gap, converged = _gap_by_inversion(chain, 1.0)
        if 1 + operator.floor < gap:
            other, also = _gap_by_inversion(chain, -1.0)
            gap, converged = min((gap, converged), (other, also))
    if not converged:
        warn("The eigensolver did not converge, so the relaxation time may be too low.")
    return gap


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
