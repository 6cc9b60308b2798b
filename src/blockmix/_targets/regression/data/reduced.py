"""A regression laid out for computing: standardised, with the terms that are always in removed.

Every column, and y, is centred and scaled to unit length, and then replaced by its residual on the
columns that are always in. Any model leaves the same residual as before, so the samplers and the
enumeration see only the optional terms, which they number from 0.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import require_memory
from blockmix._runtime.jit import fused
from blockmix._runtime.lanes import dot, padded, short_loops
from blockmix._targets.regression.data.standardized import (
    SINGULAR,
    largest_inflation,
    scaled_chunks,
    standardize,
)
from blockmix._targets.regression.interface import Regression
from blockmix._targets.regression.posterior.evidence import GPrior, g_prior
from blockmix._targets.regression.posterior.prior import model_prior

# All products of columns are stored if the columns are this few, or this few for each row.
STORED_COLUMNS, _MAX_STORED_PER_ROW = 5000, 4
_MAX_INVERTED_COLUMNS = 1000


# Numba need not check an unsigned index for a minus sign, and in sums it widens to int64.
Indices: TypeAlias = NDArray[np.uint32]


class Reduced(NamedTuple):
    """The optional terms. A model with j of them has the log prior probability
    ``by_size[j] + by_term[its terms].sum()``, up to a constant."""

    columns: Floats  # One in each row, padded with zeros.
    gram: Floats  # Their products with each other, padded; no rows if worked out on demand.
    squares: Floats  # Their products with themselves,
    with_y: Floats  # and with y.
    starts: Indices  # Term t owns the columns starts[t]:starts[t + 1].
    by_size: Floats
    by_term: Floats
    unexplained: float  # y'y
    forced: int  # How many columns are always in.
    largest: int  # The most optional columns that a model can have.
    regular: bool  # Known to have no singular model.
    prior: GPrior


_TABLE, _FLOATS, _INTS = np.zeros((1, 1)), np.zeros(1), np.zeros(1, np.uint32)
# Its fields have the types that compiled code expects.
EXAMPLE = Reduced(
    _TABLE, _TABLE, _FLOATS, _FLOATS, _INTS, _FLOATS, _FLOATS, 1.0, 0, 0, True, g_prior(1, 3)
)


class BackTransform(NamedTuple):
    """What leads back from a `Reduced` to the user's columns and units."""

    response: Floats  # The residual of y.
    optional: np.ndarray  # Which of the user's columns are optional.
    units: Floats  # The length of y over that of each of the user's columns, once centred.
    slopes: Floats  # Of each optional column, and last of y, on those that are always in.

    def coefficients(self, shrunk: Floats, shrinkage: float) -> Floats:
        """All posterior means, from the optional columns' and from the mean shrinkage."""
        means = np.empty(len(self.optional))
        means[self.optional] = shrunk
        means[~self.optional] = shrinkage * self.slopes[-1] - shrunk @ self.slopes[:-1]
        return means * self.units


def reduce(regression: Regression) -> tuple[Reduced, BackTransform]:
    """It makes one copy of X, and needs little other memory."""
    sizes = np.diff(regression.starts)
    optional = np.repeat(~regression.always, sizes)
    rows, count, forced = len(regression.y), int(optional.sum()), int((~optional).sum())
    stored = count <= max(STORED_COLUMNS, _MAX_STORED_PER_ROW * rows)
    require_memory(
        8.0 * count * (rows + stored * count),
        f"A working copy of {count:,} columns",
        "Screen out some predictors first.",
    )
    with one_blas_thread():
        columns, back = _residuals(regression, optional)
        gram = columns @ columns.T if stored else np.zeros((0, 0))
        # If the model of all columns is well short of singular, so is each smaller one.
        regular = count <= _MAX_INVERTED_COLUMNS and count + forced < rows
        regular = regular and 2 * SINGULAR * largest_inflation(gram[:count, :count]) < 1
        with_y = columns[:, :rows] @ back.response
    by_size, by_term = model_prior(regression)
    data = Reduced(
        columns=columns,
        gram=gram,
        squares=np.einsum("ij,ij->i", columns, columns),
        with_y=with_y,
        starts=np.concatenate([[0], np.cumsum(sizes[~regression.always])]).astype(np.uint32),
        by_size=by_size,
        by_term=by_term,
        unexplained=float(back.response @ back.response),
        forced=forced,
        largest=min(count, rows - 1 - forced),
        regular=regular,
        prior=g_prior(regression.g, rows),
    )
    return data, back


def _residuals(regression: Regression, optional: np.ndarray) -> tuple[Floats, BackTransform]:
    """The optional columns, followed by zero ones up to whole lanes."""
    X, rows, chosen = regression.X, len(regression.y), np.flatnonzero(optional)
    lengths = np.empty(len(optional))
    forced, _, lengths[~optional] = standardize(X[:, ~optional])
    basis, triangle = np.linalg.qr(forced.T)
    slopes = np.zeros((len(chosen) + 1, len(forced)))

    def residuals(vectors: Floats, where: slice) -> Floats:
        if len(forced):
            loadings = vectors @ basis
            vectors -= loadings @ basis.T
            slopes[where] = solve_triangular(triangle, loadings.T).T
        return vectors

    columns = np.zeros((padded(len(chosen)), padded(rows)))
    for part, chunk in scaled_chunks(X, chosen):
        columns[part, :rows], lengths[chosen[part]] = residuals(chunk.vectors, part), chunk.lengths
    y = standardize(regression.y[:, None])
    [response] = residuals(y.vectors, slice(-1, None))
    return columns, BackTransform(response, optional, y.lengths / lengths, slopes)


@fused
def product(data: Reduced, i: int, j: int) -> float:
    """The product of two columns."""
    short_loops()
    if len(data.gram):
        return float(data.gram[i, j])
    return dot(data.columns, i, data.columns, j, data.columns.shape[1])


def products(data: Reduced, first: Ints, second: Ints | slice) -> Floats:
    """The products of each of the `first` columns with each of the `second`."""
    table: Floats = (
        data.gram[first][:, second]
        if len(data.gram)
        else data.columns[first] @ data.columns[second].T
    )
    return table


def widths(data: Reduced) -> Ints:
    """How many columns each term has."""
    return np.diff(data.starts).astype(np.int64)


def owners(data: Reduced) -> Ints:
    """The term of each column."""
    return np.repeat(np.arange(len(data.by_term)), widths(data))
