"""The g-prior posterior over linear models, with the intercept integrated out.

With X and y centred, model m has the marginal likelihood

    log L(m) = -|m| log(1 + g) / 2 - (n - 1) / 2 * log(y'y - g / (1 + g) * y'P_m y),

up to a constant. Bit j of a model's index says whether it includes column j.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._chain.names import quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import hot
from blockmix._runtime.parallel import checkpoint

# A model is singular if its other columns leave less than this share of some column's variance
# unexplained. Samplers work from correlations, which cannot resolve much less.
SINGULAR = 1e-12
_STRETCH = 2**14


class Standardized(NamedTuple):
    """[X y] as centred columns of unit length, with what was subtracted and divided by."""

    columns: Floats
    means: Floats
    lengths: Floats


class _Path(NamedTuple):
    """The models from the empty one down to the current one, with a row for each size."""

    residuals: Floats  # Of each column, given the members.
    slopes: Floats  # Of each column, on the members.
    inflations: Floats  # The members' variance inflation factors.
    models: Ints
    upcoming: Ints  # The next column to try adding.


def check_regression(
    X: ArrayLike, y: ArrayLike, names: Sequence[Any] | None = None
) -> tuple[Floats, Floats]:
    """Return finite float copies of a design matrix and its response."""
    design = check_design(X, names)
    if np.shape(response := _as_array(y, "y")) != design.shape[:1]:
        raise InputError(
            "X must have a row for each value of y and at least one column; their shapes are "
            f"{design.shape} and {response.shape}."
        )
    response = _finite_column(response, "y")
    if len(response) < 3:
        raise InputError(f"A regression needs at least 3 rows, not {len(response)}.")
    if response.min() == response.max():
        raise InputError("y is constant, so the intercept already explains it.")
    for j in np.flatnonzero(design.min(axis=0) == design.max(axis=0)):
        raise InputError(
            f"{_title(j, names)} is constant, so the intercept already explains it. Drop it."
        )
    return design, response


def check_design(X: ArrayLike, names: Sequence[Any] | None = None) -> Floats:
    """Return a finite float copy of a matrix, or name the column at fault."""
    table = _as_array(X, "X")
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(
            "X must have a row for each observation and at least one column; its shape is "
            f"{table.shape}."
        )
    if names is not None and len(names) != table.shape[1]:
        raise InputError(f"X has {table.shape[1]} columns, but {len(names)} predictors are named.")
    if table.dtype.kind in "biuf" and np.isfinite(table).all():
        return np.array(table, np.float64, order="C")
    return np.column_stack([_finite_column(c, _title(j, names)) for j, c in enumerate(table.T)])


def _title(column: Any, names: Sequence[Any] | None) -> str:
    return f"Column {column if names is None else quoted(names[column])}"


def _as_array(values: ArrayLike, name: str) -> np.ndarray[Any, Any]:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from error


def _finite_column(column: np.ndarray[Any, Any], title: str) -> Floats:
    try:
        if column.dtype.kind in "cmM":
            raise TypeError(f"its type is {column.dtype}")
        values = column.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{title} must hold numbers only ({error}). Fill any gaps, code categories as 0/1 "
            "columns, or drop it."
        ) from error
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(f"{title} is {values[row]} in row {row}. Fill or drop that row.")
    return values


def standardize(X: Floats, y: Floats) -> Standardized:
    """Centre and scale; the posterior over models does not change."""
    columns = np.column_stack([X, y])
    means = columns.mean(axis=0)
    columns -= means
    # Scaling by the largest entry first keeps the squares from overflowing or underflowing.
    columns /= (largest := np.abs(columns).max(axis=0))
    # A second pass removes what round-off left of a mean far larger than the spread.
    columns -= columns.mean(axis=0)
    columns /= (norms := np.linalg.norm(columns, axis=0))
    return Standardized(columns, means, largest * norms)


def residual_shares(X: Floats, y: Floats) -> Floats:
    """1 - R^2 for each of the 2^d models; NaN where the model is singular."""
    return enumerate_models(standardize(X, y).columns, np.empty(0))[0]


def enumerate_models(columns: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """`residual_shares`, and the least-squares coefficients averaged over any `probabilities`."""
    d, triangle = columns.shape[1] - 1, np.linalg.qr(columns, mode="r")
    path = _Path(
        residuals=np.tile(np.transpose(triangle), (d + 1, 1, 1)).copy(),
        slopes=np.zeros((d + 1, d + 1, d)),
        inflations=np.zeros((d + 1, d)),
        models=np.zeros(d + 1, np.int64),
        upcoming=np.zeros(d + 1, np.int64),
    )
    shares, averages, size = np.full(2**d, np.nan), np.zeros(d), 0
    shares[0] = 1.0
    while size >= 0:
        checkpoint()
        size = _descend(path, size, len(columns) - 1, probabilities, shares, averages)
    return shares, averages


def log_likelihoods(shares: Floats, rows: int, g: float) -> Floats:
    """log L for each model, from `residual_shares`; -inf where the model is singular."""
    sizes = np.bitwise_count(np.arange(len(shares)))
    values = -sizes.astype(np.float64) * np.log1p(g) / 2 - (rows - 1) / 2 * np.log1p(g * shares)
    return np.where(np.isnan(shares), -np.inf, values)


@hot
def _descend(
    path: _Path, size: int, largest: int, probabilities: Floats, shares: Floats, averages: Floats
) -> int:
    """Gram-Schmidt down the tree of subsets, so that no model inherits another's round-off.

    It stops after a short stretch, and returns the size to resume from; -1 at the end.
    """
    residuals, slopes, inflations, models, upcoming = path
    d, length = len(averages), residuals.shape[2]
    for _ in range(_STRETCH):
        if size < 0:
            break
        j, below = upcoming[size], size + 1
        if j == d or size == largest:
            size -= 1
            continue
        upcoming[size] += 1
        square = 0.0
        for i in range(length):
            square += residuals[size, j, i] ** 2
        worst = inflations[below, size] = 1 / square
        for i in range(size):
            inflations[below, i] = inflations[size, i] + slopes[size, j, i] ** 2 / square
            worst = max(worst, inflations[below, i])
        if not worst * SINGULAR < 1:
            continue
        for later in range(j + 1, d + 1):
            slope = 0.0
            for i in range(length):
                slope += residuals[size, j, i] * residuals[size, later, i]
            slopes[below, later, size] = slope = slope / square
            for i in range(length):
                removed = slope * residuals[size, j, i]
                residuals[below, later, i] = residuals[size, later, i] - removed
            for i in range(size):
                slopes[below, later, i] = slopes[size, later, i] - slope * slopes[size, j, i]
        model = models[size] | (1 << j)
        models[below], upcoming[below], size = model, j + 1, below
        share = 0.0
        for i in range(length):
            share += residuals[size, d, i] ** 2
        shares[model] = share
        if len(probabilities):
            for i in range(size):
                averages[upcoming[i] - 1] += probabilities[model] * slopes[size, d, i]
    return size
