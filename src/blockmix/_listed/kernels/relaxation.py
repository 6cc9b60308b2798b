"""The relaxation time, 1 / (1 - the largest modulus among the eigenvalues after the first)."""

import math

from blockmix._listed.algebra.gap import dense_gap, is_periodic, sparse_gap, warn_if_unresolved
from blockmix._listed.algebra.operator import DENSE_STATES, operator_of
from blockmix._listed.kernels.averaged import (
    Averaged,
    ListedKernel,
    advanced,
    chain_of,
    dense_flows,
    reduced,
)
from blockmix._runtime import progress


def relaxation_time(kernel: ListedKernel) -> float:
    """1 / (1 - the largest modulus among the other eigenvalues); infinite if periodic.

    GP and PG share the eigenvalues of GPG, which are those of the lumped chain. Above 1,200 blocks,
    or for P and the mixture 1,200 states, the figure is a Lanczos estimate, which errs low.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.relaxation_time(chain), 6)
    2.0
    """
    with progress.stage("Finding the relaxation time"):
        kernel = reduced(kernel)
        chain = chain_of(kernel)
        if _never_settles(kernel):
            return math.inf
        if len(chain) <= DENSE_STATES:
            gap = dense_gap(*dense_flows(kernel))
        elif isinstance(kernel, Averaged):
            step = operator_of(chain).matrix.dot
            gap = sparse_gap(chain, lambda vector: advanced(kernel, vector, step))
        else:
            gap = sparse_gap(chain)
    warn_if_unresolved(gap)
    return 1 / gap if gap > 0 else math.inf


def _never_settles(kernel: ListedKernel) -> bool:
    """Whether a chain or a mixture has the eigenvalue -1 or another 1, by its pattern."""
    if isinstance(kernel, Averaged) and kernel.weight < 1:
        return kernel.weight == 0 and len(kernel.masses) > 1
    return is_periodic(chain_of(kernel).P)
