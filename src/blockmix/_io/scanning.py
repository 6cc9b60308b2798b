"""The two compiled passes over text: finding cells, and picking out the plain numbers.

Cells are offsets into the text, at 8 bytes each. The `csv` module's strings take several times
the memory and time, and `numpy.loadtxt` stops at the first name, blank or ragged row.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled, inlined

Bytes: TypeAlias = NDArray[np.uint8]
Offsets: TypeAlias = NDArray[np.uint32]

BLANK, WHOLE, PLAIN, OTHER = range(4)
"""Forms of a cell: empty; an integer as Python prints it; a bare decimal; anything else."""

PLAIN_WIDTH = 32

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _PERCENT = b'\t\n "#%'
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _SMALL_E, _CAPITAL_E = b"+-.09eE"
_EXACT_DIGITS = 15


@inlined
def _is_padding(byte: int, delimiter: int) -> bool:
    return byte == _SPACE or (byte == _TAB and delimiter != _TAB)


@inlined
def _ends_cell(byte: int, delimiter: int) -> bool:
    return byte in (_NEWLINE, delimiter) or (byte == _TAB and delimiter == _SPACE)


@compiled
def split_cells(
    text: Bytes, delimiter: int, starts: Offsets, ends: Offsets, bounds: Offsets
) -> tuple[int, int]:
    """Count the cells and rows, and record as many as the arrays hold.

    Row r has the cells from `bounds[r]` to `bounds[r + 1]`. Comments and rows of blanks are left
    out. A space as `delimiter` stands for any run of spaces and tabs.
    """
    size, at, cells, rows = len(text), 0, 0, 0
    while at < size:
        count, filled = 0, False
        while True:
            while at < size and _is_padding(text[at], delimiter):
                at += 1
            here = text[at] if at < size else _NEWLINE
            after = text[at + 1] if at + 1 < size else _NEWLINE
            if count == 0:
                # A lone # before a comma or semicolon heads a column of row numbers.
                comment = here in (_HASH, _PERCENT) and (after != delimiter or after <= _SPACE)
            else:
                comment = delimiter == _SPACE and here == _HASH and after <= _SPACE
            if comment or (delimiter == _SPACE and here == _NEWLINE):
                while at < size and text[at] != _NEWLINE:
                    at += 1
                break

            start, end = at, -1
            if here == _QUOTE:
                close = at + 1
                while close < size:
                    if text[close] == _QUOTE:
                        if close + 1 == size or text[close + 1] != _QUOTE:
                            break
                        close += 1
                    close += 1
                past = close + 1
                while past < size and delimiter != _SPACE and _is_padding(text[past], delimiter):
                    past += 1
                if past == size or (past < size and _ends_cell(text[past], delimiter)):
                    start, end, at = start + 1, close, past
            if end < 0:
                while at < size and not _ends_cell(text[at], delimiter):
                    at += 1
                end = at
                while end > start and _is_padding(text[end - 1], delimiter):
                    end -= 1
            if cells + count < len(starts):
                starts[cells + count], ends[cells + count] = start, end
            count += 1
            filled |= end > start
            if at == size or text[at] == _NEWLINE:
                break
            at += 1
        at += 1
        if filled:
            cells += count
            rows += 1
            if rows < len(bounds):
                bounds[rows] = cells
    return cells, rows


@compiled
def sort_cells(
    text: Bytes, starts: Offsets, ends: Offsets, point: int, forms: Bytes, values: Floats
) -> Bytes:
    """Fill in each cell's form and the WHOLE values; return the PLAIN cells as fixed-width text."""
    plain = np.zeros((len(starts), PLAIN_WIDTH), np.uint8)
    found = 0
    for cell in range(len(starts)):
        start, end = np.int64(starts[cell]), np.int64(ends[cell])
        if start == end:
            continue
        first = start + (text[start] == _MINUS)
        form = WHOLE if 0 < end - first <= _EXACT_DIGITS else PLAIN
        if form == WHOLE and text[first] == _ZERO and end - start > 1:
            form = PLAIN
        number = 0.0
        for at in range(first, end):
            byte = text[at]
            if _ZERO <= byte <= _NINE:
                number = 10 * number + (byte - _ZERO)
            elif byte in (point, _SMALL_E, _CAPITAL_E, _PLUS, _MINUS):
                form = PLAIN
            else:
                form = OTHER
                break
        if end - start > PLAIN_WIDTH:
            form = OTHER
        forms[cell] = form
        if form == WHOLE:
            values[cell] = number if first == start else -number
        elif form == PLAIN:
            for at in range(start, end):
                plain[found, at - start] = _POINT if text[at] == point else text[at]
            found += 1
    return plain[:found]
