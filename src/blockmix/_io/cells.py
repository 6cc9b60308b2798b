"""Text as cells, which Arrow trims and converts to numbers as they are asked for.

Its CSV reader, like pandas's, wants rows of one length, which titles, comments and runs are not.
"""

import functools
import io
import re
from array import array
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from blockmix._io import numerals
from blockmix._listed.chain import arrow
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError

_AT_ONCE = 2**16
_CELLS_FOR_DECIMAL_MARK = 20_000
_ERRORS = "|".join(map(re.escape, numerals.SPREADSHEET_ERRORS))
# A lone # before a comma or semicolon heads a column of row numbers.
_COMMENT = rf"\n *(?!{_ERRORS}|[#%][,;|])[#%]".encode()
_LATE_COMMENT = rb"#(?<= #)(?!\S)"


class Cells:
    """The cells of UTF-8 text. Line r, from 0, has `lengths[r]` of them, from `bounds[r]` on.

    A space as `delimiter` stands for any run of spaces and tabs. A comment cuts its line short.
    The last cell is a blank on no line, and stands in for those that a short row lacks.
    """

    def __init__(self, data: bytes, delimiter: str, point: str | None = None) -> None:
        self.delimiter, self._chosen_point = delimiter, point
        self.formulas: dict[int, str] = {}  # The cells of a workbook that were never calculated.
        if len(data) > 2**26:
            size = 2 * len(data) + 24 * (data.count(delimiter.encode()) + data.count(b"\n"))
            require_memory(size, "Reading the text", "Use a sparse .npz or a larger machine.")
        data += b"\n" if data and not data.endswith(b"\n") else b""
        # Text has no zero bytes, so these can stand for what must not end a cell inside quotes.
        self._codes = {"\n": "\0n", "\t": "\0t", delimiter: "\0d"} if b'"' in data else {}
        data = _escaped(data, delimiter, self._codes) if self._codes else data
        self.data = data = _single_spaced(data) if delimiter == " " else data
        self._ascii = data.isascii()
        self._padded = any(mark.encode() in data for mark in ' \t"' if mark != delimiter)
        self._offsets, self.bounds = _split(data, delimiter)
        self._raw = arrow.from_numpy(self._offsets, data)  # Each with the delimiter that ends it.
        self.filled = np.concatenate([self._filled(part) for part in _parts(len(self._raw))])
        self.lengths = np.diff(self.bounds)
        comments = np.searchsorted(self._offsets, list(_comments(data, delimiter)), "right") - 1
        lines = np.searchsorted(self.bounds, comments, "right") - 1
        np.minimum.at(self.lengths, lines, comments - self.bounds[lines])

    def row(
        self, line: int, start: int = 0, stop: int | None = None, *, commented: bool = False
    ) -> list[str]:
        """The text of one line's cells, or of a slice of them, even if they are `commented` out."""
        raw = self._raw[self.bounds[line] : self.bounds[line + 1]]
        raw = (raw if commented else raw[: self.lengths[line]])[start:stop]
        return list(self._texts(raw).to_pylist())

    def glance(self, cells: Ints) -> list[str]:
        """The text of `cells`, to tell how they are laid out."""
        return list(self._texts(arrow.take(self._raw, arrow.from_numpy(cells))).to_pylist())

    def source(self, line: int) -> bytes:
        """The text of one line, with any comment."""
        return self.data[self._offsets[self.bounds[line]] : self._offsets[self.bounds[line + 1]]]

    def filled_lines(self) -> Ints:
        """The lines that have something in them."""
        filled = self.filled[self.bounds[:-1]]
        if not filled.all():
            filled = np.logical_or.reduceat(self.filled, self.bounds)[:-1]
        return np.flatnonzero(filled & (self.lengths > 0)).astype(self.bounds.dtype)

    def line(self, cell: int) -> int:
        """The line of the file, from 1, on which `cell` starts."""
        breaks = self.data.count(b"\0n", 0, self._offsets[cell])
        return int(np.searchsorted(self.bounds, cell, "right")) + breaks

    def at_byte(self, byte: int) -> tuple[int, bytes]:
        """The cell that holds a byte of `data`, or -1 in a comment; and its text before that."""
        cell = int(np.searchsorted(self._offsets, byte, "right")) - 1
        line = np.searchsorted(self.bounds, cell, "right") - 1
        commented = cell - self.bounds[line] >= self.lengths[line]
        return -1 if commented else cell, self.data[self._offsets[cell] : byte]

    def distinct(self, cells: Ints) -> tuple[arrow.Array, Ints]:
        """The different texts in `cells`, and each cell's position among them."""
        # Trimming comes second, since there is then far less of it to do.
        raw = arrow.dictionary_encode(self._take(cells))
        texts = arrow.dictionary_encode(self._texts(raw.dictionary))
        return texts.dictionary, arrow.to_numpy(texts.indices)[arrow.to_numpy(raw.indices)]

    def text(self, cells: Ints) -> list[str]:
        """The text of `cells`, trimmed; "" for a blank."""
        return list(self._texts(self._take(cells)).to_pylist())

    def values(self, cells: Ints) -> tuple[Floats, NDArray[np.bool_]]:
        """The number in each cell, with NaN where there is none; and which cells are blank."""
        values, filled = np.full(len(cells), np.nan), self.filled[cells]
        for part in _parts(len(cells)):
            texts = self._texts(self._take(cells[part][filled[part]]))
            values[part][filled[part]] = numerals.values(texts, self.point)
        return values, ~filled

    @functools.cached_property
    def point(self) -> str | None:
        """The decimal mark of the whole file, or None if its numbers do not settle it."""
        commas = (b"\0d" if self.delimiter == "," else b",") in self.data
        # Tabs may come from any spreadsheet; in a list, ids would pass for small counts.
        sheet = self.delimiter == "\t" and self.lengths.sum() >= (len(self.filled_lines()) - 1) ** 2
        if self._chosen_point or not (commas or sheet or self.delimiter == ";"):
            return self._chosen_point or "."
        last = int(self.bounds[-1]) - 1
        spread = np.linspace(0, last, min(last + 1, _CELLS_FOR_DECIMAL_MARK), dtype=np.int64)
        lines = np.searchsorted(self.bounds, spread, "right") - 1
        texts = set(self.glance(spread[spread - self.bounds[lines] < self.lengths[lines]]))
        readings = [numerals.readings(text) for text in texts if "," in text or "." in text]
        if marks := {mark for values in readings if len(values) == 1 for mark in values}:
            return marks.pop() if len(marks) == 1 else None
        if any("," in text and numerals.is_number(text) for text in texts):
            # Semicolons are what spreadsheets use where the comma is the decimal mark.
            return "," if self.delimiter == ";" else None
        # 1.250 beside 980 is more likely a thousand than a fraction.
        hundreds = any(len(text) == 3 and text.isdigit() for text in texts)
        return None if self.delimiter == ";" or (sheet and hundreds) else "."

    def _take(self, cells: Ints) -> arrow.Array:
        """Untrimmed `cells`, which are about to be used as numbers or names."""
        if self.formulas and (needed := np.isin(cells, list(self.formulas))).any():
            cell = int(cells[needed][0])
            raise InputError(
                f"Line {self.line(cell):,}: {quoted(self.formulas[cell])} is not a finite number "
                "or a name, but a formula that was never calculated. Open the workbook in a "
                "spreadsheet program, recalculate it and save it."
            )
        return arrow.take(self._raw, arrow.from_numpy(cells))

    def _filled(self, part: slice) -> NDArray[np.bool_]:
        if self._ascii and not self._padded:  # There is only the delimiter to trim.
            return arrow.to_numpy(arrow.binary_length(self._raw[part])) > 1
        texts = self._trimmed(self._raw[part])
        quotes = 2 * arrow.to_numpy(arrow.starts_with(texts, '""')) if self._codes else 0
        return arrow.to_numpy(arrow.binary_length(texts)) > quotes

    def _trimmed(self, raw: arrow.Array) -> arrow.Array:
        texts = arrow.ascii_trim(raw, " \t\n\v\f" + self.delimiter)
        return texts if self._ascii else arrow.utf8_trim_whitespace(texts)

    def _texts(self, raw: arrow.Array) -> arrow.Array:
        texts = self._trimmed(raw)
        if not self._codes or not (opened := arrow.starts_with(texts, '"')).true_count:
            return texts
        enclosed = arrow.and_(opened, arrow.ends_with(texts, '"'))
        texts = arrow.if_else(enclosed, arrow.utf8_slice_codeunits(texts, 1, -1), texts)
        for character, code in (self._codes | {'"': '""'}).items():
            texts = arrow.replace_substring(texts, code, character)
        return arrow.utf8_trim_whitespace(texts)


