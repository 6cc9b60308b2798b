"""The random walk on an undirected, weighted graph."""

import numpy as np
from scipy.sparse import csgraph

from blockmix._listed.chain.balance import TOLERANCE, walk_on
from blockmix._listed.chain.connectivity import connected_part
from blockmix._listed.chain.matrices import Matrix, canonical, entry_rows, require_non_negative
from blockmix._listed.chain.names import Names, quoted
from blockmix._listed.chain.precision import Precision, precision_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn


def random_walk(
    weights: Matrix, names: Names, *, largest_component: bool
) -> tuple[Matrix, Floats, Names]:
    """Check `weights`, which this may overwrite, and return P, pi and the names that remain."""
    weights, names, _ = connected_part(_undirected(weights, names), names, largest_component)
    return *walk_on(weights, names), names


def connected_graph(weights: Matrix, names: Names) -> tuple[Matrix, Names]:
    """Check the `weights` of a graph that must be kept whole."""
    weights = _undirected(weights, names)
    count, component = csgraph.connected_components(weights, directed=False)
    if count > 1:
        raise InputError(
            f"The graph has {count:,} components: no path joins {quoted(names[0])} to "
            f"{quoted(names[np.argmax(component != component[0])])}. Join them, or keep only one."
        )
    return weights, names


def is_symmetric(matrix: Matrix, tolerance: float = 0.0) -> bool:
    """Whether each entry has a mirror image that equals it to the relative `tolerance`."""
    mirror = matrix.T.tocsr()
    return bool(
        np.array_equal(matrix.indptr, mirror.indptr)
        and np.array_equal(matrix.indices, mirror.indices)
        and (
            np.array_equal(matrix.data, mirror.data)
            or np.allclose(matrix.data, mirror.data, rtol=tolerance, atol=0)
        )
    )


def _undirected(weights: Matrix, names: Names) -> Matrix:
    require_non_negative(weights, names)
    if is_symmetric(weights):
        return weights
    rows, columns = entry_rows(weights), weights.indices
    there, back = weights.data, weights[columns, rows]
    gaps = np.abs(there - back) / np.maximum(there, back)
    worst = int(gaps.argmax())
    if gaps[worst] > TOLERANCE:
        # Printing rounds equal weights alike; only arithmetic in single precision parts them.
        room = Precision(None, None, precision_of(there).single).errors(np.ones(1))[0]
        if gaps[worst] > room:
            raise InputError(
                f"The weights are not symmetric: from state {quoted(names[rows[worst]])} to state "
                f"{quoted(names[columns[worst]])} is {there[worst]:.10g}, but the way back is "
                f"{back[worst]:.10g}. Give an undirected graph, such as W + W.T, or for counted "
                "moves pass --kind counts (Chain.from_counts)."
            )
        warn(f"Opposite weights differ by up to {gaps[worst]:.2g}, relatively, and were averaged.")
    return canonical(weights / 2 + weights.T / 2)
