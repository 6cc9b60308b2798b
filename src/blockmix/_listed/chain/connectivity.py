"""Whether every state reaches every other, and whether the chain is periodic."""

import numpy as np
from scipy.sparse import csgraph

from blockmix._listed.chain.matrices import Matrix, canonical, entry_rows
from blockmix._listed.chain.names import Names, listed, quoted
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.jit import compiled


def connected_part(
    matrix: Matrix, names: Names, largest_component: bool
) -> tuple[Matrix, Names, Ints | None]:
    """The irreducible matrix, its names, and the positions kept if any state was dropped."""
    count, component = csgraph.connected_components(matrix, connection="strong")
    if count == 1:
        return matrix, names, None
    sizes = np.bincount(component)
    # Among components of equal size, the first state decides, not SciPy's numbering.
    inside = component == component[np.argmax(sizes[component])]
    kept = np.flatnonzero(inside)
    if len(kept) < 2 or not largest_component:
        remedy = (
            f"Pass --largest-component (largest_component=True) to keep the largest, which has "
            f"{len(kept):,} of the {len(names):,} states."
            if len(kept) > 1
            else "No two states reach each other, so --largest-component would leave no chain."
        )
        raise InputError(
            f"The chain is not irreducible: it has {count:,} components, and "
            f"{_culprits(matrix, names, inside)}. {remedy}"
        )
    rows = matrix[kept]
    part = canonical(rows[:, kept])
    trimmed = np.count_nonzero(np.diff(part.indptr) < np.diff(rows.indptr))
    rescaling = f" The rows that held such moves ({trimmed:,}) were rescaled." if trimmed else ""
    warn(
        f"Kept the largest of {count:,} components: {len(kept):,} of {len(names):,} states. "
        f"Dropped {listed(names[~inside])}, with every move to them.{rescaling}"
    )
    return part, names[kept], kept


def warn_if_periodic(P: Matrix) -> None:
    """A reversible chain is periodic exactly when its graph is bipartite."""
    if not P.diagonal().any() and _is_bipartite(P.indptr, P.indices):
        warn(
            "The chain is periodic: it alternates between two sets of states and never "
            "converges. Pass --lazy 0.5 (lazy=0.5) to let it stay put half of the time."
        )


def _culprits(matrix: Matrix, names: Names, inside: Ints) -> str:
    rows = entry_rows(matrix)
    moves = rows != matrix.indices
    left = np.bincount(rows[moves], minlength=len(names)) > 0
    entered = np.bincount(matrix.indices[moves], minlength=len(names)) > 0
    stays = matrix.diagonal() > 0
    faults = {
        "absorbing": entered & ~left & stays,
        "never left": entered & ~left & ~stays,
        "isolated": ~entered & ~left,
        "never entered": left & ~entered,
        "outside the largest": left & entered & ~inside,
    }
    return "; ".join(
        f"state {quoted(names[where][0])} is {fault}"
        if where.sum() == 1
        else f"states {listed(names[where])} are {fault}"
        for fault, where in faults.items()
        if where.any()
    )


@compiled
def _is_bipartite(indptr: Ints, indices: Ints) -> bool:
    count = len(indptr) - 1
    side = np.zeros(count, np.int8)
    queue = np.zeros(count, np.int32)
    side[0], done, found = 1, 0, 1
    while done < found:
        state = queue[done]
        done += 1
        for entry in range(indptr[state], indptr[state + 1]):
            neighbour = indices[entry]
            if side[neighbour] == side[state]:
                return False
            if side[neighbour] == 0:
                side[neighbour] = -side[state]
                queue[found] = neighbour
                found += 1
    return True
