"""Text as cells, which Arrow holds, trims and converts to numbers.

Its CSV reader, like pandas's, wants rows of one length, which titles, comments and runs are not.
"""

import functools
import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from blockmix._chain import arrow
from blockmix._chain.names import quoted
from blockmix._io import numerals
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError

_CELLS_FOR_DECIMAL_MARK = 20_000
_ERRORS = "|".join(map(re.escape, numerals.SPREADSHEET_ERRORS))
# A lone # before a comma or semicolon heads a column of row numbers.
_COMMENT = rf"\n *(?!{_ERRORS}|[#%][,;|])[#%][^\n]*".encode()
_LATE_COMMENT = rb"#(?<=[ \t]#)(?!\S)[^\n]*"


class Cells:
    """The cells of UTF-8 text. Line r, from 0, has those from `bounds[r]` to `bounds[r + 1]`.

    A space as `delimiter` stands for any run of spaces and tabs. Comments count as blank lines.
    The last cell is a blank on no line, and stands in for those that a short row lacks.
    """

    def __init__(self, data: bytes, delimiter: str, point: str | None = None) -> None:
        self.delimiter, self._chosen_point = delimiter, point
        self.formulas: dict[int, str] = {}  # The cells of a workbook that were never calculated.
        mark = delimiter.encode()
        if len(data) > 2**26:
            size = 4 * len(data) + 24 * (data.count(mark) + data.count(b"\n"))
            require_memory(size, "Reading the text", "Use a sparse .npz or a larger machine.")
        # Text has no zero bytes, so these can stand for what must not end a cell inside quotes.
        self._codes = {"\n": "\0n", "\t": "\0t", delimiter: "\0d"} if b'"' in data else {}
        data += b"\n" if data and not data.endswith(b"\n") else b""
        self.data = _escaped(data, mark, self._codes) if self._codes else data
        self._texts, self.bounds = _split(self.data, mark)
        lengths = arrow.to_numpy(arrow.binary_length(self._texts))
        self.filled = lengths > 0
        if b'""' in data:
            self.filled &= (lengths > 2) | ~arrow.to_numpy(arrow.starts_with(self._texts, '""'))

    def row(self, line: int, start: int = 0, stop: int | None = None) -> list[str]:
        """The text of one line's cells, or of a slice of them."""
        texts = self._texts[self.bounds[line] : self.bounds[line + 1]][start:stop]
        return list(self._unquoted(texts).to_pylist())

    def glance(self, cells: Ints) -> list[str]:
        """The text of `cells`, to tell how they are laid out."""
        return list(self._unquoted(arrow.take(self._texts, arrow.from_numpy(cells))).to_pylist())

    def filled_lines(self) -> Ints:
        """The lines that have something in them."""
        if self.filled[self.bounds[:-1]].all():
            return np.arange(len(self.bounds) - 1)
        return np.flatnonzero(np.logical_or.reduceat(self.filled, self.bounds))

    def line(self, cell: int) -> int:
        """The line of the file, from 1, on which `cell` starts."""
        breaks = arrow.to_numpy(arrow.count_substring(self._texts[:cell], "\0n")).sum()
        return int(np.searchsorted(self.bounds, cell, "right") + breaks)

    def take(self, cells: Ints) -> arrow.Array:
        """The text of `cells`, which are about to be used as numbers or names."""
        if self.formulas and (needed := np.isin(cells, list(self.formulas))).any():
            cell = int(cells[needed][0])
            raise InputError(
                f"Line {self.line(cell):,}: {quoted(self.formulas[cell])} is not a finite number "
                "or a name, but a formula that was never calculated. Open the workbook in a "
                "spreadsheet program, recalculate it and save it."
            )
        return self._unquoted(arrow.take(self._texts, arrow.from_numpy(cells)))

    def values(self, cells: Ints) -> tuple[Floats, NDArray[np.bool_]]:
        """The number in each cell, with NaN where there is none; and which cells are blank."""
        values, filled = np.full(len(cells), np.nan), self.filled[cells]
        texts = self.take(cells[filled])
        if self.point == ".":
            with suppress(ValueError):
                values[filled] = arrow.to_numpy(arrow.cast(texts, "double"))
                return values, ~filled
        mark = f"[{self.point}]?" if self.point else ""
        plain = arrow.match_substring_regex(texts, rf"^-?\d*{mark}\d+([eE][+-]?\d+)?$")
        numbers = arrow.cast(
            arrow.replace_substring(arrow.filter(texts, plain), ",", "."), "double"
        )
        others = arrow.dictionary_encode(arrow.filter(texts, arrow.invert(plain)))
        known = [numerals.value(text, self.point) for text in others.dictionary.to_pylist()]
        places, plain = np.flatnonzero(filled), arrow.to_numpy(plain)
        values[places[plain]] = arrow.to_numpy(numbers)
        values[places[~plain]] = np.array(known)[arrow.to_numpy(others.indices)]
        return values, ~filled

    @functools.cached_property
    def point(self) -> str | None:
        """The decimal mark of the whole file, or None if its numbers do not settle it."""
        count = len(self._texts)
        commas = (b"\0d" if self.delimiter == "," else b",") in self.data
        # Tabs may come from any spreadsheet; in a list, ids would pass for small counts.
        sheet = self.delimiter == "\t" and count > (len(self.filled_lines()) - 1) ** 2
        if self._chosen_point or not (commas or sheet or self.delimiter == ";"):
            return self._chosen_point or "."
        spread = np.linspace(0, count - 1, min(count, _CELLS_FOR_DECIMAL_MARK), dtype=np.int64)
        texts = set(self.glance(spread))
        readings = [numerals.readings(text) for text in texts if "," in text or "." in text]
        if marks := {mark for values in readings if len(values) == 1 for mark in values}:
            return marks.pop() if len(marks) == 1 else None
        if any("," in text and numerals.is_number(text) for text in texts):
            # Semicolons are what spreadsheets use where the comma is the decimal mark.
            return "," if self.delimiter == ";" else None
        # 1.250 beside 980 is more likely a thousand than a fraction.
        hundreds = any(len(text) == 3 and text.isdigit() for text in texts)
        return None if self.delimiter == ";" or (sheet and hundreds) else "."

    def _unquoted(self, texts: arrow.Array) -> arrow.Array:
        if not self._codes or not (opened := arrow.starts_with(texts, '"')).true_count:
            return texts
        enclosed = arrow.and_(opened, arrow.ends_with(texts, '"'))
        texts = arrow.if_else(enclosed, arrow.utf8_slice_codeunits(texts, 1, -1), texts)
        for character, code in (self._codes | {'"': '""'}).items():
            texts = arrow.replace_substring(texts, code, character)
        return arrow.utf8_trim_whitespace(texts)


