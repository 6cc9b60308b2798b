"""How far rounding may have moved each number, judged from the numbers themselves.

A matrix that was printed to four decimals shows it: no entry has a fifth. The evidence is the
same in a file, a DataFrame or an array, except that text can also show trailing zeros.
"""

import sys
from dataclasses import dataclass

import numpy as np

from blockmix._listed.chain.balance import TOLERANCE
from blockmix._runtime.arrays import Floats

OPEN = 0.998
"""Shrinks each interval, as 0.015 cannot become 0.02 in one place and 0.01 in another."""

# Someone who types 0.3 means 0.30, not anything from 0.25 to 0.35.
_DECIMALS = range(2, 13)
_DIGITS = range(3, 10)
# Beyond this, a tiny entry with a zero opposite was put there on purpose.
_MOST_DECIMALS_THAT_HIDE = 8
# Storage alone costs 6e-8; the rest allows for sums and quotients taken in single precision.
_SINGLE_PRECISION = 2e-6
_GLANCE = 256
# In a table of hundredths, 0.4900 is how people say that the 0.49 is exact.
_TYPED_DECIMALS, _TYPED_WIDTH = 2, 4


@dataclass(frozen=True)
class Precision:
    """The decimals, significant digits or single precision that every entry fits."""

    decimals: int | None
    digits: int | None
    single: bool

    def __bool__(self) -> bool:
        return bool(self.decimals or self.digits or self.single)

    def __str__(self) -> str:
        if self.decimals and not (self.digits and self.decimals > self.digits + 1):
            return f"{self.decimals} decimals"
        return f"{self.digits} significant digits" if self.digits else "single precision"

    @property
    def hidden(self) -> float:
        """The largest value that may have been printed as zero."""
        if self.decimals is None or self.decimals > _MOST_DECIMALS_THAT_HIDE:
            return 0.0
        return 0.5 * 10.0**-self.decimals

    def errors(self, values: Floats) -> Floats:
        """The most that each of the positive `values` can be off by."""
        errors = np.full(len(values), 0.5 * 10.0**-self.decimals if self.decimals else 0.0)
        if self.digits:
            errors = np.maximum(errors, 0.5 * _decades(values) * 10.0**-self.digits)
        errors += values * (_SINGLE_PRECISION if self.single else 1e-9)
        return errors


def precision_of(values: Floats, printed: int | None = None, row_error: float = 0.0) -> Precision:
    """The coarsest precision that all the positive `values` fit.

    `printed` is how many decimals a text shows, and `row_error` how far rows are from summing to 1.

    >>> str(precision_of(np.array([0.5, 0.333, 0.167])))
    '3 decimals'
    >>> bool(precision_of(np.array([0.5, 1 / 3, 1 / 6])))
    False
    """
    with np.errstate(all="ignore"):
        decimals = _fewest_places(values, _DECIMALS)
        digits = _fewest_places(values / _decades(values), _DIGITS)
        single = bool(np.array_equal(values.astype(np.float32), values))
    if decimals == _TYPED_DECIMALS and printed and decimals < printed <= _TYPED_WIDTH:
        decimals, digits = printed, None
    # Arithmetic in double precision hides a single-precision origin, except from the row sums.
    single |= not digits and TOLERANCE < row_error <= _SINGLE_PRECISION
    # Single precision prints as seven to nine digits, of which the last mean nothing.
    return Precision(decimals, digits, single or (digits or 0) >= 7)


def _decades(values: Floats) -> Floats:
    """The power of ten above each value: 0.100 may have been 0.1004, but 1.00 was at most 1."""
    exponents = np.floor(np.log10(values)) + (values != 1)
    return np.asarray(10.0 ** np.minimum(exponents, sys.float_info.max_10_exp))


def _fewest_places(values: Floats, choices: range) -> int | None:
    def fit(some: Floats, places: int) -> bool:
        return bool((np.abs(some.round(places) - some) <= 1e-15 * some).all())

    return next((n for n in choices if fit(values[:_GLANCE], n) and fit(values, n)), None)
