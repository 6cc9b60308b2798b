"""The checks of a table and its response: gaps, constant columns and factors' levels."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import one_of
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.regression.data.coding import Coding
from blockmix._targets.regression.data.columns import (
    Columns,
    as_array,
    columns_of,
    gaps_and_infinities,
)
from blockmix._targets.regression.data.faults import Fault, level_fault, refuse, title
from blockmix._targets.regression.data.response import response_of
from blockmix._targets.regression.interface import FAMILIES

_LIKE_GAPS = ("?", ".", "N/A", "n/a", "NaN", "nan")


class Design(NamedTuple):
    """A finite design matrix with no constant column, its response, and how it was coded."""

    X: Floats
    y: Floats
    coding: Coding
    family: str
    event: Any  # What a binomial response of 1 stands for.


def design_of(
    X: Any, y: Any, names: Sequence[Any] | None, factors: Any, missing: str, family: str
) -> Design:
    """Check a table and its response, refusing every unusable column at once."""
    dropping = one_of("missing", missing, ("refuse", "drop")) == "drop"
    columns = columns_of(X, names, factors)
    family = one_of("family", family, FAMILIES)
    response, event, faults = response_of(y, columns.values.shape, family, dropping)
    indexes: list[Any] = [getattr(table, "index", None) for table in (X, y)]
    if all(hasattr(index, "equals") for index in indexes) and not indexes[0].equals(indexes[1]):
        raise InputError(
            "X and y have different indexes, so their rows may not match. Align them, or pass "
            "y.to_numpy() to match them by position."
        )
    faults += [*columns.faults, *gaps_and_infinities(columns, dropping)]
    refuse(faults + _excess_levels(columns))
    if dropping:
        columns, response = _complete_rows(columns, response)
        refuse(_excess_levels(columns))
    _check_response(response)
    coding = _coding(columns)
    return Design(coding.matrix(columns.values), response, coding, family, event)


def numeric_design(X: Any, y: Any) -> tuple[Floats, Floats]:
    """The same for a caller that takes only numbers, and no constant column."""
    columns = columns_of(as_array(X, "X"))
    response, _, faults = response_of(y, columns.values.shape, "gaussian", False)
    for fault in (*faults, *columns.faults, *gaps_and_infinities(columns)):
        raise InputError(f"{fault.detail} Give a finite number in every row.")
    for j in columns.levels:
        raise InputError(f"Column {j} holds text. Code categories as 0/1 columns, or drop it.")
    _check_response(response)
    for j in np.flatnonzero(np.ptp(columns.values, axis=0) == 0).tolist():
        raise InputError(f"Column {j} is constant, so the intercept already explains it. Drop it.")
    return columns.values, response


def _check_response(y: Floats) -> None:
    if len(y) < 3:
        raise InputError(f"A regression needs at least 3 rows, not {len(y)}.")
    if y.min() == y.max():
        raise InputError("y is constant, so the intercept already explains it.")


def _excess_levels(columns: Columns) -> list[Fault]:
    rows = len(columns.values)
    faults = (level_fault(columns.names[j], levels, rows) for j, levels in columns.levels.items())
    return [fault for fault in faults if fault]


def _complete_rows(columns: Columns, y: Floats) -> tuple[Columns, Floats]:
    """The rows with no gap, and the levels that they still have."""
    gaps = np.isnan(columns.values)
    kept = ~(gaps.any(axis=1) | np.isnan(y))
    if kept.all():
        return columns, y
    counts = gaps.sum(axis=0)
    worst = [columns.names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
    places = ["the response"] * bool(np.isnan(y).any()) + [listed(worst)] * bool(worst)
    loss = f"{np.count_nonzero(~kept):,} of {len(y):,} rows"
    if kept.sum() < 3:
        raise InputError(
            f"{loss} have gaps, in {' and '.join(places)}, and a regression needs at least 3 "
            "complete rows. Fill the gaps, or drop the columns that have most."
        )
    warn(f"Dropped {loss} for their missing values, in {' and '.join(places)}.")
    values, levels = columns.values[kept], {}
    for j, old in columns.levels.items():
        left, values[:, j] = np.unique(values[:, j].astype(np.int64), return_inverse=True)
        levels[j] = tuple(old[code] for code in left)
    return Columns(columns.names, values, levels), y[kept]


def _coding(columns: Columns) -> Coding:
    varies = columns.values.min(axis=0) < columns.values.max(axis=0)
    constant = [columns.names[j] for j in np.flatnonzero(~varies)]
    if constant:
        subject = f"Columns {listed(constant)} are" if constant[1:] else f"{title(constant[0])} is"
        if not varies.any():
            raise InputError(f"{subject} constant, so no predictor is left. Add one that varies.")
        warn(
            f"{subject} constant, which the intercept already covers. A constant column is in no "
            "model, and its inclusion probability is 0."
        )
    levels = {j: found for j, found in columns.levels.items() if varies[j]}
    for j, found in levels.items():
        _warn_of_spellings(columns.names[j], found)
    return Coding(columns.names, levels, np.flatnonzero(varies))


def _warn_of_spellings(name: Any, levels: tuple[Any, ...]) -> None:
    if marks := [level for level in levels if level in _LIKE_GAPS]:
        warn(
            f"{title(name)} has the level {listed(marks)}, which counts as a category. If it marks "
            "a missing value, leave those cells empty."
        )
    seen: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        bare = " ".join(unicodedata.normalize("NFKC", level).split()).rstrip(".,;")
        # Case matters in short codes, such as the genotypes Aa and AA.
        if (first := seen.setdefault(bare.casefold() if bare[2:] else bare, level)) != level:
            warn(
                f"{title(name)} has the levels {quoted(first)} and {quoted(level)}, which count "
                "as different. If they are the same, spell them alike."
            )
            return
