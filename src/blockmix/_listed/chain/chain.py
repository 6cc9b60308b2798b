"""A finite, irreducible, reversible Markov chain.

P(x, y) is the probability of a move from x to y, and pi is the one distribution with
pi(x) P(x, y) = pi(y) P(y, x). The rest of the package relies on both without checking again.
"""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from scipy import sparse

from blockmix._listed.chain.connectivity import warn_if_periodic
from blockmix._listed.chain.counts import counted, estimated_chain
from blockmix._listed.chain.graphs import random_walk
from blockmix._listed.chain.matrices import Matrix, canonical, is_graph, named_matrix
from blockmix._listed.chain.names import Names, name_array
from blockmix._listed.chain.trajectories import transition_counts
from blockmix._listed.chain.transitions import reversible_chain
from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.checks import real_number, whole_number
from blockmix._runtime.errors import InputError


class Chain:
    """A reversible Markov chain, checked once and then immutable.

    Parameters
    ----------
    P : array, sparse array, DataFrame, or a deeptime or QuantEcon model
        Transition probabilities, each row summing to 1. What rounding explains is repaired,
        with a warning.
    pi : array, optional
        Weights proportional to the stationary distribution. They are checked against `P`.
    states : sequence, optional
        A name for each state. By default, those that `P` carries, or 0, 1, ... The names that
        `P` carries, given in another order, put the states in that order.
    reversibilize : bool
        Replace a chain that is not reversible by (P + P*)/2, which has the same pi.
    lazy : float in [0, 1)
        Use lazy * I + (1 - lazy) * P.
    largest_component : bool
        Keep only the largest set of states that all reach each other.

    Raises
    ------
    InputError
        If `P` is not a stochastic, irreducible and reversible matrix.

    Examples
    --------
    >>> chain = Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]], states=["a", "b", "c"])
    >>> chain
    <Chain: 3 states, 7 entries>
    >>> chain.pi
    array([0.25, 0.5 , 0.25])
    """

    __slots__ = ("_P", "__weakref__", "_pi", "_states")

    def __init__(
        self,
        P: Any,
        pi: Any = None,
        *,
        states: Iterable[Any] | None = None,
        reversibilize: bool = False,
        lazy: float = 0.0,
        largest_component: bool = False,
    ) -> None:
        lazy = _holding(lazy)
        if is_graph(P):
            raise InputError("For the random walk on a graph, use Chain.from_graph.")
        parts = reversible_chain(
            *named_matrix(P, states),
            pi,
            reversibilize=reversibilize,
            largest_component=largest_component,
        )
        self._adopt(*parts, lazy)

    @classmethod
    def from_graph(
        cls,
        W: Any,
        *,
        states: Iterable[Any] | None = None,
        lazy: float = 0.0,
        largest_component: bool = False,
    ) -> Self:
        """The random walk P(x, y) = W(x, y) / sum_z W(x, z) on an undirected graph.

        Parameters
        ----------
        W : array, sparse array, DataFrame or NetworkX graph
            Symmetric, non-negative weights. A NetworkX edge without a ``weight`` counts 1.
        states, lazy, largest_component
            As for `Chain`.

        Examples
        --------
        >>> Chain.from_graph([[0, 1, 1], [1, 0, 2], [1, 2, 0]]).pi
        array([0.25 , 0.375, 0.375])
        """
        lazy = _holding(lazy)
        parts = random_walk(*named_matrix(W, states), largest_component=largest_component)
        return cls.__new__(cls)._adopt(*parts, lazy)

    @classmethod
    def from_counts(
        cls,
        C: Any,
        *,
        states: Iterable[Any] | None = None,
        lazy: float = 0.0,
        largest_component: bool = False,
    ) -> Self:
        """The reversible chain that maximizes the likelihood prod P(x, y) ** C(x, y).

        Parameters
        ----------
        C : array, sparse array, DataFrame, or a deeptime count model
            How many moves from each row's state to each column's were seen.
        states, lazy, largest_component
            As for `Chain`.

        Examples
        --------
        >>> Chain.from_counts([[6, 2], [1, 3]]).P.toarray().round(6)
        array([[0.75, 0.25],
               [0.25, 0.75]])
        """
        lazy = _holding(lazy)
        counts, names = named_matrix(counted(C), states)
        parts = estimated_chain(counts, names, largest_component=largest_component)
        return cls.__new__(cls)._adopt(*parts, lazy)

    @classmethod
    def from_trajectories(
        cls, runs: Any, *, lag: int = 1, lazy: float = 0.0, largest_component: bool = False
    ) -> Self:
        """Count the moves in observed runs, then estimate as `from_counts` does.

        Parameters
        ----------
        runs : sequence of states, or a list or 2-D array of such runs
            States may be numbers or strings, and come out sorted. -1, None and NaN mark a gap.
            No move is counted across a gap or between runs.
        lag : int
            Count the move from every step to the one `lag` steps later.
        lazy, largest_component
            As for `Chain`.

        Examples
        --------
        >>> chain = Chain.from_trajectories(["dry", "dry", "wet", "dry", None, "wet", "wet"])
        >>> chain.states.tolist(), chain.pi.round(6).tolist()
        (['dry', 'wet'], [0.5, 0.5])
        """
        lazy = _holding(lazy)
        counts, names = transition_counts(runs, whole_number("lag", lag, 1))
        parts = estimated_chain(counts, names, largest_component=largest_component)
        return cls.__new__(cls)._adopt(*parts, lazy)

    @classmethod
    def _trusted(cls, P: Matrix, pi: Floats, states: Iterable[Any] | None = None) -> Self:
        """Take over a canonical `P` and its `pi`, reversible by construction, without checks."""
        names = np.arange(len(pi)) if states is None else name_array(states)
        return cls.__new__(cls)._adopt(P, pi, names, 0.0)

    @classmethod
    def _derived(cls, P: Matrix, pi: Floats) -> Self:
        """As `_trusted`, for a chain that the user did not build, and so with no advice on it."""
        chain = cls.__new__(cls)
        chain.__setstate__((P, pi, np.arange(len(pi))))
        return chain

    @classmethod
    def _printed(
        cls, P: Matrix, states: Names, decimals: int | None, *, lazy: float, **repairs: bool
    ) -> Self:
        """As the constructor, for text whose trailing zeros show how many `decimals` it has."""
        matrix, names = named_matrix(P, states)
        parts = reversible_chain(matrix, names, None, decimals=decimals, **repairs)
        return cls.__new__(cls)._adopt(*parts, _holding(lazy))

    @property
    def P(self) -> Matrix:
        """The transition matrix, as a read-only `scipy.sparse.csr_array`."""
        # A new shell around the same locked arrays, so that not even `resize` can reach ours.
        return copy.copy(self._P)

    @property
    def pi(self) -> Floats:
        """The stationary distribution, positive at every state."""
        return self._pi

    @property
    def states(self) -> Names:
        """The name of each state, in the order of the rows of `P`."""
        return self._states

    def __len__(self) -> int:
        return len(self._pi)

    def __repr__(self) -> str:
        return f"<Chain: {len(self):,} states, {self._P.nnz:,} entries>"

    def __getstate__(self) -> tuple[Matrix, Floats, Names]:
        return self._P, self._pi, self._states

    def __setstate__(self, state: tuple[Matrix, Floats, Names]) -> None:
        self._P, self._pi, self._states = state
        # SciPy would otherwise find this out by trying to sort the locked arrays.
        self._P.has_canonical_format = True
        for array in (self._P.data, self._P.indices, self._P.indptr, self._pi, self._states):
            read_only(array)

    def _adopt(self, P: Matrix, pi: Floats, names: Names, lazy: float) -> Self:
        if lazy:
            P.data *= 1 - lazy
            P = canonical(P + lazy * sparse.eye_array(len(pi), format="csr"))
        warn_if_periodic(P)
        self.__setstate__((P, pi, names))
        return self


def _holding(lazy: float) -> float:
    return real_number("lazy", lazy, 0, 1, "[)")
