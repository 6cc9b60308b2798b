"""Marks with two meanings: # and % start comments but also names, and " is also a ditto mark."""

import re

import numpy as np

from blockmix._io.cells import Cells
from blockmix._io.numerals import is_number
from blockmix._runtime.errors import InputError, warn

_ROWS_COMPARED = 50
_DITTOS = ('""""', '-""-', '-"-', "''", "\u3003", "\u201c", "\u201d", "\u201e", "\u2033")


def settled(cells: Cells, *, literal: bool = False) -> Cells:
    """The same `cells`, with the rows that only looked like comments. Ditto marks are refused.

    With `literal`, as for the files that we write, a well-formed cell may hold any name.
    """
    _refuse_dittos(cells, literal)
    comments, lines = np.flatnonzero(cells.lengths == 0).tolist(), cells.filled_lines()
    if comments and len(lines):
        signed = (line for line in comments if line < lines[0] and may_be_header(cells, line))
        _restore_rows(cells, comments, next(signed, int(lines[0])), cells.row(lines[-1]))
        _restore_header(cells, comments)
    return cells


def lacks_header(rows: list[list[str]]) -> bool:
    """Whether the first of `rows` is data: it has a number above one, or a repeat."""
    first, *others = rows
    pairs = (pair for row in others for pair in zip(first, row, strict=False))
    return any((a and a == b) or (is_number(a) and is_number(b)) for a, b in pairs)


def may_be_header(cells: Cells, comment: int) -> bool:
    """Whether a line that looks like a comment starts as "% moisture" and "# of plants" do."""
    start = cells.row(comment, stop=1, commented=True)[0]
    return cells.delimiter != " " and bool(re.match(r"%[^%]|# ?of ", start))


def _numbers(row: list[str]) -> list[bool]:
    return list(map(is_number, row))


def _restore_rows(cells: Cells, comments: list[int], first: int, last_row: list[str]) -> None:
    """Among names, #1 is a name. Any other comment that is shaped like a row gets a warning."""
    if is_number(last_row[0]):
        return
    numbers, doubtful = _numbers(last_row)[1:], []
    widths = np.diff(cells.bounds)
    for line in (line for line in comments if widths[line] == len(last_row)):
        name, *rest = cells.row(line, commented=True)
        alike = any(numbers) and _numbers(rest) == numbers
        if re.fullmatch(r"#\d+", name) and (line > first or alike):
            cells.lengths[line] = widths[line]
        elif (alike and name[1:]) or (line > first and re.match(r"[#%]\w", name)):
            doubtful.append(line)
    if doubtful:
        more = f", as were {len(doubtful) - 1:,} more like it" * (len(doubtful) > 1)
        warn(
            f"Line {cells.line(cells.bounds[doubtful[0]]):,} was skipped as a comment, though it "
            f"is shaped like a row{more}. If it starts with a name, put that in double quotes."
        )


def _restore_header(cells: Cells, comments: list[int]) -> None:
    lines = cells.filled_lines()[:_ROWS_COMPARED]
    rows = list(map(cells.row, lines))
    width = len(rows[-1])
    titles = next((at for at, row in enumerate(rows) if sum(map(bool, row)) > width / 2), 0)
    above = max((line for line in comments if line < lines[titles]), default=None)
    if above is None or not may_be_header(cells, above):
        return
    names = cells.row(above, commented=True)
    # Prose has a space after its commas, where the rows may have none.
    spaced = [f"{cells.delimiter} ".encode() in cells.source(at) for at in (above, lines[titles])]
    if len(names) == width > 1 and spaced[0] <= spaced[1] and lacks_header(rows[titles:]):
        cells.lengths[above] = width


def _refuse_dittos(cells: Cells, literal: bool) -> None:
    marks = () if literal else _DITTOS
    dittos = [cell for mark in marks for cell, _ in _whole_cells(cells, mark, b'"?')]
    # Two bare marks pass for a quoted cell that starts and ends with a delimiter or a line end.
    for cell, text in _whole_cells(cells, '"', rb'(?: *\0[dn](?:[^"\n]*\0[dn])? *")?'):
        line = int(np.searchsorted(cells.bounds, cell, "right")) - 1
        if text == b'"' or b"\0n" in text or cells.lengths[line] < cells.lengths[line - 1]:
            dittos.append(cell)
    if dittos:
        raise InputError(
            f"Line {cells.line(min(dittos)):,} has a ditto mark, or a stray quotation mark, in "
            "place of a value. Write the value out in every row."
        )
    if not literal and (words := _whole_cells(cells, "ditto", b'"?')):
        warn(
            f"Line {cells.line(words[0][0]):,}: 'ditto' was read as a name. If it stands for the "
            "value above, write that out in every row."
        )


def _whole_cells(cells: Cells, mark: str, rest: bytes) -> list[tuple[int, bytes]]:
    """The cells, with their text, that hold only `mark` and then a match of `rest`."""
    ends, start = rb"\n" + re.escape(cells.delimiter.encode()), re.escape(mark.encode())
    quote = b"" if mark == '"' else b'"'  # Any other mark may stand in quotes.
    opens = rb"(?<![^ %b%b]%b)" % (ends, quote, start)  # After the mark, where it is far quicker.
    found = []
    for match in re.finditer(rb"%b%b%b(?= *[%b])" % (start, opens, rest, ends), cells.data):
        cell, before = cells.at_byte(match.start())
        if cell >= 0 and before.strip() in (b"", quote):
            found.append((cell, match[0]))
    return found
