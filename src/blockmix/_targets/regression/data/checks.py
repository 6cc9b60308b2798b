"""Checks of a regression that is given as plain arrays of numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError


def check_regression(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Return finite float copies of a design matrix and its response."""
    design = _check_design(X)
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
        raise InputError(f"Column {j} is constant, so the intercept already explains it. Drop it.")
    return design, response


def _check_design(X: ArrayLike) -> Floats:
    """Return a finite float copy of a matrix, or name the column at fault."""
    table = _as_array(X, "X")
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(
            "X must have a row for each observation and at least one column; its shape is "
            f"{table.shape}."
        )
    if table.dtype.kind in "biuf" and np.isfinite(table).all():
        return np.array(table, np.float64, order="C")
    return np.column_stack([_finite_column(c, f"Column {j}") for j, c in enumerate(table.T)])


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
