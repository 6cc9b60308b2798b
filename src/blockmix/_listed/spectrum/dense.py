"""The whole spectrum, for chains small enough to hold as a dense matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._listed.algebra.operator import operator_of, per_chain
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import interruptibly

MAX_DENSE_STATES = 5000  # Up to here the dense solve is available on request.
_EQUAL = 1e-12


class Spectrum(NamedTuple):
    """The n - 1 eigenpairs in rising order; each value is within `error` of the true one."""

    values: Floats
    vectors: Floats
    error: float


def is_crowded(chain: Chain) -> bool:
    """Whether P is so full that dense linear algebra beats sparse products."""
    return len(chain) <= MAX_DENSE_STATES and 20 * chain.P.nnz > len(chain) ** 2


@per_chain
def spectrum_of(chain: Chain) -> Spectrum:
    """Decompose S. The cost is cubic in the number of states."""
    operator = operator_of(chain)
    P, root = np.sqrt(chain.P.toarray()), operator.root
    symmetric = P * P.T
    with progress.stage("Finding all eigenvalues"), one_blas_thread():
        # Sent to -2, the constant mode is apart from every other, however close to 1 they lie.
        shifted = symmetric - 3 * np.outer(root, root)
        values, vectors = interruptibly(lambda: np.linalg.eigh(shifted))
        drift = float(np.linalg.norm(symmetric @ root - root))
    error = 16 * len(chain) * float(np.finfo(float).eps) + 4 * drift
    return Spectrum(np.clip(values[1:], -1, 1), vectors[:, 1:], error)


def ranking(values: Floats, power: int) -> Ints:
    """The order of rising values ** power.

    Where no value is negative beyond round-off, both powers get the same order, so that all
    objectives share one embedding. The copies of a repeated eigenvalue stay together.
    """
    return np.argsort(values if power == 1 else np.abs(values + 10 * _EQUAL), kind="stable")


def bottom_vectors(spectrum: Spectrum, count: int, power: int) -> Floats:
    """The first `count` eigenvectors in the order of `ranking`.

    Inside a repeated eigenvalue LAPACK's basis is arbitrary and differs between machines. Ours is
    the projection of fixed pseudo-random vectors, which depends on the eigenspace alone.
    """
    order = ranking(spectrum.values, power)
    values = spectrum.values[order]
    groups = np.split(order, np.flatnonzero(np.abs(np.diff(values)) > _EQUAL) + 1)
    probes = np.random.default_rng(0).standard_normal((count, len(spectrum.vectors))).T
    chosen = np.empty((len(spectrum.vectors), count))
    filled = 0
    with one_blas_thread():
        for group in groups:
            if filled == count:
                break
            space, wanted = spectrum.vectors[:, group], min(len(group), count - filled)
            rotation, triangle = np.linalg.qr(space.T @ probes[:, filled : filled + wanted])
            chosen[:, filled : filled + wanted] = space @ (rotation * np.sign(triangle.diagonal()))
            filled += wanted
    return chosen


def filtered(chain: Chain, objective: TraceObjective) -> Floats:
    """f(S) without its constant mode, as a dense matrix."""
    values, vectors, _ = spectrum_of(chain)
    scaled = vectors * objective._penalty(values**objective._power)
    with one_blas_thread():
        matrix: Floats = interruptibly(lambda: scaled @ vectors.T)
    return (matrix + matrix.T) / 2


def projection_masses(chain: Chain, labels: ArrayLike) -> Floats:
    """The paper's a_j: how much of each eigenfunction is constant on the blocks.

    The n - 1 values follow the rising eigenvalues eta_j of P^2. They sum to k - 1, and F is the sum
    of eta_j a_j. It needs the whole spectrum, so the chain may have at most 5,000 states.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> bm.projection_masses(chain, [0, 1, 1]).round(4)
    array([0.3333, 0.6667])
    """
    checked = check_labels(chain, labels)
    if len(chain) > MAX_DENSE_STATES:
        raise InputError(
            f"Projection masses need every eigenvector, which is limited to {MAX_DENSE_STATES:,} "
            f"states; this chain has {len(chain):,}. certify gives the bottom modes' angles."
        )
    spectrum = spectrum_of(chain)
    vectors = spectrum.vectors[:, ranking(spectrum.values, 2)]
    count = int(checked.max())
    if 0 < count < len(chain) - 1:
        # Follow the embedding's choice inside a repeated eigenvalue, so that the masses past the
        # cutoff sum to the rounding error.
        embedding = bottom_vectors(spectrum, count, 2)
        edge = spectrum.values[ranking(spectrum.values, 2)]
        end = count + int(np.sum(np.abs(edge[count:] - edge[count - 1]) <= _EQUAL))
        basis = np.linalg.qr(vectors[:, :end].T @ embedding, mode="complete").Q
        vectors[:, :end] = vectors[:, :end] @ basis
    return np.asarray((block_overlaps(chain, checked, vectors) ** 2).sum(axis=0))


def block_overlaps(chain: Chain, labels: Ints, vectors: Floats) -> Floats:
    """The inner products (k, columns) of the unit block indicators with `vectors`."""
    masses = block_masses(chain.pi, labels)
    weights = np.sqrt(chain.pi / masses[labels])
    sums = [np.bincount(labels, weights * vector, len(masses)) for vector in vectors.T]
    return np.array(sums, np.float64).reshape(-1, len(masses)).T
