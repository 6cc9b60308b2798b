"""Kernels that combine P with G, the draw from pi within the current block."""

import functools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.checks import one_of, real_number
from blockmix._runtime.errors import InputError

FORMS = ("GP", "PG", "GPG", "mixture")


@dataclass(frozen=True, eq=False, repr=False)
class Averaged:
    """What `averaged` returns: its checked arguments, and the mass of each block."""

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
    def _lumped(self) -> Floats:
        """(k, k): the chain that the block label follows under GP, PG and GPG."""
        return np.asarray((self._conditionals @ self._entering).toarray())

    def _average(self, vectors: Floats) -> Floats:
        """G in symmetric form, applied to the columns of `vectors`."""
        root = np.sqrt(self.chain.pi)[:, None]
        return np.asarray(root * (self._conditionals @ (vectors / root))[self.labels])


ListedKernel: TypeAlias = Chain | Averaged


def averaged(chain: Chain, labels: ArrayLike, form: str = "GP", *, weight: float = 0.5) -> Averaged:
    """A kernel that keeps pi and resamples within blocks. It is never stored as a matrix.

    Parameters
    ----------
    chain : Chain
    labels : array_like
        The block of each state, from 0 to k - 1.
    form : {"GP", "PG", "GPG", "mixture"}
        "GP" averages and then steps. "mixture" steps with probability `weight`, else averages.
    weight : float
        P's share of the mixture, in [0, 1].

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> bm.averaged(chain, [0, 1, 0])
    <Kernel GP: 3 states in 2 blocks>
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


def mixed(kernel: ListedKernel, vectors: Floats, stepped: Floats) -> Floats:
    """P or a mixture in symmetric form, applied to `vectors`; `stepped` is S @ vectors."""
    if isinstance(kernel, Averaged):
        return kernel.weight * stepped + (1 - kernel.weight) * kernel._average(vectors)
    return stepped


def dense_flows(kernel: ListedKernel) -> tuple[Floats, Floats]:
    """The symmetric flow matrix and the stationary law: of the lumped chain, where there is one."""
    if not isinstance(kernel, Averaged):
        pi, matrix = kernel.pi, kernel.P.toarray()
    elif kernel.form == "mixture":
        pi, average = kernel.chain.pi, kernel._conditionals.toarray()[kernel.labels]
        matrix = kernel.weight * kernel.chain.P.toarray() + (1 - kernel.weight) * average
    else:
        pi, matrix = kernel.masses, kernel._lumped
    flows = pi[:, None] * matrix
    return (flows + flows.T) / 2, pi
