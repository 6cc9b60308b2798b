"""Standardised columns, and when a model of them counts as singular."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from blockmix._runtime.arrays import ENTRIES_AT_ONCE, Floats, Ints

# A model is singular if its other columns leave less than this share of some column's variance
# unexplained. Samplers work from correlations, which cannot resolve much less.
SINGULAR = 1e-12


class Scaled(NamedTuple):
    """Centred columns of unit length, as rows, with what was subtracted and divided by."""

    vectors: Floats
    means: Floats
    lengths: Floats


def standardize(X: Floats) -> Scaled:
    """A centred and scaled copy of the columns. The posterior over models does not change."""
    rows = np.array(X.T, float, order="C")
    means = rows.mean(axis=1)
    rows -= means[:, None]
    # Scaling by the largest entry first keeps the squares from overflowing or underflowing.
    rows /= (largest := np.abs(rows).max(axis=1, keepdims=True))
    # A second pass removes what round-off left of a mean far larger than the spread.
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= (norms := np.linalg.norm(rows, axis=1, keepdims=True))
    return Scaled(rows, means, (largest * norms)[:, 0])


def scaled_chunks(X: Floats, columns: Ints) -> Iterator[tuple[slice, Scaled]]:
    """The chosen columns, a few at a time, so that a wide X is never copied whole."""
    step = max(1, ENTRIES_AT_ONCE // len(X))
    for first in range(0, len(columns), step):
        part = columns[first : first + step]
        yield slice(first, first + len(part)), standardize(X[:, part])


def largest_inflation(gram: Floats) -> float:
    """The largest variance inflation factor of columns with these products; inf if dependent."""
    if not len(gram):
        return 1.0
    triangle, failed = lapack.dpotrf(gram)
    return np.inf if failed else float(lapack.dpotri(triangle)[0].diagonal().max())
