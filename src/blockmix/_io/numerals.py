"""Numbers from text. Arrow reads the plain ones, but not 25%, 1/4, 1,234.5, 1 234,5 and 2.5D-1."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np

from blockmix._listed.chain import arrow
from blockmix._runtime.arrays import Floats

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
# "None" is left out: it is a common name for a state, such as no rain or no symptoms.
GAP_MARKS = frozenset({"na", "n/a", "<na>", "nan", "null", *map(str.lower, SPREADSHEET_ERRORS)})

_LONGEST = 400
_FULL_WIDTH = {ord(mark) + 0xFEE0: ord(mark) for mark in "0123456789.,%+-/"}
_SPELLINGS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | _FULL_WIDTH
_NUMBER = re.compile(r"([+-]?)([0-9.,][0-9.,' ]*?)(?:[eEdD]([+-]?[0-9]{1,4}))? ?(%?)")
_FRACTION = re.compile(r"([+-]?[0-9]{1,18}) ?/ ?([1-9][0-9]{0,17})")
_FIXED = re.compile(r"[0-9]*[.,]([0-9]+) ?(%?)")
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,18})([.,]0{1,2}|\.0+|(\.[0-9]{1,30})?[eE]\+[0-9]{2})?")
_DIGITS = {
    point: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{point}][0-9]*)?"
    )
    for point, group in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number.

    >>> readings("12,5 %")
    {',': 0.125}
    >>> readings("1,250")
    {'.': 1250.0, ',': 1.25}
    >>> readings("6+")
    {}
    """
    text = text.translate(_SPELLINGS).strip() if len(text) <= _LONGEST else ""
    if fraction := _FRACTION.fullmatch(text):
        return dict.fromkeys(".,", int(fraction[1]) / int(fraction[2]))
    parts = _NUMBER.fullmatch(text)
    if not parts or not parts[2].strip(".,"):
        return {}
    sign, digits, exponent, percent = parts.groups()
    power = int(exponent or 0) - 2 * bool(percent)
    return {
        point: float(f"{sign}{re.sub(f'[^0-9{point}]', '', digits).replace(',', '.')}e{power}")
        for point, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return (text.isascii() and text.isdigit()) or bool(readings(text))


def is_word(text: str) -> bool:
    """Whether `text` is something other than a number, a blank or a missing value."""
    return bool(text) and text.lower() not in GAP_MARKS and not is_number(text)


def value(text: str, point: str | None) -> float:
    """The number in `text`; NaN if there is none, or if it depends on an unknown `point`."""
    values = readings(text)
    if point in values:
        return values[point]
    distinct = set(values.values())
    return distinct.pop() if len(distinct) == 1 else math.nan


def values(texts: arrow.Array, point: str | None) -> Floats:
    """The `value` of each of many `texts`."""
    if point == ".":
        with suppress(ValueError):
            return arrow.to_numpy(arrow.cast(texts, "double"))
    mark = f"[{point}]?" if point else ""
    plain = arrow.match_substring_regex(texts, rf"^-?\d*{mark}\d+([eE][+-]?\d+)?$")
    pointed = arrow.replace_substring(arrow.filter(texts, plain), ",", ".")
    others = arrow.dictionary_encode(arrow.filter(texts, arrow.invert(plain)))
    known = np.array([value(text, point) for text in others.dictionary.to_pylist()])
    numbers, plain = np.empty(len(texts)), arrow.to_numpy(plain)
    numbers[plain] = arrow.to_numpy(arrow.cast(pointed, "double"))
    numbers[~plain] = known[arrow.to_numpy(others.indices)]
    return numbers


def fixed_decimals(texts: Iterable[str]) -> int | None:
    """The decimals that all the numbers show, trailing zeros included, a bare 0 or 1 aside.

    >>> fixed_decimals(["0.9700", "3.00%", "0"]), fixed_decimals(["0.5", "0.25"])
    (4, None)
    """
    matches = (_FIXED.fullmatch(text) for text in texts if text not in ("", "0", "1"))
    counts = {len(match[1]) + 2 * len(match[2]) if match else None for match in matches}
    return counts.pop() if len(counts) == 1 else None


def whole_name(text: str) -> int | None:
    """The whole number that a state's name spells, as 7, 7.0 or 7e+00 do and 007 does not."""
    spelt = _WHOLE.fullmatch(text.translate(_SPELLINGS))
    number = Decimal(spelt[0].replace(",", ".") if spelt else "0.5")
    return int(number) if abs(number) < 2**63 and number == int(number) else None
