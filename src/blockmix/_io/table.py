"""The table inside a text file or workbook, without its titles, comments and empty margins."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NoReturn, Self

import numpy as np

from blockmix._io import headings
from blockmix._io.cells import Cells
from blockmix._io.dialects import split
from blockmix._io.marks import lacks_header
from blockmix._io.numerals import is_number, is_word, readings
from blockmix._io.source import PathLike, decoded, load, naming, refusing, zip_members
from blockmix._io.workbook import read_sheet
from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import one_of
from blockmix._runtime.errors import InputError, warn

DECIMAL_MARKS = {"point": ".", "comma": ","}
GLANCE = 50
"""How many rows or columns are looked at to tell how a table is laid out."""

_MOST_TITLES = 30


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells. A column is given by its position; `find` turns a name into one."""

    cells: Cells
    lines: Ints
    """The line of `cells` that holds each row."""
    width: int
    margin: int = 0
    """How many cells of each line come before the first column."""
    columns: list[str] = field(default_factory=list)
    """The header's names, with "" for a column that has none. Empty if there is no header."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def firsts(self) -> Ints:
        """The first cell of each row."""
        return np.asarray(self.cells.bounds[self.lines] + self.margin)

    @cached_property
    def lengths(self) -> Ints:
        """How many cells each row has. Those that it lacks count as blank."""
        return np.asarray(self.cells.lengths[self.lines] - self.margin).clip(0, self.width)

    def find(self, name: str) -> int:
        """The position of the column called `name`, whatever its case and any # or % before it."""
        for fold in (str, str.casefold, lambda text: text.casefold().lstrip("#% ")):
            places = [at for at, own in enumerate(self.columns) if fold(own) == fold(name.strip())]
            if places:
                return self._only(places)
        raise InputError(
            f"There is no column {quoted(name)}. The columns are {listed(self.columns)}."
        )

    def require_own_names(self, *used: int | None) -> None:
        """Refuse if a column that is `used` has the name of one that is not."""
        for column in (at for at in used if at is not None and self.columns and self.columns[at]):
            twins = [at for at, name in enumerate(self.columns) if name == self.columns[column]]
            self._only([column, *set(twins).difference(used)])

    def _only(self, places: list[int]) -> int:
        if len(places) > 1:
            name = quoted(self.columns[places[0]])
            raise InputError(f"Several columns are named {name}. Rename all but one.")
        return places[0]

    def at(self, column: int) -> Ints:
        """The cells of one column."""
        return np.where(column < self.lengths, self.firsts + column, self.cells.bounds[-1])

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """The row, column and number of every cell, row after row."""
        rows = np.repeat(np.arange(len(self)), self.lengths)
        columns = np.arange(len(rows)) - (np.cumsum(self.lengths) - self.lengths)[rows]
        return rows, columns, self.firsts[rows] + columns

    def row(self, row: int, most: int | None = None) -> list[str]:
        """The text of the cells that one row has, or of its first `most`."""
        stop = self.margin + min(most or self.width, self.width)
        return self.cells.row(self.lines[row], self.margin, stop)

    def glance(self, column: int) -> list[str]:
        """The text at the top of one column."""
        return self.cells.glance(self.rows(0, GLANCE).at(column))

    def text(self, column: int) -> list[str]:
        """The text of one column, trimmed; "" for a blank."""
        return self.cells.text(self.at(column))

    def values(self, column: int) -> Floats:
        """One column as numbers, with NaN for a cell that is blank or is no number."""
        return self.cells.values(self.at(column))[0]

    def numbers(self, column: int, remedy: str = "Correct the cell, or remove its row.") -> Floats:
        """One column as finite numbers. Any other cell is refused by its line and text."""
        values = self.values(column)
        if not np.isfinite(values).all():
            self.refuse(int(np.isfinite(values).argmin()), column, remedy)
        return values

    def refuse(self, row: int, column: int, remedy: str) -> NoReturn:
        """Say why a cell gave no finite number."""
        text = self.rows(row).glance(column)[0]
        fault = f"{quoted(text)} is not a finite number" if text else "the cell is blank"
        if len(set((values := readings(text)).values())) == 2:
            fault = f"{quoted(text)} is {values['.']:g} with a decimal point and {values[',']:g} "
            fault += "with a decimal comma"
            remedy = "Pass --decimal point or --decimal comma, or save no thousands separators."
        raise InputError(f"{self.place(row, column)}: {fault}. {remedy}")

    def line(self, row: int) -> int:
        """The line of the file, or the row of the sheet, that holds `row`."""
        return self.cells.line(self.cells.bounds[self.lines[row]])

    def place(self, row: int, column: int) -> str:
        """A cell's position as messages give it."""
        return f"Line {self.line(row):,}, {self.column_title(column)}"

    def column_title(self, column: int) -> str:
        """A column as messages give it: by name, or else counting from 1."""
        name = self.columns[column] if self.columns else ""
        return f"column {quoted(name) if name else column + 1}"

    def rows(self, start: int, stop: int | None = None) -> Self:
        """The same table with only some of its rows."""
        return replace(self, lines=self.lines[start:stop])

    def without_first_column(self) -> Self:
        """The same table from its second column on."""
        return replace(self, margin=self.margin + 1, width=self.width - 1, columns=self.columns[1:])

    def headed(self) -> Self:
        """The rows below the first, which becomes the header."""
        names, body = self.cells.text(self.rows(0, 1).entries()[2]), self.rows(1)
        if len(body) == 0:
            raise InputError(f"Line {self.line(0):,} is a header with no rows below it. Add them.")
        if len(names) == self.width - 1 and (body.lengths == self.width).all():
            names.insert(0, "")  # R writes no heading above the row names.
        return replace(body, columns=names + [""] * (self.width - len(names)))

    def skipped(self) -> dict[int, bytes]:
        """The blank lines and comments below the first row, by their line in `cells`."""
        skipped = np.ones(len(self.cells.lengths), bool)
        skipped[: self.lines[0]] = skipped[self.lines] = False
        return {line: self.cells.source(line).strip() for line in np.flatnonzero(skipped).tolist()}

    def commented_header(self) -> list[str]:
        """The names in a comment just above the table, as `numpy.savetxt` writes a header."""
        above = filter(bytes.strip, map(self.cells.source, reversed(range(self.lines[0]))))
        comment = re.match(rb" *[#%][#% ]*(.+)", next(above, b""))
        names = Cells(comment[1], self.cells.delimiter).row(0) if comment else []
        return names if len(names) == self.width else []


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dataset: str | None = None,
) -> Table:
    """Read a table whose first row names its columns. The options are those of `read_chain`."""
    with naming(path):
        table = find_table(read_cells(load(path), encoding, decimal, dataset))
        rows = [table.row(row, GLANCE) for row in range(min(len(table), GLANCE))]
        first = table.row(0)
        numbered = first == [str(at) for at in range(table.width)]
        only_numbers = all(map(is_number, first))
        names = table.commented_header()
        if names and not numbered and (only_numbers or lacks_header(rows)):
            return replace(table, columns=names)
        if numbered or not only_numbers:
            return within_header(table.headed())
        raise InputError(
            f"Line {table.line(0):,} holds only numbers, so the table has no header. "
            "Add a first line that names the columns."
        )


