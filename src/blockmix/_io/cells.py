"""Text split into cells: which delimiter it uses, and each cell's text, number and line."""

import functools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from blockmix._chain.names import quoted
from blockmix._io import numerals
from blockmix._io.scanning import (
    BLANK,
    OTHER,
    PLAIN,
    PLAIN_WIDTH,
    WHOLE,
    Bytes,
    sort_cells,
    split_cells,
)
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError

ABSENT = -1
"""The index of a blank cell, standing in for those that a short row lacks."""

CHUNK = 2**16

_DELIMITERS = "\t;|, "
_SAMPLE = re.compile(rb"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+((?:[^\n]*+\n?){1,60})")
_LEADING_ERROR = re.compile(
    f"(\n *)({'|'.join(map(re.escape, numerals.SPREADSHEET_ERRORS))})".encode()
)
_CELLS_FOR_DECIMAL_MARK = 20_000
_CELLS_PER_GLANCE = 40
_BYTES_PER_CELL = 24


class Cells:
    """The cells of UTF-8 text, numbered row after row. Row r is `bounds[r]` to `bounds[r + 1]`."""

    def __init__(self, data: bytes, delimiter: str, point: str | None = None) -> None:
        self.data, self.delimiter, self._chosen_point = data, delimiter, point
        self._text = np.frombuffer(data, np.uint8)
        nothing = np.zeros(0, np.uint32)
        cells, rows = split_cells(self._text, ord(delimiter), nothing, nothing, nothing)
        if cells > CHUNK:
            require_memory(
                _BYTES_PER_CELL * cells,
                f"Reading {cells:,} cells",
                "Use a sparse .npz or a larger machine.",
            )
        self.starts, self.ends = np.zeros(cells + 1, np.uint32), np.zeros(cells + 1, np.uint32)
        self.bounds = np.zeros(rows + 1, np.uint32)
        split_cells(self._text, ord(delimiter), self.starts[:-1], self.ends[:-1], self.bounds)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def texts(self, cells: Ints) -> list[str]:
        """The text of `cells`, unquoted and trimmed."""
        spans = zip(self.starts[cells].tolist(), self.ends[cells].tolist(), strict=True)
        return [self.data[start:end].decode().replace('""', '"').strip() for start, end in spans]

    def row(self, row: int, most: int | None = None) -> list[str]:
        """The text of one row, or of its first `most` cells."""
        return self.texts(np.arange(int(self.bounds[row]), int(self.bounds[row + 1]))[:most])

    def line(self, cell: int) -> int:
        """The line of the file on which `cell` starts."""
        return self.data.count(b"\n", 0, int(self.starts[cell])) + 1

    def values(self, cells: Ints) -> tuple[Floats, Bytes]:
        """The number in each cell (0 if blank, NaN if unreadable), and its form."""
        values, forms = np.empty(len(cells)), np.empty(len(cells), np.uint8)
        for part in chunks(len(cells)):
            values[part], forms[part] = self._convert(cells[part])
        return values, forms

    def integers(self, cells: Ints) -> Ints | None:
        """The cells as integers, if each is written exactly as Python would print it."""
        numbers = np.empty(len(cells), np.int64)
        for part in chunks(len(cells)):
            forms, values, _ = self._sort(cells[part], None)
            if (forms != WHOLE).any():
                return None
            numbers[part] = values
        return numbers

    def refuse_number(self, cell: int, place: str, remedy: str) -> NoReturn:
        """Say why the cell at `place` gave no finite number."""
        [text] = self.texts(np.array([cell]))
        readings = numerals.readings(text)
        if len(set(readings.values())) == 2:
            raise InputError(
                f"{place}: {quoted(text)} is {readings['.']:g} with a decimal point and "
                f"{readings[',']:g} with a decimal comma. Pass --decimal point or --decimal "
                "comma, or save the numbers without thousands separators."
            )
        fault = f"{quoted(text)} is not a finite number" if text else "the cell is blank"
        raise InputError(f"{place}: {fault}. {remedy}")

    @functools.cached_property
    def point(self) -> str | None:
        """The decimal mark of the whole file, or None if its numbers do not settle it."""
        if self._chosen_point:
            return self._chosen_point
        commas = b"," in self.data and (self.delimiter != "," or b'"' in self.data)
        # Tabs may come from any spreadsheet; in a list, ids would pass for small counts.
        sheet = self.delimiter == "\t" and len(self) > (len(self.bounds) - 2) ** 2
        if not (commas or sheet or self.delimiter == ";"):
            return "."
        spread = np.linspace(0, len(self) - 1, min(len(self), _CELLS_FOR_DECIMAL_MARK))
        texts = set(self.texts(spread.round().astype(np.int64)))
        marks = numerals.decimal_marks(texts)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        if any("," in text and numerals.is_number(text) for text in texts):
            # Semicolons are what spreadsheets use where the comma is the decimal mark.
            return "," if self.delimiter == ";" else None
        # 1.250 beside 980 is more likely a thousand than a fraction.
        hundreds = any(len(text) == 3 and text.isdigit() for text in texts)
        return None if self.delimiter == ";" or (sheet and hundreds) else "."

    def _sort(self, cells: Ints, point: str | None) -> tuple[Bytes, Floats, Bytes]:
        # Made here: Numba turns Ctrl-C into a SystemError while it returns a tuple of arrays.
        forms, values = np.zeros(len(cells), np.uint8), np.zeros(len(cells))
        starts, ends = self.starts[cells], self.ends[cells]
        return (
            forms,
            values,
            sort_cells(self._text, starts, ends, ord(point or "\0"), forms, values),
        )

    def _convert(self, cells: Ints) -> tuple[Floats, Bytes]:
        forms, values, plain = self._sort(cells, self.point)
        try:
            with np.errstate(over="ignore"):
                values[forms == PLAIN] = plain.view(f"S{PLAIN_WIDTH}")[:, 0].astype(np.float64)
        except ValueError:
            forms[forms == PLAIN] = OTHER
        others = np.flatnonzero(forms == OTHER)
        texts = self.texts(cells[others])
        known = {text: numerals.value(text, self.point) if text else 0.0 for text in set(texts)}
        values[others] = [known[text] for text in texts]
        forms[others[[not text for text in texts]]] = BLANK
        return values, forms


