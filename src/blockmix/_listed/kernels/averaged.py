"""Kernels that combine P with G, the draw from pi within the current block."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._listed.partition.lumping import Projection, lumped_chain
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.checks import one_of, real_number
from blockmix._runtime.errors import InputError

FORMS = ("GP", "PG", "GPG", "mixture")


@dataclass(frozen=True, eq=False, repr=False)
class Averaged:
    """What `averaged` returns.

    Attributes
    ----------
    chain, labels, form, weight
        Its checked arguments.
    masses : numpy.ndarray
        The stationary mass of each block.
    """

    chain: Chain
    labels: Ints
    form: str
    weight: float
    masses: Floats

    def __len__(self) -> int:
        return len(self.chain)

    def __repr__(self) -> str:
        form = f"{self.weight:g} P + {1 - self.weight:g} G" if self.form == "mixture" else self.form
        return f"<Kernel {form}: {len(self):,} states in {len(self.masses)} blocks>"

    @functools.cached_property
    def lumped(self) -> Chain:
        """The `Chain` that the block label follows under GP, PG and GPG, whatever `form` is.

        Those kernels have its eigenvalues, and otherwise zeros.
        """
        return lumped_chain(self.chain, self.labels)

    @property
    def operator(self) -> LinearOperator:
        """The kernel K as a SciPy `LinearOperator`: `K @ f` for a function, `law @ K` for a law."""
        P = aslinearoperator(self.chain.P)
        G = aslinearoperator(self._membership) @ aslinearoperator(self._conditionals)
        if self.form == "mixture":
            return self.weight * P + (1 - self.weight) * G
        return {"GP": G @ P, "PG": P @ G, "GPG": G @ P @ G}[self.form]

    @functools.cached_property
    def _membership(self) -> sparse.csr_array:
        """(n, k): the indicators of the blocks."""
        n = len(self)
        parts = (np.ones(n), self.labels.astype(np.int32), np.arange(n + 1, dtype=np.int32))
        return sparse.csr_array(parts, shape=(n, len(self.masses)))

    @functools.cached_property
    def _entering(self) -> sparse.csr_array:
        """(n, k): the chance that a step of P from each state lands in each block."""
        return sparse.csr_array(self.chain.P @ self._membership)

    @functools.cached_property
    def _conditionals(self) -> sparse.csr_array:
        """(k, n): pi within each block."""
        shares = self.chain.pi / self.masses[self.labels]
        return sparse.csr_array(self._membership.multiply(shares[:, None]).T)

    @functools.cached_property
    def _projection(self) -> Projection:
        return Projection.of(self.chain, self.labels)


ListedKernel: TypeAlias = Chain | Averaged


def averaged(chain: Chain, labels: ArrayLike, form: str = "GP", *, weight: float = 0.5) -> Averaged:
    """A kernel that keeps pi and resamples within blocks. It is never stored as a matrix.

    Parameters
    ----------
    chain : Chain
    labels : array_like
        The block of each state, from 0 to k - 1. There may be any number of blocks.
    form : {"GP", "PG", "GPG", "mixture"}
        "GP" averages and then steps. "mixture" steps with probability `weight`, else averages.
    weight : float
        P's share of the mixture, in [0, 1].

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> kernel = bm.averaged(chain, [0, 1, 0])
    >>> kernel
    <Kernel GP: 3 states in 2 blocks>
    >>> kernel.lumped.P.toarray()
    array([[0.5, 0.5],
           [0.5, 0.5]])
    >>> np.array([1.0, 0, 0]) @ kernel.operator
    array([0.25, 0.5 , 0.25])
    """
    checked = read_only(check_labels(chain, labels))
    masses = read_only(block_masses(chain.pi, checked))
    return Averaged(
        chain, checked, one_of("form", form, FORMS), real_number("weight", weight, 0, 1), masses
    )


def chain_of(kernel: object) -> Chain:
    """The chain under a kernel; anything that is no kernel is refused."""
    if isinstance(kernel, Averaged):
        return kernel.chain
    if isinstance(kernel, Chain):
        return kernel
    raise InputError(
        f"Expected a Chain or the result of blockmix.averaged, not {type(kernel).__name__}."
    )


def is_lumpable(kernel: ListedKernel) -> bool:
    """Whether the kernel has rank k, so that the lumped chain says everything about it."""
    return isinstance(kernel, Averaged) and kernel.form != "mixture"


def reduced(kernel: ListedKernel) -> ListedKernel:
    """The smallest reversible kernel with the same non-zero eigenvalues."""
    return kernel.lumped if isinstance(kernel, Averaged) and is_lumpable(kernel) else kernel


def advanced(kernel: ListedKernel, laws: Floats, step: Callable[[Floats], Floats]) -> Floats:
    """One step of the kernel from laws in symmetric form, law / sqrt(pi). `step` applies S."""
    if not isinstance(kernel, Averaged):
        return step(laws)
    average = kernel._projection.apply
    if kernel.form == "mixture":
        return kernel.weight * step(laws) + (1 - kernel.weight) * average(laws)
    for letter in kernel.form:
        laws = average(laws) if letter == "G" else step(laws)
    return laws


def dense_flows(kernel: ListedKernel) -> tuple[Floats, Floats]:
    """The symmetric flow matrix and the stationary law of a chain or a mixture."""
    chain = chain_of(kernel)
    matrix = chain.P.toarray()
    if isinstance(kernel, Averaged):
        average = kernel._conditionals.toarray()[kernel.labels]
        matrix = kernel.weight * matrix + (1 - kernel.weight) * average
    flows = chain.pi[:, None] * matrix
    return (flows + flows.T) / 2, chain.pi
