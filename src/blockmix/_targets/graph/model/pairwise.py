"""Models with factors on single variables and on pairs, built from whole arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.checking import (
    Model,
    check_entries,
    real_array,
    require_variables,
)
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.limits import require_at_most
from blockmix._targets.graph.model.naming import Naming

SPINS = (-1, 1)
_ASYMMETRY = 1e-6  # Relative. Above the round-off of single precision.


def ising(J: Any, h: Any) -> Model:
    """The arguments of `FactorGraph.ising`."""
    count, edges, couplings = _couplings(J)
    fields = real_array("h", h)
    if fields.shape not in ((), (count,)):
        raise InputError(
            f"h must be one number, or one for each of the {count:,} spins, not an array of "
            f"shape {fields.shape}."
        )
    _require_finite("h", fields)
    factors = quadratic(SPINS, np.broadcast_to(fields, count), edges, couplings)
    return Model(Naming(factors.cardinalities, states=[SPINS]), factors)


def quadratic(
    values: Sequence[int], fields: Floats, edges: Indices, couplings: Floats, constant: float = 0.0
) -> Factors:
    """The log weight `constant + fields @ x + sum(couplings * x[i] * x[j])`, over `values`."""
    sites = np.flatnonzero(fields)
    distinct_fields, unary_of = np.unique(fields[sites], return_inverse=True)
    distinct_couplings, pair_of = np.unique(couplings, return_inverse=True)
    unary = np.multiply.outer(distinct_fields, values)
    pair = np.multiply.outer(distinct_couplings, np.outer(values, values))
    return _assembled(len(fields), (sites, unary, unary_of), (edges, pair, pair_of), constant)


def pairwise(edges: Any, pair: Any, unary: Any) -> Model:
    """The arguments of `FactorGraph.pairwise`."""
    count, states = _unary_shape(unary)
    edges, pair, unary = _edges(edges, count), real_array("pair", pair), real_array("unary", unary)
    if pair.shape not in ((states, states), (len(edges), states, states)):
        raise InputError(
            f"pair must have shape {(states, states)}, or {(len(edges), states, states)} for a "
            f"table on each edge, not {pair.shape}."
        )
    require_at_most(count + len(edges), "factors")
    require_at_most(states**2, "entries", "A table on a pair")
    require_at_most(pair.size + unary.size, "table entries in all")
    shared = pair.ndim == 2
    check_entries(unary, True, lambda entry: f"unary[{entry // states}]")
    check_entries(pair, True, lambda entry: "pair" if shared else f"pair[{entry // states**2}]")
    sites = np.flatnonzero(unary.any(axis=1))
    pair_of = np.zeros(len(edges), np.int64) if shared else np.arange(len(edges))
    factors = _assembled(
        count, (sites, unary[sites], np.arange(len(sites))), (edges, pair, pair_of), 0.0
    )
    return Model(Naming(factors.cardinalities), factors)


def _assembled(
    count: int,
    singles: tuple[Indices, Floats, Indices],
    pairs: tuple[Indices, Floats, Indices],
    constant: float,
) -> Factors:
    """Each group has its scopes, its distinct tables, and the table of each scope."""
    (sites, unary, unary_of), (edges, pair, pair_of) = singles, pairs
    states, entries = unary.shape[1], unary.size + pair.size
    constants = [constant] if constant else []
    ends = len(sites) + 2 * np.arange(len(edges) + 1)
    return Factors(
        np.full(count, states, np.int64),
        np.concatenate([np.arange(len(sites)), ends, np.full(len(constants), ends[-1])]),
        np.concatenate([sites, edges.ravel()], dtype=np.int64),
        np.concatenate(
            [unary_of * states, unary.size + pair_of * states**2, np.full(len(constants), entries)]
        ),
        np.concatenate([unary.ravel(), pair.ravel(), constants]),
    )


def _couplings(J: Any) -> tuple[int, Indices, Floats]:
    """The number of spins, and the pairs i < j that are coupled, with their couplings."""
    shape = getattr(J, "shape", None) or real_array("J", J).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"J must be a square matrix, not of shape {shape}.")
    require_variables(shape[0])
    if not sparse.issparse(J):
        J = real_array("J", J)
    elif J.dtype.kind == "c":
        raise InputError("J must be a matrix of real numbers.")
    require_at_most(int(J.nnz if sparse.issparse(J) else np.count_nonzero(J)) // 2, "factors")
    matrix = sparse.csr_array(J, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    _require_finite("J", matrix.data)
    difference = (matrix - matrix.T).tocoo()
    if difference.nnz:
        allowed = _ASYMMETRY * np.abs(matrix[difference.row, difference.col])
        if (unequal := np.abs(difference.data) > allowed).any():
            i, j = difference.row[unequal.argmax()], difference.col[unequal.argmax()]
            raise InputError(
                f"J is not symmetric: J[{i}, {j}] is {matrix[i, j]:g} but J[{j}, {i}] is "
                f"{matrix[j, i]:g}. If it lists each pair once, pass J + J.T."
            )
    if matrix.diagonal().any():
        warn("The diagonal of J is not zero, and plays no part. Fields on single spins go in h.")
    upper = sparse.triu(matrix, 1, format="coo")
    upper.eliminate_zeros()
    return shape[0], np.column_stack([upper.row, upper.col]), upper.data


def _require_finite(name: str, values: Floats) -> None:
    if np.isinf(values).any():
        raise InputError(f"{name} has an infinite entry. To fix a spin, give it as evidence.")
    check_entries(values, True, lambda entry: name)


def _unary_shape(unary: Any) -> tuple[int, int]:
    shape = getattr(unary, "shape", None) or real_array("unary", unary).shape
    if len(shape) != 2 or shape[1] < 1:
        raise InputError(
            f"unary must have a row for each variable and a column for each state, not shape "
            f"{shape}. For an image, pass unary.reshape(-1, q)."
        )
    require_variables(shape[0])
    require_at_most(shape[1], "states", "Each variable")
    require_at_most(shape[0] * shape[1], "states in all")
    return shape[0], shape[1]


def _edges(given: Any, count: int) -> Indices:
    if not isinstance(given, np.ndarray) and np.iterable(given):
        given = given if hasattr(given, "__array__") else list(given)
    edges = given if getattr(given, "dtype", None) == np.int64 else real_array("edges", given)
    edges = np.asarray(edges).reshape(0, 2) if not np.size(edges) else np.asarray(edges)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise InputError(f"edges must have a row (i, j) for each edge, not shape {edges.shape}.")
    valid = ((edges >= 0) & (edges < count) & (edges == np.floor(edges))).all(axis=1)
    if not valid.all():
        i, j = edges[valid.argmin()]
        raise InputError(
            f"Edge {valid.argmin()} is ({i:.15g}, {j:.15g}), but the variables are the rows of "
            f"unary, from 0 to {count - 1}."
        )
    if (loops := edges[:, 0] == edges[:, 1]).any():
        raise InputError(
            f"Edge {loops.argmax()} joins variable {int(edges[loops.argmax(), 0])} to itself. "
            "Put terms on one variable in unary."
        )
    return edges.astype(np.int64, copy=False)
