"""The table inside a text file or workbook, without its titles, comments and empty margins."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from blockmix._chain.names import listed, quoted
from blockmix._io import headings
from blockmix._io.cells import ABSENT, Cells, split
from blockmix._io.numerals import fixed_decimals, is_number, is_word
from blockmix._io.scanning import BLANK, Offsets
from blockmix._io.source import PathLike, as_utf8, load, naming, zip_members
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import one_of
from blockmix._runtime.errors import InputError, warn

DECIMAL_MARKS = {"point": ".", "comma": ","}

_MOST_TITLES = 30
_GLANCE = 30
_FAMILIAR = "|".join(("state", headings.SOURCE, headings.TARGET))


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells. A column is given by its position; `find` turns a name into one."""

    cells: Cells
    firsts: Offsets
    """The first cell of each row."""
    lengths: Offsets
    """How many cells each row has. Those that it lacks count as blank."""
    width: int
    columns: list[str] = field(default_factory=list)
    """The header's names, with "" for a column that has none. Empty if there is no header."""

    def __len__(self) -> int:
        return len(self.firsts)

    def find(self, name: str) -> int:
        """The position of the column called `name`, whatever its case."""
        for fold in (str, str.casefold):
            places = [at for at, own in enumerate(self.columns) if fold(own) == fold(name.strip())]
            if len(places) == 1:
                return places[0]
            if places:
                raise InputError(f"Several columns are named {quoted(name)}. Rename all but one.")
        raise InputError(
            f"There is no column {quoted(name)}. The columns are {listed(self.columns)}."
        )

    def at(self, column: int) -> Ints:
        """The cells of one column."""
        cells = self.firsts.astype(np.int64)
        cells += column
        cells[self.lengths <= column] = ABSENT
        return cells

    def row(self, row: int, most: int | None = None) -> list[str]:
        """The text of the cells that one row has, or of its first `most`."""
        length = min(int(self.lengths[row]), most or self.width, self.width)
        return self.cells.texts(np.arange(length) + int(self.firsts[row]))

    def text(self, column: int) -> list[str]:
        """The text of one column, trimmed; "" for a blank."""
        return self.cells.texts(self.at(column))

    def values(self, column: int) -> Floats:
        """One column as numbers, with NaN for a cell that is blank or is no number."""
        values, forms = self.cells.values(self.at(column))
        values[forms == BLANK] = np.nan
        return values

    def numbers(self, column: int, remedy: str = "Correct the cell, or remove its row.") -> Floats:
        """One column as finite numbers. Any other cell is refused by its line and text."""
        values = self.values(column)
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            self.cells.refuse_number(int(self.at(column)[row]), self.place(row, column), remedy)
        return values

    def decimals(self, columns: Iterable[int]) -> int | None:
        """How many decimals the first numbers in `columns` show, if they all show the same."""
        top = self.rows(0, _GLANCE)
        return fixed_decimals(text for column in columns for text in top.text(column))

    def line(self, row: int) -> int:
        """The line of the file, or the row of the sheet, that holds `row`."""
        return self.cells.line(int(self.firsts[row]))

    def place(self, row: int, column: int) -> str:
        """A cell's position as messages give it."""
        return f"Line {self.line(row):,}, {self.column_title(column)}"

    def column_title(self, column: int) -> str:
        """A column as messages give it: by name, or else counting from 1."""
        name = self.columns[column] if self.columns else ""
        return f"column {quoted(name) if name else column + 1}"

    def rows(self, start: int, stop: int | None = None) -> Self:
        """The same table with only some of its rows."""
        return replace(self, firsts=self.firsts[start:stop], lengths=self.lengths[start:stop])

    def without_first_column(self) -> Self:
        """The same table from its second column on."""
        return replace(
            self,
            firsts=self.firsts + (self.lengths > 1),
            lengths=np.maximum(self.lengths, 1) - 1,
            width=self.width - 1,
            columns=self.columns[1:],
        )

    def headed(self) -> Self:
        """The rows below the first, which becomes the header."""
        names, body = self.row(0), self.rows(1)
        if len(body) == 0:
            raise InputError(f"Line {self.line(0):,} is a header with no rows below it.")
        if len(names) == self.width - 1 and (body.lengths >= self.width).all():
            names.insert(0, "")  # R writes no heading above the row names.
        return replace(body, columns=names + [""] * (self.width - len(names)))

    def commented_header(self) -> list[str] | None:
        """The names in a comment just above the table, as `numpy.savetxt` writes a header."""
        above = self.cells.data[: self.cells.starts[self.firsts[0]]].rstrip(b'" \t\n')
        line = above.rpartition(b"\n")[2].strip()
        comment = Cells(line.lstrip(b"#% "), self.cells.delimiter)
        if not line.startswith((b"#", b"%")) or len(comment) != self.width:
            return None
        return comment.row(0)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dataset: str | None = None,
) -> Table:
    """Read a table whose first row, after any titles and comments, names its columns.

    Parameters
    ----------
    path : path
        Delimited text, perhaps in gzip, or an .xlsx workbook.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.
    decimal : {"point", "comma"}, optional
        The decimal mark, where numbers such as 1,250 leave it open.
    dataset : str, optional
        The sheet of a workbook that has several.
    """
    with naming(path):
        table = find_table(read_cells(load(path), encoding, decimal, dataset))
        first = table.row(0)
        if all(map(is_number, first)) and first != [str(at) for at in range(table.width)]:
            names = table.commented_header()
            if names is None:
                raise InputError(
                    f"Line {table.line(0):,} holds only numbers, so the table has no header. "
                    "Add a first line that names the columns."
                )
            return replace(table, columns=names)
        table = table.headed()
        require_within_header(table)
        return table