def _split(data: bytes, delimiter: bytes) -> tuple[arrow.Array, Ints]:
    """The trimmed cells, and the first of each line."""
    if (last := max(data.rfind(b"#"), data.rfind(b"%"))) >= 0:
        end = data.index(b"\n", last) + 1  # Comments are mostly at the top, so spare the rest.
        top = re.sub(_COMMENT, b"\n", b"\n" + data[:end])[1:]
        top = re.sub(_LATE_COMMENT, b"", top) if delimiter == b" " else top
        data = top + memoryview(data)[end:]
    text, padded = np.frombuffer(data, np.uint8), b" " in data or b"\t" in data
    if delimiter == b" " and padded:
        lines = np.r_[0, np.flatnonzero(text == ord("\n")) + 1, len(data)]
        rows = arrow.ascii_split_whitespace(
            arrow.ascii_trim_whitespace(arrow.from_numpy(lines, data))
        )
        return rows.values, arrow.to_numpy(rows.offsets)[:-1]
    # This takes a third of the time that Arrow's `split_pattern` does.
    ends = np.flatnonzero((text == ord("\n")) | (text == ord(delimiter)))
    bounds = np.r_[0, np.flatnonzero(text[ends] == ord("\n")) + 1]
    data = data.translate(None, b"\n" + delimiter)
    ends -= np.arange(len(ends), dtype=np.uint32)
    texts = arrow.from_numpy(np.r_[0, ends, len(data)], data)
    return arrow.utf8_trim_whitespace(texts) if padded or not data.isascii() else texts, bounds


def _escaped(data: bytes, delimiter: bytes, codes: dict[str, str]) -> bytes:
    """Rewrite the quoted cells that hold more than plain text, which are usually few."""
    ends = rb"\n\t" + re.escape(delimiter)
    opening = rb'"(?<![^ %b]")(?![^"%b]*+(?<! )"(?!"))' % (ends, ends)
    table = str.maketrans(codes)
    return re.sub(
        opening + rb'(?:[^"]++|"")*+"(?= *(?:[%b]|\Z))' % ends,
        lambda cell: cell[0].decode().translate(table).encode(),
        data,
    )