def read_cells(
    data: bytes, encoding: str | None, decimal: str | None, dataset: str | None
) -> Cells:
    """The cells of text or of a workbook."""
    if zip_members(data) is not None:
        return read_sheet(data, dataset, decimal_mark(decimal))
    data = refusing(decoded(data, encoding))  # Under the same name, to free the original.
    return split(data, decimal_mark(decimal))


def decimal_mark(decimal: str | None) -> str | None:
    """The character that the `decimal` option names."""
    return None if decimal is None else DECIMAL_MARKS[one_of("decimal", decimal, DECIMAL_MARKS)]


def find_table(cells: Cells) -> Table:
    """The rows and columns of `cells` that belong to the table, its header included."""
    table = Table(cells, cells.filled_lines(), int(cells.lengths.max(initial=0)))
    if len(table) == 0:
        raise InputError("The file is empty, apart from any comments and blank lines.")
    table = _without_notes(table.rows(_count_titles(table)))
    margin, width = 0, int(table.lengths.max())
    if width > 1 and not all(cells.filled[table.at(side)].any() for side in (0, width - 1)):
        _, columns, numbers = table.entries()
        used = columns[cells.filled[numbers]]
        margin, width = int(used.min()), int(np.ptp(used)) + 1
    return replace(table, margin=margin, width=width)


def within_header(table: Table) -> Table:
    """Refuse the odd row that is longer than the header: its cells may have shifted."""
    if table.columns and not table.columns[-1] and (table.lengths < table.width).any():
        row = int(table.cells.filled[table.at(table.width - 1)].argmax())
        raise InputError(
            f"Line {table.line(row):,} has more cells than the header. "
            "Put quotes around any cell that contains the delimiter."
        )
    return table


def _used(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _count_titles(table: Table) -> int:
    """How many rows at the top have words in them and do not fit the rows further down."""
    rows = [table.row(row, _MOST_TITLES) for row in range(min(len(table), 2 * _MOST_TITLES))]
    body = rows[len(rows) // 2 :]
    seen = {cell for row in body for cell in row}
    body = [row for row in body if sum(map(bool, row)) > 1] or body
    narrowest, widest = min(map(_used, body)), max(map(_used, body))
    numeric = all(any(map(is_number, row)) for row in body)
    familiar = f"state|{headings.SOURCE}|{headings.TARGET}"
    for index, (row, following) in enumerate(pairwise(rows[: _MOST_TITLES + 1])):
        used, filled, words = _used(row), sum(map(bool, row)), set(filter(is_word, following))
        above_header = (
            len(words) >= max(min(2, widest), _used(following) / 2)
            and not any(map(is_number, following))
            and not (filled == widest and headings.columns_meaning(row, familiar))
        )
        odd = (
            (filled == 1 and widest > 1 and not (used == widest and not row[0]))
            or used < narrowest - 1
            or (used < widest - 1 and not any(map(is_number, row)))
            or (table.cells.delimiter == " " and used > widest and is_word(row[0]))
            or (numeric and above_header)
        )
        # A run may have any length, and a name of its own.
        named = used > 2 and is_word(body[0][0])
        run = index < len(rows) // 2 and seen.issuperset(row[named:])
        if run or not odd or not any(map(is_word, row)):
            return index
    return min(len(table) - 1, _MOST_TITLES)


def _without_notes(table: Table) -> Table:
    """Drop lines of prose under a table of several columns, such as its source."""
    stop = len(table)
    while stop > max(2, len(table) - _MOST_TITLES):
        filled = [cell for cell in table.row(stop - 1, GLANCE) if cell]
        if len(filled) != 1 or len(filled[0].split()) < 2 or not is_word(filled[0]):
            break
        stop -= 1
    if stop == len(table) or _used(table.row(stop - 1, GLANCE)) < 2:
        return table
    note = "".join(table.row(stop))
    warn(f"Line {table.line(stop):,}, {quoted(note)}, was taken for a note below the table.")
    return table.rows(0, stop)
