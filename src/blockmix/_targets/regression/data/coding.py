"""How a table becomes a design matrix, for the fit and again for prediction.

A factor with L levels becomes L - 1 columns of 0 and 1, one for each level but the first, which is
the *baseline*. A constant column is left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.data.columns import (
    Columns,
    Levels,
    as_array,
    columns_of,
    gaps_and_infinities,
)
from blockmix._targets.regression.data.faults import title

_CHUNK_COLUMNS = 4096


@dataclass(frozen=True)
class Coding:
    """How a table's columns become terms. `live` lists those that do: all but the constant ones.

    Users see a coefficient for every column, or for every level after a factor's baseline.
    """

    names: tuple[Any, ...]
    levels: Levels
    live: Ints

    def widths(self) -> Ints:
        """How many coefficients each column has."""
        widths = np.ones(len(self.names), np.int64)
        widths[list(self.levels)] = [len(levels) - 1 for levels in self.levels.values()]
        return widths

    def starts(self) -> Ints:
        """Where each term starts in the design matrix, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.widths()[self.live])])

    def coefficient_names(self) -> tuple[Any, ...]:
        """A column's name, or for a factor such names as ``site[north]``."""
        found: list[Any] = []
        for j, name in enumerate(self.names):
            found += [f"{name}[{v}]" for v in self.levels[j][1:]] if j in self.levels else [name]
        return tuple(found)

    def by_column(self, by_term: Floats, constant: float = 0.0) -> Floats:
        """An array over the terms, with an entry put in for each constant column."""
        values = np.full(len(self.names), constant, np.float64)
        values[self.live] = by_term
        return values

    def by_coefficient(self, by_design_column: Floats) -> Floats:
        """An array over the design matrix's columns, with 0 put in for each constant column."""
        live = self.live_coefficients()
        values = np.zeros(len(live))
        values[live] = by_design_column
        return values

    def live_coefficients(self) -> NDArray[np.bool_]:
        """Which coefficients have a column in the design matrix."""
        return np.repeat(self.by_column(np.ones(len(self.live))) > 0, self.widths())

    def matrix(self, values: Floats) -> Floats:
        """The design matrix. It is `values` itself where nothing has to change."""
        if not self.levels and len(self.live) == len(self.names):
            return values
        starts = self.starts()
        require_memory(8.0 * len(values) * starts[-1], "The design matrix", "Merge some levels.")
        matrix = np.empty((len(values), starts[-1]))
        for first in range(0, len(self.live), _CHUNK_COLUMNS):
            part = slice(first, first + _CHUNK_COLUMNS)
            matrix[:, starts[:-1][part]] = values[:, self.live[part]]
        for j, levels in self.levels.items():
            start = starts[np.searchsorted(self.live, j)]
            matrix[:, start : start + len(levels) - 1] = values[:, [j]] == np.arange(1, len(levels))
        return matrix

    def new_rows(self, X: Any) -> Floats:
        """The design matrix of a table like the fitted one, or of one row of it."""
        factors = [self.names[j] for j in self.levels]
        columns = columns_of(self._aligned(X), self.names, factors)
        used = {self.names[j] for j in self.live.tolist()}
        faults = [f for f in (*columns.faults, *gaps_and_infinities(columns)) if f.name in used]
        problems = [fault.detail for fault in faults]
        values = columns.values.copy() if columns.levels else columns.values
        for j, found in columns.levels.items():
            if self.names[j] not in used or np.isnan(values[:, j]).any():
                continue
            # A numeric column may come back as a pandas categorical.
            meant: dict[Any, float] = {
                level: code for code, level in enumerate(self.levels.get(j, ()))
            } or {level: level for level in found if isinstance(level, int | float)}
            if unknown := [level for level in found if level not in meant]:
                had = f"the levels {listed(self.levels[j])}" if j in self.levels else "numbers"
                problems.append(
                    f"{title(self.names[j])} holds {listed(unknown)}, but the fit had only {had}."
                )
            else:
                values[:, j] = np.array([meant[v] for v in found])[values[:, j].astype(np.int64)]
        if problems:
            more = f" {len(problems) - 20:,} more columns are at fault." * (len(problems) > 20)
            raise InputError(f"{' '.join(problems[:20])}{more} Correct or leave out those rows.")
        return self.matrix(values)

    def _aligned(self, X: Any) -> Any:
        """A table with the fit's columns in order: by name where both sides have names."""
        if isinstance(X, Columns):
            return X
        is_row = isinstance(X, Mapping) or (hasattr(X, "iloc") and X.ndim == 1)
        labels = X.keys() if is_row else getattr(X, "columns", None)
        named = isinstance(X, Mapping) or self.names != tuple(range(len(self.names)))
        if labels is not None and named:
            present = set(labels)
            if absent := [name for name in self.names if name not in present]:
                raise InputError(f"X lacks the columns {listed(absent)}, which the fit used.")
            X = [X[name] for name in self.names] if isinstance(X, Mapping) else X[list(self.names)]
        if hasattr(X, "columns"):
            return X
        array = as_array(X, "X")
        return array[None] if array.ndim == 1 else array.T if is_row else array