def read_cells(
    data: bytes, encoding: str | None, decimal: str | None, dataset: str | None
) -> Cells:
    """The cells of text or of a workbook."""
    members = zip_members(data)
    if members is None:
        return split(as_utf8(data, encoding), decimal_mark(decimal))
    if not any(member.startswith("xl/") for member in members):
        raise InputError("This zip archive is not an .xlsx workbook. Unpack it, or save as CSV.")
    from blockmix._io.workbook import sheet_as_csv

    return Cells(sheet_as_csv(data, dataset), ",", decimal_mark(decimal))


def decimal_mark(decimal: str | None) -> str | None:
    """The character that the `decimal` option names."""
    return None if decimal is None else DECIMAL_MARKS[one_of("decimal", decimal, DECIMAL_MARKS)]


def whole_table(cells: Cells) -> Table:
    """Every row of `cells`, with nothing trimmed."""
    if len(cells) == 0:
        raise InputError("The file is empty, apart from any comments and blank lines.")
    lengths = np.diff(cells.bounds)
    return Table(cells, cells.bounds[:-1], lengths, int(lengths.max()))


def find_table(cells: Cells) -> Table:
    """The rows and columns of `cells` that belong to the table, its header included."""
    table = whole_table(cells)
    table = _without_notes(table.rows(_count_titles(table)))
    # The last filled cell before the end of each row gives the width without trailing blanks.
    filled = cells.ends[:-1] > cells.starts[:-1]
    if filled.all():
        table = replace(table, width=int(table.lengths.max()))
    else:
        places = np.flatnonzero(filled)
        lasts = places[np.searchsorted(places, table.firsts + table.lengths) - 1]
        margin = int((places[np.searchsorted(places, table.firsts)] - table.firsts).min())
        width = int((lasts - table.firsts).max()) + 1 - margin
        table = Table(cells, table.firsts + margin, table.lengths - margin, width)
    _warn_of_commented_rows(table)
    return table


def require_within_header(table: Table) -> None:
    """Refuse the odd row that is longer than the header: its cells may have shifted."""
    if table.columns and not table.columns[-1]:
        last = table.at(table.width - 1)
        filled = table.cells.ends[last] > table.cells.starts[last]
        if not filled.all() and (table.lengths < table.width).any():
            raise InputError(
                f"Line {table.line(int(filled.argmax())):,} has more cells than the header. "
                "Put quotes around any cell that contains the delimiter."
            )


def _used(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _count_titles(table: Table) -> int:
    """How many rows at the top have words in them and do not fit the rows further down."""
    start = min(len(table) // 2, _MOST_TITLES)
    body = [table.row(row, _GLANCE) for row in range(start, min(len(table), start + _GLANCE))]
    body = [row for row in body if sum(map(bool, row)) > 1] or body
    narrowest, widest = min(map(_used, body)), max(map(_used, body))
    numeric = all(any(map(is_number, row)) for row in body)
    spaced = table.cells.delimiter == " "

    def is_heading(row: list[str]) -> bool:
        words = set(filter(is_word, row))
        return len(words) >= max(min(2, widest), _used(row) / 2) and not any(map(is_number, row))

    def is_familiar(row: list[str]) -> bool:
        return sum(map(bool, row)) == widest and headings.column_meaning(row, _FAMILIAR) is not None

    for index in range(min(len(table) - 1, _MOST_TITLES)):
        row, following = table.row(index, _GLANCE), table.row(index + 1, _GLANCE)
        used, filled = _used(row), sum(map(bool, row))
        fits = not any(map(is_word, row)) or not (
            (filled == 1 and widest > 1 and not (used == widest and not row[0]))
            or used < narrowest - 1
            or (used < widest - 1 and not any(map(is_number, row)))
            or (spaced and used > widest and is_word(row[0]))
            or (numeric and is_heading(following) and not is_familiar(row))
        )
        if fits:
            return index
    return min(len(table) - 1, _MOST_TITLES)


def _without_notes(table: Table) -> Table:
    """Drop lines of prose under a table of several columns, such as its source."""
    stop = len(table)
    while stop > max(2, len(table) - _MOST_TITLES):
        filled = [cell for cell in table.row(stop - 1, _GLANCE) if cell]
        if len(filled) != 1 or len(filled[0].split()) < 2 or not is_word(filled[0]):
            break
        stop -= 1
    if stop == len(table) or _used(table.row(stop - 1, _GLANCE)) < 2:
        return table
    note = "".join(table.row(stop))
    warn(f"Line {table.line(stop):,}, {quoted(note)}, was taken for a note below the table.")
    return table.rows(0, stop)


def _warn_of_commented_rows(table: Table) -> None:
    """A name such as #python at the start of a line makes its row look like a comment."""
    data, delimiter = table.cells.data, table.cells.delimiter
    if b"#" not in data and b"%" not in data:
        return
    top = int(table.cells.starts[table.firsts[0]])
    numeric = is_number(table.row(len(table) - 1, 1)[0])
    for match in re.finditer(rb"\n[#%](\w[^\n]*)", data):
        # Above the table, or among numeric ids, such a line can only be a comment.
        if match.start() > top and not numeric and len(Cells(match[1], delimiter)) == table.width:
            line = data.count(b"\n", 0, match.start()) + 2
            warn(
                f"Line {line:,} was skipped as a comment, though it is shaped like a row. If it "
                "starts with a name, put such names in double quotes."
            )
            return
