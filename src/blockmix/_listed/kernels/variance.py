"""The variance in the central limit theorem for a kernel's sample mean."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from blockmix._listed.algebra.factor import can_factor, solver
from blockmix._listed.algebra.operator import DENSE_STATES, conjugate_gradients, inner, operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.kernels.averaged import (
    Averaged,
    ListedKernel,
    advanced,
    chain_of,
    dense_flows,
)
from blockmix._listed.spectrum.dense import MAX_DENSE_STATES
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import vectorized
from blockmix._runtime.parallel import interruptibly

_TOLERANCE = 1e-10
_WELL_CONDITIONED = 1e11  # A sparse solve's relative error is about 1e-16 times this ratio.
_FIRST_TRY_ITERATIONS = 500
_MAX_ITERATIONS = 50_000


def asymptotic_variance(kernel: ListedKernel, f: ArrayLike) -> float:
    """The limit of T Var(mean of f over T steps), from the Poisson equation and no sampling.

    Independent draws would give the variance of f under pi. Above 5,000 blocks, or for P and the
    mixture 5,000 states, a result of more than about 1e11 times that is refused.

    Parameters
    ----------
    kernel : Chain or the result of `averaged`
    f : array_like
        The function's value at each state.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.asymptotic_variance(chain, [-1, 0, 1]), 6)
    1.5
    """
    chain = chain_of(kernel)
    centred = _centred(chain, f)
    variance = inner(chain.pi * centred, centred)
    if variance == 0:
        return 0.0
    if isinstance(kernel, Averaged) and kernel.form != "mixture":
        # The covariance at lag t is <G f, L^(t-1) G P f>; under GPG, P acts on G f.
        means = kernel._conditionals @ centred
        ahead = kernel._conditionals @ (chain.P @ centred)
        ahead = kernel.lumped.P @ means if kernel.form == "GPG" else ahead
        total = variance + 2 * _bilinear_form(kernel.lumped, means, ahead)
    elif isinstance(kernel, Averaged) and kernel.weight == 0:
        means = kernel._conditionals @ centred
        total = math.inf if inner(kernel.masses * means, means) > 1e-24 * variance else variance
    else:
        total = 2 * _poisson_form(kernel, centred) - variance
    return max(total, 0.0)


def _bilinear_form(chain: Chain, f: Floats, g: Floats) -> float:
    """<f, (I - P)^-1 g> for centred functions."""
    if len(chain) <= DENSE_STATES:
        return _green(*dense_flows(chain), chain.pi * f, chain.pi * g)
    plus, minus = (_poisson_form(chain, _centred(chain, h)) for h in (f + g, f - g))
    return (plus - minus) / 4


def _poisson_form(kernel: ListedKernel, centred: Floats) -> float:
    """<f, (I - K)^-1 f>, which is at least half the variance."""
    variance = inner(chain_of(kernel).pi * centred, centred)
    if len(centred) > DENSE_STATES:
        form = _sparse_green(kernel, centred)
        if 0.499 * variance <= form <= _WELL_CONDITIONED * variance:
            return form
    if len(centred) > MAX_DENSE_STATES:
        raise InputError(
            f"This kernel mixes too slowly for its variance to be found above {MAX_DENSE_STATES:,} "
            "states or blocks: the Poisson equation is beyond the sparse solvers. Use a coarser "
            "chain, or GP with fewer blocks."
        )
    flows, pi = dense_flows(kernel)
    return _green(flows, pi, pi * centred, pi * centred)


def _centred(chain: Chain, f: ArrayLike) -> Floats:
    try:
        values = np.asarray(f, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"f must be an array with a number for each state ({error}).") from error
    if values.shape != (len(chain),):
        raise InputError(f"f needs a value for each of {len(chain):,} states, not {values.shape}.")
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        raise InputError(f"f is {values[at]} at state {chain.states[at]}; it must be finite.")
    values = values - values[chain.pi.argmax()]
    return np.asarray(values - inner(chain.pi, values))


def _green(flows: Floats, pi: Floats, left: Floats, right: Floats) -> float:
    """left' L^+ right, for the Laplacian L of `flows` and two vectors that sum to zero."""
    order = np.argsort(pi)
    ordered = np.ascontiguousarray(flows[np.ix_(order, order)])
    return interruptibly(lambda: _eliminate(ordered, left[order], right[order]))


@vectorized
def _eliminate(flows: Floats, left: Floats, right: Floats) -> float:
    """Grassmann-Taksar-Heyman elimination: pivots are sums, so bottlenecks keep their digits."""
    total = 0.0
    for x in range(len(left) - 1):
        pivot = flows[x, x + 1 :].sum()
        total += left[x] / pivot * right[x]
        for y in range(x + 1, len(left)):
            share = flows[x, y] / pivot
            if share > 0:
                left[y] += share * left[x]
                right[y] += share * right[x]
                source, target = flows[x, y + 1 :], flows[y, y + 1 :]
                for z in range(len(source)):
                    target[z] += share * source[z]
    return total


def _sparse_green(kernel: ListedKernel, centred: Floats) -> float:
    """<f, (I - K)^-1 f> by conjugate gradients, or else a factorisation; NaN if both fail."""
    chain = chain_of(kernel)
    operator = operator_of(chain)
    target = (operator.root * centred)[:, None]

    def system(vector: Floats) -> Floats:
        constant = inner(operator.root, vector) * operator.root[:, None]
        return vector - advanced(kernel, vector, operator.matrix.dot) + constant

    direct = isinstance(kernel, Chain) and can_factor(chain)
    most = _FIRST_TRY_ITERATIONS if direct else _MAX_ITERATIONS
    solution, converged = conjugate_gradients(system, target, _TOLERANCE, most)
    if direct and not converged:
        # Pinning the heaviest state's solution to zero removes the constant mode.
        kept = np.arange(len(chain)) != chain.pi.argmax()
        moves = chain.P - sparse.diags_array(operator.holding)
        laplacian = sparse.diags_array(operator.holding) - operator.matrix
        laplacian = sparse.csr_array(laplacian + sparse.diags_array(moves.sum(axis=1)))
        with suppress(RuntimeError):  # Singular to round-off.
            return inner(target[kept], solver(laplacian[kept][:, kept])(target[kept]))
    return inner(target, solution) if converged else math.nan
