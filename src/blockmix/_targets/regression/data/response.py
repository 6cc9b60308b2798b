"""The response as numbers, and whether it suits its family."""

from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.data.columns import as_array, columns_of, gaps_and_infinities
from blockmix._targets.regression.data.faults import BINOMIAL_HINT, Fault, title


def response_of(
    y: Any, shape: tuple[int, ...], family: str, dropping: bool
) -> tuple[Floats, Any, list[Fault]]:
    """The values, with NaN for a gap; the *event*, which a binomial 1 stands for; and any faults.

    The event is the later of the two values: in a pandas categorical's order, or else in that of
    numbers or of the alphabet.
    """
    cells = as_array(y, "y")
    if cells.shape != shape[:1]:
        raise InputError(
            f"X must have a row for each value of y; their shapes are {shape} and {cells.shape}."
        )
    column = columns_of(cells[:, None], ["y"])
    values, words = column.values[:, 0], column.levels.get(0, ())
    if column.faults or (words and family != "binomial"):
        hint = BINOMIAL_HINT * (len(words) == 2)
        return values, None, [Fault("response", "y", f"y must hold numbers only.{hint}")]
    faults = [
        Fault("response", "y", fault.detail.replace(title("y"), "y"))
        for fault in gaps_and_infinities(column, dropping)
    ]
    if faults and np.isnan(values).any() and not dropping:
        faults = [faults[0]._replace(kind="response gap")]
    known = np.isfinite(values)
    if family == "poisson" and len(odd := values[known & (values != abs(values.round()))]):
        raise InputError(
            f"A Poisson response must hold counts (0, 1, 2 and so on), not {odd[0]:.15g}. Give the "
            'counts themselves, or pass family="gaussian".'
        )
    if family != "binomial" or faults:
        return values, None, faults
    codes, firsts = np.unique(values[known], return_index=True)
    outcomes = cells[known][firsts].tolist()
    outcomes = [int(v) if isinstance(v, float) and v.is_integer() else v for v in outcomes]
    if len(outcomes) > 2:
        raise InputError(
            f"A binomial response must take two values, but this one takes {len(outcomes):,}: "
            f"{listed(outcomes)}. Merge them into two, with a row for each trial, or choose "
            "another family."
        )
    if not outcomes:
        return values, None, faults
    event = outcomes[-1]
    if (order := getattr(getattr(y, "dtype", None), "categories", None)) is not None:
        event = max(outcomes, key=order.get_loc)
    elif words:
        event = max(outcomes, key=lambda word: str(word).casefold())
    return np.where(known, values == codes[outcomes.index(event)], np.nan), event, faults
