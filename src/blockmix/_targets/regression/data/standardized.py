"""Standardised columns, and when a model of them counts as singular."""

from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats

# A model is singular if its other columns leave less than this share of some column's variance
# unexplained. Samplers work from correlations, which cannot resolve much less.
SINGULAR = 1e-12


class Standardized(NamedTuple):
    """[X y] as centred columns of unit length, with what was subtracted and divided by."""

    columns: Floats
    means: Floats
    lengths: Floats


def standardize(X: Floats, y: Floats) -> Standardized:
    """Centre and scale; the posterior over models does not change."""
    columns = np.column_stack([X, y])
    means = columns.mean(axis=0)
    return Standardized(columns, means, standardize_rows(columns.T))


def standardize_rows(rows: Floats) -> Floats:
    """Centre each row and scale it to unit length, in place. Return the centred lengths."""
    rows -= rows.mean(axis=1, keepdims=True)
    # Scaling by the largest entry first keeps the squares from overflowing or underflowing.
    rows /= (largest := np.abs(rows).max(axis=1, keepdims=True))
    # A second pass removes what round-off left of a mean far larger than the spread.
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= (norms := np.linalg.norm(rows, axis=1, keepdims=True))
    lengths: Floats = (largest * norms)[:, 0]
    return lengths