def _parts(count: int) -> Iterator[slice]:
    """Slices so short that no second copy of the text is ever held."""
    return (slice(start, start + _AT_ONCE) for start in range(0, count, _AT_ONCE))


def _single_spaced(data: bytes) -> bytes:
    """One space between cells, and none at either end of a line."""
    data = data.replace(b"\t", b" ")
    if b"  " in data:  # A regular expression would double the time that reading takes.
        text, kept = np.frombuffer(data, np.uint8), io.BytesIO()
        for part in _parts(len(text)):
            before = np.append(text[part.start - 1], text[part][:-1])
            kept.write(text[part][(text[part] != ord(" ")) | (before != ord(" "))])
        data = kept.getvalue()
    return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _split(data: bytes, delimiter: str) -> tuple[Ints, Ints]:
    """The first byte of each cell, and the first cell of each line."""
    text = np.frombuffer(data, np.uint8)
    offsets, opens_line = array("q", [0]), bytearray([True])  # These grow without a copy.
    for part in _parts(len(text)):
        ends = np.flatnonzero((text[part] == ord(delimiter)) | (text[part] == ord("\n")))
        offsets.frombytes((ends + np.int64(part.start + 1)).tobytes())
        opens_line.extend(text[part][ends] == ord("\n"))
    offsets.append(len(text))
    bounds = np.flatnonzero(np.frombuffer(opens_line, bool))
    return np.asarray(offsets), bounds.astype(np.int32 if len(text) < 2**30 else np.int64)


def _comments(data: bytes, delimiter: str) -> Iterator[int]:
    """Where comments start. They are mostly at the top, so the search ends with the last."""
    last = max(data.rfind(b"#"), data.rfind(b"%"), 0)
    top = b"\n" + memoryview(data)[: data.find(b"\n", last) + 1]
    for pattern in [_COMMENT, _LATE_COMMENT] if delimiter == " " else [_COMMENT]:
        yield from (comment.end() - 2 for comment in re.finditer(pattern, top))


def _escaped(data: bytes, delimiter: str, codes: dict[str, str]) -> bytes:
    """Rewrite the quoted cells that hold more than plain text, which are usually few."""
    ends = rb"\n\t" + re.escape(delimiter.encode())
    opening = rb'"(?<![^ %b]")(?![^"%b]*+(?<! )"(?!"))' % (ends, ends)
    table = str.maketrans(codes)
    return re.sub(
        opening + rb'(?:[^"]++|"")*+"(?= *(?:[%b]|\Z))' % ends,
        lambda cell: cell[0].decode().translate(table).encode(),
        data,
    )
