"""The chains of Choi and Wang's experiments, and Metropolis chains on a hypercube or any graph.

On a hypercube, bit j of a state's index is coordinate j.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.chain.graphs import connected_graph
from blockmix._listed.chain.matrices import canonical, entry_rows, named_matrix
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import MAX_STATES, one_of, real_number, require_memory, whole_number
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled
from blockmix._targets.regression.data.design import numeric_design
from blockmix._targets.regression.data.reduced import reduce
from blockmix._targets.regression.interface import Regression
from blockmix._targets.regression.posterior import exact

__all__ = ["curie_weiss", "dumbbell", "hypercube", "metropolis", "variable_selection"]

_CYCLE = 20
_MAX_DIMENSION = MAX_STATES.bit_length() - 1
_MAX_LOG_RANGE = 660.0


def dumbbell(alpha: float, epsilon: float) -> Chain:
    """The lazy walk on two 20-cycles joined by one light edge.

    State (c, i) has index 20 c + i, and the bridge joins (0, 0) to (1, 1).

    Parameters
    ----------
    alpha : float
        The holding probability, in [0, 1).
    epsilon : float
        The weight of the bridge; every other edge weighs 1.

    Examples
    --------
    >>> len(dumbbell(0.08, 0.03))
    40
    """
    lazy = real_number("alpha", alpha, 0, 1, "[)")
    weights = np.kron(np.eye(2), np.roll(np.eye(_CYCLE), 1, axis=1))
    weights[0, _CYCLE + 1] = real_number("epsilon", epsilon, 0, math.inf, "()")
    return Chain.from_graph(weights + weights.T, lazy=lazy)


def curie_weiss(d: int, beta: float, h: float = 0.0) -> Chain:
    """Random-site heat bath for d spins with weight exp(beta M^2 / (2 d) + h M).

    M is the sum of the spins, and a set bit is a spin of +1.

    Examples
    --------
    >>> curie_weiss(2, 0.0).pi
    array([0.25, 0.25, 0.25, 0.25])
    """
    d = whole_number("d", d, 1, _MAX_DIMENSION)
    coupling, field = real_number("beta", beta, 0), real_number("h", h)
    magnetization = 2.0 * np.bitwise_count(np.arange(2**d)) - d
    log_weights = coupling / (2 * d) * magnetization**2 + field * magnetization
    return hypercube(log_weights, update="heat-bath")


def variable_selection(
    X: ArrayLike, y: ArrayLike, *, g: float, inclusion: float, lazy: float = 0.1
) -> Chain:
    """Single-toggle Metropolis on the g-prior posterior over all subsets of the columns of X.

    Parameters
    ----------
    X, y : array_like
        Predictors (rows, d) and response. An intercept is always included.
    g : float
        The multiplier of Zellner's prior.
    inclusion : float
        The prior probability of each predictor.
    lazy : float
        The extra holding probability.

    Examples
    --------
    >>> X = [[0, 1], [1, 1], [2, 0], [3, 1], [4, 0]]
    >>> int(variable_selection(X, [0.1, 0.9, 2.1, 3, 4.1], g=5, inclusion=0.5).pi.argmax())
    1
    """
    design, response = numeric_design(X, y)
    d = design.shape[1]
    if d > _MAX_DIMENSION:
        raise InputError(
            f"The models of {d} predictors are too many to list (at most {_MAX_DIMENSION} "
            "predictors). Use blockmix.select_variables."
        )
    g = real_number("g", g, 0, math.inf, "()")
    prior = real_number("inclusion", inclusion, 0, 1, "()")
    data, back = reduce(Regression(design, response, np.arange(d + 1), np.zeros(d, bool), g, prior))
    log_weights = exact.log_weights(data, back.response)[0]
    if np.isinf(log_weights).any():
        model = int(np.isinf(log_weights).argmax())
        raise InputError(
            f"Columns {[j for j in range(d) if model >> j & 1]} are linearly dependent, so their "
            "model has no mass and cannot be a state. Drop one, or use blockmix.select_variables."
        )
    return hypercube(log_weights, lazy=lazy)


def hypercube(log_weights: ArrayLike, *, update: str = "metropolis", lazy: float = 0.0) -> Chain:
    """The chain that updates one uniformly chosen bit, for pi proportional to exp(log_weights).

    Parameters
    ----------
    log_weights : array_like
        One finite value for each of the 2^d states, all within 660 of each other. d is at most 24.
    update : {"metropolis", "heat-bath"}
    lazy : float
        The extra holding probability, in [0, 1).

    Examples
    --------
    >>> hypercube(np.log([1, 3]), update="heat-bath").P.toarray()
    array([[0.25, 0.75],
           [0.25, 0.75]])
    """
    heat_bath = one_of("update", update, ("metropolis", "heat-bath")) == "heat-bath"
    holding = real_number("lazy", lazy, 0, 1, "[)")
    logs = _as_numbers(log_weights)
    if logs.ndim != 1 or not 2 <= len(logs) <= MAX_STATES or len(logs) & (len(logs) - 1):
        raise InputError(
            f"log_weights must be a flat array of 2^d values, for d from 1 to {_MAX_DIMENSION}; "
            f"its shape is {logs.shape}."
        )
    n, d = len(logs), len(logs).bit_length() - 1
    require_memory(12 * n * (d + 2), f"A chain on {d} bits", "Use blockmix.sample_binary.")
    weights = _weights(logs)
    entries, columns = np.empty(n * (d + 1)), np.empty(n * (d + 1), np.int32)
    _single_flips(weights, d, heat_bath, holding, entries, columns)
    starts = (d + 1) * np.arange(n + 1, dtype=np.int32)
    P = sparse.csr_array((entries, columns, starts), shape=(n, n))
    P.eliminate_zeros()
    return Chain._trusted(P, weights / weights.sum())


def metropolis(log_weights: ArrayLike, graph: Any) -> Chain:
    """The Metropolis chain that proposes a uniform neighbour in `graph`.

    Its pi is proportional to exp(log_weights). A move from x to y is accepted with the chance
    min(1, pi(y) degree(x) / (pi(x) degree(y))).

    Parameters
    ----------
    log_weights : array_like
        One finite value for each node, in the graph's order, all within 660 of each other.
    graph : array, sparse array, DataFrame or NetworkX graph
        Connected and undirected, as for `Chain.from_graph`. Only which edges exist matters, and
        not their weights. A node with a loop is one of its own neighbours.

    Examples
    --------
    >>> metropolis(np.log([1, 4, 4]), [[0, 1, 0], [1, 0, 1], [0, 1, 0]]).P.toarray()
    array([[0.  , 1.  , 0.  ],
           [0.25, 0.25, 0.5 ],
           [0.  , 0.5 , 0.5 ]])
    """
    edges, names = connected_graph(*named_matrix(graph, None))
    logs = _as_numbers(log_weights)
    if logs.shape != names.shape:
        raise InputError(
            f"log_weights must hold one value for each of the graph's {len(names):,} nodes; its "
            f"shape is {logs.shape}."
        )
    weights, degrees, rows = _weights(logs), np.diff(edges.indptr), entry_rows(edges)
    offered = weights / degrees
    accepted = np.minimum(offered[edges.indices] / offered[rows], 1)
    edges.data = accepted / degrees[rows]
    refused = np.bincount(rows, 1 - accepted) / degrees
    P = canonical(edges + sparse.diags_array(refused))
    return Chain._trusted(P, weights / weights.sum(), names)


def _as_numbers(log_weights: ArrayLike) -> Floats:
    try:
        return np.asarray(log_weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"log_weights must hold numbers only ({error}).") from error


def _weights(logs: Floats) -> Floats:
    if not np.isfinite(logs).all():
        state = int(np.isfinite(logs).argmin())
        raise InputError(
            f"The log weight of state {state} is {logs[state]}. Every listed state needs positive "
            "mass; blockmix.sample_binary allows -inf."
        )
    if logs.max() - logs.min() > _MAX_LOG_RANGE:
        raise InputError(
            f"State {logs.argmin()} is e^{logs.max() - logs.min():.0f} times lighter than state "
            f"{logs.argmax()}, which double precision cannot hold. Keep the log weights within "
            f"{_MAX_LOG_RANGE:.0f} of each other, or use a sampler for unlisted spaces."
        )
    return np.asarray(np.exp(logs - logs.max()))


@compiled
def _single_flips(
    weights: Floats, d: int, heat_bath: bool, lazy: float, entries: Floats, columns: Ints
) -> None:
    for x in range(len(weights)):
        diagonal = x * (d + 1)
        for bit in range(d):
            diagonal += (x >> bit) & 1
        # In sorted order, clearing a bit goes left of the diagonal and setting one goes right.
        left = right = diagonal
        refused = 0.0
        for bit in range(d):
            y = x ^ (1 << bit)
            if y < x:
                left = at = left - 1
            else:
                right = at = right + 1
            total = weights[x] + weights[y] if heat_bath else max(weights[x], weights[y])
            entries[at], columns[at] = (1 - lazy) / d * (weights[y] / total), y
            refused += (weights[x] if heat_bath else total - weights[y]) / total
        entries[diagonal], columns[diagonal] = lazy + (1 - lazy) * refused / d, x
