"""Lists of pairs, with or without a number each: edges, counts or probabilities in long form."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from blockmix._chain.graphs import is_symmetric
from blockmix._chain.matrices import Matrix, canonical, require_size
from blockmix._chain.names import Names, quoted
from blockmix._chain.trajectories import ranked
from blockmix._io import headings, kinds
from blockmix._io.contents import Entries
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn


def edge_entries(
    names: Names, ends: Ints, weights: Floats | None, heading: str, kind: str | None, layout: str
) -> Entries:
    """Gather the pairs in the two rows of `ends`. `heading` is that of the weights' column."""
    require_size(len(names), ends.shape[1])
    values = np.ones(ends.shape[1]) if weights is None else weights
    if not (values > 0).all() and kind != "transitions":
        _refuse_negative(names, ends, values, kind)
    matrix = summed(values, ends, len(names))
    repeats = int(np.count_nonzero(values)) - matrix.nnz
    if weights is None:
        kind = kind or _kind_of_pairs(matrix, ends, repeats)
    else:
        kind = kind or _kind_of_triples(matrix, heading, repeats)
    if repeats and kind != "counts":
        _settle_repeats(matrix, names, ends, repeats, kind, weights is not None)
    if kind == "graph" and not is_symmetric(matrix):
        both_ways, differing = kinds.opposites(matrix)
        if not differing:
            whole = kinds.mirrored(matrix)
            if both_ways and whole.nnz > matrix.nnz:
                warn(
                    f"{both_ways:,} edges are listed in both directions and "
                    f"{whole.nnz - matrix.nnz:,} in one. Each was taken once, as an undirected "
                    "edge; for counted moves, pass --kind counts."
                )
            matrix = whole
    return Entries(matrix, names, layout, kind)


def array_edges(array: Floats, kind: str | None, layout: str) -> Entries:
    """The edges in the rows of an array whose first two columns are whole numbers."""
    names, codes = ranked(array[:, :2].T.astype(np.int64).ravel())
    ends = codes.reshape(2, -1)
    if kind is None:
        refuse_clock(names, ends)
    weights = array[:, 2].astype(np.float64) if array.shape[1] == 3 else None
    return edge_entries(names, ends, weights, "", kind, layout)


def refuse_clock(names: Names, ends: Ints) -> None:
    """Refuse pairs that look like times, each with one of a few states."""
    if names.dtype != object and ends.shape[1] >= 10:
        strides = np.diff(names[ends[0]])
        ticking = strides[0] > 0 and (strides == strides[0]).all()
        if ticking and 1 < len(np.unique(ends[1])) <= ends.shape[1] / 3:
            raise InputError(
                "The first column counts up evenly, so this may be a trajectory with its times. "
                "Pass --column 2 if it is, or --kind graph for a list of edges."
            )


def summed(values: Floats, ends: Ints, count: int) -> Matrix:
    """The matrix of `count` states in which the values of equal pairs are added."""
    return canonical(sparse.coo_array((values, (ends[0], ends[1])), shape=(count, count)))


def may_be_edges(array: Floats) -> bool:
    """Whether a small array's rows make sense as edges: connected, or with no id left out."""
    if not kinds.are_whole(array[:, :2].ravel()) or (array[:, 2:] <= 0).any():
        return False
    names, codes = np.unique(array[:, :2].T, return_inverse=True)
    graph = summed(np.ones(len(array)), codes.reshape(2, -1), len(names))
    numbered = names[0] in (0, 1) and names[-1] - names[0] == len(names) - 1
    connected = csgraph.connected_components(graph, directed=False)[0] == 1
    return bool(graph.nnz == len(array) and (connected or numbered))


def _refuse_negative(names: Names, ends: Ints, values: Floats, kind: str | None) -> None:
    """Before sums can hide it. A negative diagonal is left to be recognized as a rate matrix."""
    faulty = ~(values >= 0) & ((ends[0] != ends[1]) | (kind is not None))
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(
            f"The entry from state {quoted(names[ends[0, row]])} to state "
            f"{quoted(names[ends[1, row]])} is {values[row]:g}. It cannot be negative or NaN."
        )


def _kind_of_pairs(matrix: Matrix, ends: Ints, repeats: int) -> str:
    if repeats < matrix.nnz / 4 or repeats < 2:
        return "graph"
    if np.mean(ends[1, :-1] == ends[0, 1:]) > 0.8:
        return "counts"  # Each move starts where the last one ended.
    raise InputError(
        f"{repeats:,} of the {ends.shape[1]:,} pairs are repeats. Pass --kind counts if each row "
        "is an observed move, --kind graph if it is an edge, or --column to read one column as "
        "a trajectory."
    )


def _kind_of_triples(matrix: Matrix, heading: str, repeats: int) -> str:
    if repeats > matrix.nnz and not headings.means(heading, "|".join(headings.AMOUNTS)):
        raise InputError(
            "Most rows repeat an earlier pair, so the third column may not be a weight. Pass "
            "--kind counts or --kind graph to add it up, or --column to read one column as a "
            "trajectory."
        )
    if headings.means(heading, headings.PROBABILITY) or (matrix.data < 0).any():
        return "transitions"
    whole = kinds.are_whole(matrix.data)
    both_ways, differing = kinds.opposites(matrix)
    # With each pair listed once, weights that happen to sum to about 1 mean nothing.
    directed = both_ways or matrix.diagonal().all()
    if directed and not whole and kinds.looks_like_probabilities(matrix):
        return "transitions"
    if headings.means(heading, headings.COUNT):
        if both_ways:
            return "counts"
        raise InputError(
            f"Column {quoted(heading)} suggests counts, but no pair appears in both directions. "
            "Pass --kind graph if the pairs are undirected, or --kind counts."
        )
    if not differing:
        return "graph"
    if kinds.are_percentages(matrix):
        return "transitions"
    if whole and not headings.means(heading, headings.WEIGHT):
        return "counts"
    raise InputError(
        f"For {differing:,} pairs, the two directions have different weights, and the rows do not "
        "sum to 1. Pass --kind counts if they count moves, or --kind graph --reversibilize for "
        "the walk on a directed graph."
    )


def _settle_repeats(
    matrix: Matrix, names: Names, ends: Ints, repeats: int, kind: str, weighted: bool
) -> None:
    times = summed(np.ones(ends.shape[1]), ends, len(names))
    row = int(np.argmax(times[ends[0], ends[1]] > 1))
    pair = f"{quoted(names[ends[0, row]])} to {quoted(names[ends[1, row]])}"
    if kind == "transitions":
        raise InputError(f"The probability from state {pair} is given more than once. Keep one.")
    if not weighted:
        matrix.data[:] = 1
    outcome = "Their weights were added" if weighted else "Each edge counts once"
    warn(f"{repeats:,} rows repeat an earlier edge, such as {pair}. {outcome}.")