def chunks(count: int) -> Iterator[slice]:
    """Slices short enough to keep temporary arrays small and Ctrl-C prompt."""
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))


def split(data: bytes, point: str | None = None) -> Cells:
    """Split text at the delimiter that gives its first rows the most regular shape."""
    if b"```" in data[:100]:
        data = re.sub(rb"(?m)^```\w*$", b"", data)  # Copied from a page with its code fence.
    if b"#" in data:
        data = _LEADING_ERROR.sub(rb'\1"\2"', b"\n" + data)[1:]  # A cell, and not a comment.
    if declared := re.match(rb'"?sep=([\t;|, ])"?[ \t;,]*\n', data):
        return Cells(b"\n" + data[declared.end() :], declared[1].decode(), point)
    opening = _SAMPLE.match(data)
    sample = opening[1] if opening else data
    trials = [Cells(sample, mark) for mark in _DELIMITERS if mark == " " or mark.encode() in sample]
    best = max(trials, key=_regularity)
    if _regularity(best)[0] < 0.5:
        return Cells(data, _single_column_delimiter(trials), point)
    return Cells(data, best.delimiter, point)


def _regularity(trial: Cells) -> tuple[float, bool]:
    """The share of rows that are split at all, less flaws; then whether the cells look clean."""
    rows = len(trial.bounds) - 1
    # Titles and headers are irregular by nature, so the later rows decide.
    body = range(rows // 2 if rows < 20 else 10, rows)
    widths = np.diff(trial.bounds)[body.start :].tolist()
    if not widths or max(widths) < 2:
        return 0.0, False
    glance = [trial.row(row, _CELLS_PER_GLANCE) for row in body]
    split_share = sum(width > 1 for width in widths) / len(widths)
    if trial.delimiter != " ":
        cells = (cell for row in range(rows) for cell in trial.row(row, _CELLS_PER_GLANCE))
        return split_share, not any(map(_holds_several_numbers, cells))
    numeric = [any(map(numerals.is_number, row)) for row in glance]
    regular = Counter(widths).most_common(1)[0][1] / len(widths)
    if len(glance) > 3 and len({row[0] for row in glance}) == 1 and numerals.is_word(glance[0][0]):
        return 0.0, False  # One column of names such as "state 1" and "state 2".
    if all(numeric):
        return split_share, True
    return split_share * regular if regular > 0.9 else 0.0, True


def _holds_several_numbers(cell: str) -> bool:
    """As "5 0" does when "0,5 0,5" is split at its commas."""
    words = cell.split(maxsplit=3)[:3]
    return len(words) > 1 and not numerals.is_number(cell) and all(map(numerals.is_number, words))


def _single_column_delimiter(trials: list[Cells]) -> str:
    """Keep whole lines together, unless they are numbers or most of them hold a delimiter."""
    spaced = trials[-1]
    last = len(spaced.bounds) - 2
    if last >= 0 and all(map(numerals.is_number, spaced.row(last, _CELLS_PER_GLANCE))):
        widest = max(trials, key=lambda trial: _regularity(trial)[0])
        return widest.delimiter if _regularity(widest)[0] else " "
    return "\t"
