"""A factor graph: discrete variables, and a weight that is a product of small tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.display import Tabular
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model import adapters, pairwise
from blockmix._targets.graph.model.checking import Model, from_tables, table_name
from blockmix._targets.graph.model.naming import ByVariable

_SHOWN_FACTORS = 10


class FactorGraph(Tabular):
    """A law on discrete variables, proportional to the product of one entry from each table.

    It is checked once, keeps its own copy of the tables, and cannot be changed.

    Parameters
    ----------
    states : mapping
        From each variable's name to its states' names, or to their number if they count from 0.
    factors : iterable of (variables, table)
        A table has an axis for each of its variables, in order. It need not sum to 1.
    log : bool
        The tables hold natural logarithms of the weights, with -inf for no mass.

    Examples
    --------
    >>> import blockmix as bm
    >>> model = bm.FactorGraph(
    ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
    ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.2, 0.8]])],
    ... )
    >>> model.variables, model.states["grass"]
    (('rain', 'grass'), ('dry', 'wet'))
    """

    _model: Model

    def __init__(
        self,
        states: Mapping[Any, int | Sequence[Any]],
        factors: Iterable[tuple[Any, ArrayLike]],
        *,
        log: bool = False,
    ) -> None:
        if log not in (True, False):
            raise InputError(f"log must be True or False, not {log!r}.")
        vars(self)["_model"] = from_tables(states, factors, log)

    @classmethod
    def ising(cls, J: Any, h: ArrayLike = 0.0) -> Self:
        """Spins (-1, 1) with weight ``exp(sum over i < j of J[i, j] s[i] s[j] + h @ s)``.

        Parameters
        ----------
        J : array_like or sparse matrix
            Symmetric couplings. The variables are its rows, and count from 0.
        h : float or array_like
            One field for all spins, or one for each.
        """
        return cls._holding(pairwise.ising(J, h))

    @classmethod
    def pairwise(cls, edges: ArrayLike, pair: ArrayLike, unary: ArrayLike) -> Self:
        """d variables with q states each, both counted from 0, such as a Potts model or an image.

        Parameters
        ----------
        edges : array_like, shape (m, 2)
            Each row (i, j) is a factor, so an edge listed twice counts twice.
        pair : array_like, shape (q, q) or (m, q, q)
            Log weights, by the states of i and of j: one table for all edges, or one for each.
        unary : array_like, shape (d, q)
            The log weight of each state of each variable.
        """
        return cls._holding(pairwise.pairwise(edges, pair, unary))

    @classmethod
    def from_model(cls, model: Any) -> Self:
        """Convert a pgmpy or pyAgrum network, or a dimod quadratic model, with its names.

        A dimod model's weight is ``exp(-energy)``, offset included.
        """
        return cls._holding(adapters.adapted(model))

    @classmethod
    def _holding(cls, model: Model) -> Self:
        graph = cls.__new__(cls)
        vars(graph)["_model"] = model
        return graph

    @property
    def variables(self) -> Sequence[Any]:
        """The variables' names, in the order that every result follows."""
        return self._model.naming.variables

    @property
    def states(self) -> Mapping[Any, Sequence[Any]]:
        """The names of each variable's states, in the order of its marginal."""
        return ByVariable(self._model.naming, self._model.naming.states)

    @property
    def factors(self) -> Sequence[tuple[tuple[Any, ...], Floats]]:
        """The pairs (variables, table), as read-only weights. With `states` they rebuild the law.

        In a Bayesian network, each table is the law of its last variable given the others.
        """
        return _NamedFactors(self._model)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A FactorGraph cannot be changed. Build another.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _rows(self) -> list[tuple[str, str]]:
        factors = self._model.factors
        fewest, most = factors.cardinalities.min(), factors.cardinalities.max()
        return [
            ("variables", f"{len(self.variables):,}"),
            ("states of each", f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"),
            ("factors", f"{len(factors.table_starts):,}"),
        ]


class _NamedFactors(Sequence[tuple[tuple[Any, ...], Floats]]):
    """Each pair is made when it is asked for, since a lattice has millions."""

    def __init__(self, model: Model) -> None:
        self._naming, self._factors = model.naming, model.factors

    def __len__(self) -> int:
        return len(self._factors.table_starts)

    def __getitem__(self, index: Any) -> Any:
        f, factors = range(len(self))[index], self._factors
        if isinstance(f, range):
            return [self[one] for one in f]
        scope = factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]
        shape = factors.cardinalities[scope]
        logs = factors.log_tables[factors.table_starts[f] :][: shape.prod()]
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(logs)
        if (np.isfinite(logs) & ((weights == 0) | np.isinf(weights))).any():
            warn(
                f"{table_name(self._naming, f, scope.tolist())} has log weights beyond the range "
                "of a double, which show as 0 or inf. A model rebuilt from them would differ."
            )
        variables = tuple(self._naming.variables[j] for j in scope.tolist())
        return variables, read_only(weights).reshape(shape)

    def __repr__(self) -> str:
        shown = [repr(pair) for pair in self[:_SHOWN_FACTORS]]
        return "[" + ",\n ".join(shown + ["..."] * (len(self) > len(shown))) + "]"


def contents(graph: FactorGraph) -> Model:
    """The names and arrays behind `graph`, which the caller must not change."""
    if not isinstance(graph, FactorGraph):
        raise InputError(
            f"model must be a FactorGraph, not {type(graph).__name__}. Use read_model for a file, "
            "and FactorGraph.from_model for another library's model."
        )
    return graph._model


def graph_of(model: Model) -> FactorGraph:
    """Wrap names and arrays that are already checked."""
    return FactorGraph._holding(model)
